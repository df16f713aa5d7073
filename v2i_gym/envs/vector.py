"""The native Gymnasium vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from v2i_gym.arrays import Array
from v2i_gym.envs.single import METADATA, JsonSpec
from v2i_gym.errors import InputError, unknown
from v2i_gym.rendering.viewer import Viewer
from v2i_gym.settings.arguments import numbers
from v2i_gym.settings.config import plain
from v2i_gym.tasks.lookup import build, configure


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
        self.config = configure(settings, probing=True)
        if self.config.render_mode == "human":
            raise InputError("render_mode='human' needs a single environment; a vector one offers 'rgb_array'")
        self.task = build(self.config)
        self.task.warn_of_pitfalls()
        self._copies, self._viewer = self.task.copies(num_envs), Viewer(self.task)
        self.num_envs = self._copies.count
        self.metadata = METADATA | {"render_modes": ["rgb_array"], "autoreset_mode": self.autoreset_mode}
        self.render_mode = self.config.render_mode
        self.single_observation_space = self.task.observer.space()
        self.single_action_space = self.task.actions.space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._all = np.ones(self.num_envs, bool)

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        """The seed of each copy's generator."""
        return tuple(self._copies.stream(copy)[1] for copy in range(self.num_envs))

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
        self._copies.restart(mask, seeds, [self.task.traffic.first_step(options)] * self.num_envs)
        info = self._copies.opening()
        self._viewer.remember_all(info, mask)
        return self._copies.observation, self._masked(info, mask)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        copies, resting = self._copies, self._copies.ended
        if not resting.any():
            rewards, info = copies.serve(copies.checked(actions))
        elif self.autoreset_mode is AutoresetMode.NEXT_STEP:
            rewards, info = self._serve_and_reset(actions, resting)
        else:
            raise ResetNeeded(
                f"copy {resting.argmax()} has no episode running; call reset(), with a reset_mask if need be"
            )

        truncated, final = copies.ended, {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            observations = np.full(self.num_envs, None, object)
            for copy in truncated.nonzero()[0]:
                observations[copy] = copies.observation[copy].copy()
            final = {"final_obs": observations, "final_info": self._masked(info, truncated)}
            final |= {f"_{name}": truncated.copy() for name in final}
            info = self._restarted(truncated, info)
        self._viewer.remember_all(info, self._all)
        return (
            copies.observation,
            rewards,
            np.zeros(self.num_envs, bool),
            truncated,
            self._masked(info, self._all) | final,
        )

    def _serve_and_reset(self, actions: Array, resting: Array) -> tuple[Array, dict[str, Array]]:
        """A copy that resets in this step ignores its action, whatever it is."""
        copies, actions = self._copies, numbers("action", actions)
        if actions.shape == copies.action_shape:
            actions = np.where(resting[:, None], 0, actions)
        actions = copies.checked(actions)
        if resting.all():
            copies.restart(resting)
            return np.zeros(self.num_envs), copies.opening()
        rewards, info = copies.serve(actions, ~resting)
        return np.where(resting, 0.0, rewards), self._restarted(resting, info)

    def _restarted(self, mask: Array, info: dict[str, Array]) -> dict[str, Array]:
        """Begin new episodes in the masked copies, and return `info` with their resets' in place."""
        self._copies.restart(mask)
        return {name: np.where(mask, values.T, info[name].T).T for name, values in self._copies.opening().items()}

    def _masked(self, info: dict[str, Array], mask: Array) -> dict[str, Any]:
        """Gymnasium's form of `info` for the masked copies: 0 for the others, and a mask `_name` beside each entry."""
        info = self.task.payer.handed_out(info)
        if not mask.all():
            info = {name: values.copy() for name, values in info.items()}
            for values in info.values():
                values[~mask] = 0
        return info | {f"_{name}": mask.copy() for name in info}

    def render(self) -> tuple[Array, ...] | None:
        """A picture of each copy's last step, for `render_mode="rgb_array"`."""
        return None if self.render_mode is None else tuple(self._viewer.pictures())
