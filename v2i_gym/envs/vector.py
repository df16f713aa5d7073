"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from v2i_gym.arrays import Array
from v2i_gym.config import from_keywords, plain
from v2i_gym.envs.batch import Batch
from v2i_gym.envs.episode import first_step
from v2i_gym.envs.single import METADATA, JsonSpec
from v2i_gym.errors import InputError, unknown
from v2i_gym.task import Task
from v2i_gym.vehicles import numbers


class V2IVectorEnv(VectorEnv[Array, Array, Array]):
    """`num_envs` copies of `V2IEnv`, computed together. It gives what `SyncVectorEnv` would, in each autoreset mode."""

    spec = JsonSpec()

    def __init__(
        self, num_envs: int = 1, autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP, **settings: Any
    ) -> None:
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode]) from None
        self.config = from_keywords(settings)
        if self.config.render_mode == "human":
            raise InputError("render_mode='human' needs a single environment; a vector one offers 'rgb_array'")
        self.task = Task(self.config)
        self._batch = Batch(self.task, num_envs)
        self.num_envs = self._batch.copies
        self.metadata = METADATA | {"render_modes": ["rgb_array"], "autoreset_mode": self.autoreset_mode}
        self.render_mode = self.config.render_mode
        self.single_observation_space = self._batch.core.observer.space()
        self.single_action_space = self._batch.core.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._all = np.ones(self.num_envs, bool)

    @property  # type: ignore[misc]
    def np_random(self) -> tuple[np.random.Generator, ...]:  # type: ignore[override]
        """Each copy's generator."""
        return tuple(self._batch.stream(copy)[0] for copy in range(self.num_envs))

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        """The seed of each copy's generator."""
        return tuple(self._batch.stream(copy)[1] for copy in range(self.num_envs))

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Copy i gets seed + i. The option `reset_mask` picks the copies; `start_s` applies to all that are reset."""
        options = dict(options or {})
        mask = options.pop("reset_mask", self._all)
        if not isinstance(mask, np.ndarray) or mask.dtype != bool or mask.shape != (self.num_envs,):
            raise InputError(f"reset_mask must be a boolean array of shape ({self.num_envs},)")
        given = plain(seed)
        seeds = list(range(given, given + self.num_envs)) if isinstance(given, int) else given
        if seeds is not None and not (isinstance(seeds, Sequence) and len(seeds) == self.num_envs):
            raise InputError(f"seed={seed!r:.80}: give one whole number, or one for each of the {self.num_envs} copies")
        self._batch.restart(mask, seeds, [first_step(self.task, options)] * self.num_envs)
        info = self._batch.score()[1]
        self._batch.remember(info, mask)
        return self._batch.observation, _masked(info, mask)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        batch, resting = self._batch, self._batch.ended
        if not resting.any():
            rewards, info = batch.score(batch.checked(actions))
            batch.advance()
        elif self.autoreset_mode is AutoresetMode.NEXT_STEP:
            # A copy that resets in this step ignores its action, whatever it is.
            actions = numbers("action", actions)
            actions = batch.checked(
                np.where(resting[:, None], 0, actions) if actions.shape == batch.action_shape else actions
            )
            batch.restart(resting)
            rewards, info = batch.score(actions)
            rewards[resting] = 0.0
            if not resting.all():
                batch.advance(~resting)
        else:
            raise ResetNeeded(
                f"copy {resting.argmax()} has no episode running; call reset(), with a reset_mask if need be"
            )

        truncated, final = batch.ended, {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            observations = np.full(self.num_envs, None, object)
            for copy in truncated.nonzero()[0]:
                observations[copy] = batch.observation[copy].copy()
            final = {"final_obs": observations, "final_info": _masked(info, truncated)}
            final |= {f"_{name}": truncated.copy() for name in final}
            batch.restart(truncated)
            for name, values in batch.score()[1].items():
                info[name] = info[name].copy()
                info[name][truncated] = values[truncated]
        batch.remember(info, self._all)
        return batch.observation, rewards, np.zeros(self.num_envs, bool), truncated, _masked(info, self._all) | final

    def render(self) -> tuple[Array, ...] | None:
        """A picture of each copy's last step, for `render_mode="rgb_array"`."""
        return None if self.render_mode is None else tuple(self._batch.render())


def _masked(info: dict[str, Array], mask: Array) -> dict[str, Any]:
    """Gymnasium's form of `info` for the masked copies: 0 for the others, and a mask `_name` beside each entry."""
    if not mask.all():
        info = {name: values.copy() for name, values in info.items()}
        for values in info.values():
            values[~mask] = 0
    return info | dict(zip([f"_{name}" for name in info], mask[None].repeat(len(info), axis=0), strict=True))
