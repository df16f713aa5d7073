"""Sees that a model which acts through the user's wrappers gets the statistics of its training, exactly once."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import gymnasium as gym
import numpy as np

from v2i_agents.adapters import wrappers
from v2i_agents.adapters.description import Description
from v2i_agents.adapters.normalisation import FEWEST_SAMPLES, Normalise, flags_in, frozen, has_raw_flags, samples_in
from v2i_gym.doubts import doubt

LEAST_SHARE_OF_TRAINING = 0.1  # Statistics of a smaller share of a model's steps were gathered somewhere else.
LARGEST_DIFFERENCE = 0.25  # In standard deviations. It allows for statistics that were saved a little earlier or later.
_GIVE_THEM = "give wrapped those that training gathered"


class WrappedStatistics:
    """Compares the normalising wrappers with what is known of the agent's training, and makes up for what they lack."""

    def __init__(self, description: Description) -> None:
        self._task = wrappers.task_shown(description.env, description.request.task)
        self._env = description.env
        self._known = description.normalisation
        self._model: Any = description.agent if description.kind == "model" else None
        self._layers = list(wrappers.layers(self._env))
        self._replacements: list[tuple[Any, str, Any]] = []
        self._normalise: Normalise | None = None
        self._has_seen_an_observation = False
        self._is_supplied = any(wrappers.normalises(layer) for layer in self._layers)
        for layer in filter(wrappers.has_statistics, self._layers):
            self._check_layer(layer)
        if self._known.statistics is not None and not self._is_supplied:
            self._supply_beneath_a_frame_stack()

    @contextmanager
    def in_place(self) -> Iterator[None]:
        """For a while, put the model's own statistics into the wrappers, where they are missing."""
        with ExitStack() as stack:
            for layer, name, value in self._replacements:
                stack.enter_context(wrappers.replaced(layer, name, value))
            yield

    def for_the_agent(self, batch: Any) -> Any:
        """What the wrappers gave, normalised if they left that undone. The first observation shows whether they did."""
        if self._model is not None and not self._has_seen_an_observation:
            self._has_seen_an_observation = True
            self._compare_with_training(batch)
        return batch if self._normalise is None else self._normalise(batch)

    def _check_layer(self, layer: Any) -> None:
        name = type(layer).__name__
        samples = samples_in(layer)
        own = self._known.statistics
        is_like_own = (
            own is not None
            and wrappers.normalises(layer)
            and own.observation_space.shape == layer.observation_space.shape
        )
        if samples < FEWEST_SAMPLES and is_like_own and samples_in(own) >= FEWEST_SAMPLES:
            doubt(f"{name} has no statistics yet, so the model's own are used in their place; {_GIVE_THEM}")
            own = self._known.trusted_statistics()
            self._replacements += [(layer, part, getattr(own, part)) for part in ("obs_rms", "clip_obs", "epsilon")]
        elif samples < FEWEST_SAMPLES:
            doubt(f"{name} has no statistics yet; {_GIVE_THEM}")
        elif samples < LEAST_SHARE_OF_TRAINING * self._samples_of_training(layer):
            doubt(
                f"{name} has the statistics of {samples:.0f} observations, far fewer than the model was trained on; "
                f"unless training used just these, {_GIVE_THEM}"
            )
        elif is_like_own and self._differs_from_own(layer):
            doubt(f"{name} has other statistics than those that came with the model; {_GIVE_THEM}")

    def _differs_from_own(self, layer: Any) -> bool:
        """Whether a layer makes something else of the model's original observation than its own statistics do."""
        own = self._known.statistics
        original = self._model._last_original_obs
        if self._known.caveat or samples_in(own) < FEWEST_SAMPLES or not isinstance(original, np.ndarray):
            return False
        difference = layer.normalize_obs(original) - own.normalize_obs(original)
        return bool(np.abs(difference).mean() > LARGEST_DIFFERENCE)

    def _samples_of_training(self, layer: Any) -> float:
        """How many observations a layer would have seen, had it been there in training. It is 0 if that is unknown."""
        if self._model is None:
            return 0
        steps = float(self._model.num_timesteps)
        if not wrappers.normalises(layer):
            # Gymnasium's wrapper sees one of the parallel environments. `load` may have overwritten `n_envs`.
            return steps / int(max(self._model.n_envs, np.size(self._model._last_episode_starts)))
        if self._known.statistics is None or self._known.caveat or self._model.get_vec_normalize_env() is layer:
            return steps
        return samples_in(self._known.statistics)  # This is right even if they were frozen in training.

    def _supply_beneath_a_frame_stack(self) -> None:
        """Statistics that have the shape of one frame belong beneath SB3's `VecFrameStack`."""
        shape = self._known.statistics.observation_space.shape
        if shape == self._env.observation_space.shape:
            return
        for layer in filter(wrappers.stacks_frames, self._layers):
            beneath = vars(layer).get("venv")
            if beneath is not None and beneath.observation_space.shape == shape:
                normalising = frozen(self._known.trusted_statistics())
                normalising.set_venv(beneath)
                self._replacements.append((layer, "venv", normalising))
                self._is_supplied = True
                return

    def _compare_with_training(self, batch: Any) -> None:
        model, task = self._model, self._task
        # What Gymnasium's wrappers gave in training, before any VecNormalize.
        original = model._last_obs if model._last_original_obs is None else model._last_original_obs
        if self._known.training == "raw":
            self._check_raw_training(original, batch)
            return
        is_normalised_otherwise = has_raw_flags(original, task) and not has_raw_flags(batch, task)
        if not (self._is_supplied or is_normalised_otherwise):
            self._supply_last()

    def _check_raw_training(self, original: Any, batch: Any) -> None:
        """For a model that was trained without `VecNormalize` for its observations."""
        if self._is_supplied and original is not None:
            doubt("VecNormalize normalises the observations, and this model was trained without that; leave it out")
        elif self._is_unchanged(original) and any(map(wrappers.has_statistics, self._layers)):
            doubt("a wrapper normalises the observations, and this model was trained without that; leave it out")
        elif self._is_unchanged(batch) and self._is_rescaled(original):
            doubt(
                "this model seems to have been trained under a wrapper that normalises the observations, and the "
                "environment given to wrapped has none"
            )

    def _is_unchanged(self, observations: Any) -> bool:
        """Whether observations have the task's own flags. All zeros would not show that."""
        flags = flags_in(observations, self._task)
        return flags is not None and bool(flags.any()) and has_raw_flags(observations, self._task)

    def _is_rescaled(self, observations: Any) -> bool:
        """Whether observations have the size of the task's, or of a stack of them, and other flags than 0 and 1."""
        if not isinstance(observations, np.ndarray) or observations[0].size % self._task.observations.size:
            return False
        return not has_raw_flags(observations, self._task)

    def _supply_last(self) -> None:
        """Normalise what the outermost wrapper gives, or say why that cannot be done."""
        own = self._known.statistics
        if own is not None and own.observation_space.shape == self._env.observation_space.shape:
            self._normalise = self._known.trusted_statistics().normalize_obs
            self._doubt_the_order()
        elif self._known.training == "normalised":
            doubt(
                "this model was trained on observations that VecNormalize had normalised, and the environment given to "
                "wrapped does not normalise them; put VecNormalize.load(FILE, env) where it was in training"
            )
        elif self._known.training == "perhaps normalised" and not self._has_vec_normalize():
            doubt(
                "this model was trained under VecNormalize, and the environment given to wrapped has none; put it back "
                "as it was, with VecNormalize.load(FILE, env) or VecNormalize(env, norm_obs=False)"
            )

    def _has_vec_normalize(self) -> bool:
        return any("norm_obs" in vars(layer) for layer in self._layers)

    def _doubt_the_order(self) -> None:
        """Gymnasium's wrappers are always beneath `VecNormalize`, but those of SB3 may have been on either side."""
        passed_over = {
            type(layer).__name__
            for layer in self._layers
            if isinstance(layer, gym.Env) or wrappers.stacks_frames(layer)
        }
        if names := [name for name in wrappers.changing(self._env) if name not in passed_over]:
            doubt(
                f"the model's VecNormalize is applied after {', '.join(names)}, which is a guess; put it into the "
                "environment given to wrapped, where it was in training"
            )
