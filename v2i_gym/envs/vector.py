"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from v2i_gym.arrays import ZERO, Array, from_torch
from v2i_gym.envs.single import METADATA, JsonSpec
from v2i_gym.envs.specification import Specification
from v2i_gym.errors import InputError, unknown
from v2i_gym.rendering.viewer import Viewer
from v2i_gym.settings.arguments import numbers
from v2i_gym.settings.config import plain
from v2i_gym.tasks.lookup import build, configure


class V2IVectorEnv(VectorEnv[Array, Array, Array]):
    __doc__ = Specification("`num_envs` parallel `V2IEnv`, computed together. It gives what `SyncVectorEnv` would.")

    spec = JsonSpec()

    def __init__(
        self, num_envs: int = 1, autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP, **settings: Any
    ) -> None:
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode]) from None
        self.config = configure(settings, probing=True)
        if self.config.render_mode == "human":
            raise InputError("render_mode='human' needs a single environment; a vector one offers 'rgb_array'")
        self.task = build(self.config)
        self.task.warn_of_pitfalls()
        self._simulator = self.task.batched_simulator(num_envs)
        self._viewer = Viewer(self.task.renderer, self.config.render_mode)
        self.num_envs = self._simulator.num_envs
        self.metadata = METADATA | {"render_modes": ["rgb_array"], "autoreset_mode": self.autoreset_mode}
        self.render_mode = self.config.render_mode
        self.single_observation_space = self.task.observations.space()
        self.single_action_space = self.task.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._all = np.ones(self.num_envs, bool)

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        """The seed of each environment's generator."""
        return tuple(self._simulator.generator(env)[1] for env in range(self.num_envs))

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Environment i gets seed + i. The option `reset_mask` picks some; any other applies to all that are reset.

        A seed also seeds `np_random`, which is there for wrappers. No episode draws from it.
        """
        options = dict(options or {})
        mask = options.pop("reset_mask", self._all)
        if not isinstance(mask, np.ndarray) or mask.dtype != bool or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        seeds = self._seed_of_each(seed)
        parsed_options = self.task.parse_options(options)
        self._simulator.reset(mask, seeds, [parsed_options] * self.num_envs)
        if seeds is not None:
            self._seed_np_random([seeds[env] for env in np.flatnonzero(mask).tolist() if seeds[env] is not None])
        info = self._simulator.reset_info()
        self._viewer.remember_all(info, mask)
        return self._simulator.observation, self._masked(info, mask)

    def _seed_of_each(self, seed: int | Sequence[int | None] | None) -> Sequence[Any] | None:
        """A seed for each environment, from any form that `reset` takes."""
        given = plain(seed)  # Gymnasium refuses NumPy's integers as seeds.
        if given is None:
            return None
        if isinstance(given, int):
            return list(range(given, given + self.num_envs))
        if not isinstance(given, Sequence) or len(given) != self.num_envs:
            raise InputError(f"seed={seed!r:.80}: give one whole number, or {self.num_envs}, one for each environment")
        return given

    def _seed_np_random(self, seeds: list[int]) -> None:
        """Seed it from the environments' new seeds, if any, with a stream that repeats none of theirs."""
        if seeds:
            self.np_random = np.random.default_rng(np.random.SeedSequence(seeds).spawn(1)[0])

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        simulator = self._simulator
        resetting = simulator.ended  # Their episodes ended at the step before.
        if not resetting.any():
            transition = simulator.step(simulator.checked(actions))
            rewards, info = transition.reward, transition.info
        elif self.autoreset_mode is AutoresetMode.NEXT_STEP:
            rewards, info = self._step_and_reset(actions, resetting)
        else:
            raise ResetNeeded(
                f"environment {resetting.argmax()} has no episode running; call reset(), with a reset_mask if need be"
            )

        ended = simulator.ended
        final = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and ended.any():
            final = self._final_entries(ended, info)
            info = self._autoreset(ended, info)
        self._viewer.remember_all(info, self._all)
        terminated = ended & self.task.TERMINATES
        truncated = ended & ~terminated
        return simulator.observation, rewards, terminated, truncated, self._masked(info, self._all) | final

    def _final_entries(self, ended: Array, info: dict[str, Array]) -> dict[str, Any]:
        """The last observation and `info` of the episodes that have ended, which a reset in the same step replaces."""
        observations = np.full(self.num_envs, None, object)
        for env in ended.nonzero()[0]:
            observations[env] = self._simulator.observation[env].copy()
        return {
            "final_obs": observations,
            "final_info": self._masked(info, ended),
            "_final_obs": ended.copy(),
            "_final_info": ended.copy(),
        }

    def _step_and_reset(self, actions: Array, resetting: Array) -> tuple[Array, dict[str, Array]]:
        """Step some environments and reset the others, whose actions are ignored, whatever they are."""
        simulator = self._simulator
        actions = numbers("action", from_torch(actions))
        if actions.shape[:1] == (self.num_envs,):  # Any other shape is refused below.
            actions = _where_env(resetting, ZERO, actions)
        actions = simulator.checked(actions)
        if resetting.all():
            simulator.reset(resetting)
            return np.zeros(self.num_envs), simulator.reset_info()
        transition = simulator.step(actions, ~resetting)
        return np.where(resetting, 0.0, transition.reward), self._autoreset(resetting, transition.info)

    def _autoreset(self, mask: Array, info: dict[str, Array]) -> dict[str, Array]:
        """Start new episodes in the masked environments, and return `info` with that of their resets in place."""
        self._simulator.reset(mask)
        reset_info = self._simulator.reset_info()
        return {name: _where_env(mask, values, info[name]) for name, values in reset_info.items()}

    def _masked(self, info: dict[str, Array], mask: Array) -> dict[str, Any]:
        """`info` in Gymnasium's form: 0 outside the mask, and the mask as `_name` beside each entry."""
        info = self.task.filter_info(info)
        if not mask.all():
            info = {name: values.copy() for name, values in info.items()}
            for values in info.values():
                values[~mask] = 0
        return info | {f"_{name}": mask.copy() for name in info}

    def render(self) -> tuple[Array, ...] | None:
        """A picture of each environment's last step, for `render_mode="rgb_array"`."""
        return None if self.render_mode is None else tuple(self._viewer.pictures())


def _where_env(mask: Array, masked: Array, others: Array) -> Array:
    """`np.where` along the first axis, that of the environments, whatever axes follow it."""
    return np.where(mask, masked.T, others.T).T
