"""An SB3 `VecEnv` that steps all its environments in one batched simulator."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from v2i_gym.arrays import Array
from v2i_gym.envs.single import METADATA
from v2i_gym.errors import InputError
from v2i_gym.rendering.viewer import Viewer
from v2i_gym.settings.config import plain
from v2i_gym.settings.presets import spec_of
from v2i_gym.tasks.lookup import task_named
from v2i_gym.tasks.task import Task


class BatchVecEnv(VecEnv):
    """Behaves as a `DummyVecEnv` of monitored environments, except for the task's `info`.

    A dictionary for each environment and step would cost more than the step, so `info` is in `batch_info`, as arrays
    over the environments. The `infos` hold `TimeLimit.truncated`, `terminal_observation` and `episode`, for SB3.
    """

    spec: EnvSpec | None = None
    """That of a single environment of the task."""

    def __init__(self, task: Task, num_envs: int) -> None:
        self.task = task
        self.config = task.config
        self.render_mode = task.config.render_mode
        self._simulator = task.batched_simulator(num_envs)
        self._viewer = Viewer(task.renderer, self.render_mode)
        super().__init__(self._simulator.num_envs, task.observations.space(), task.actions.space())
        self.metadata = dict(METADATA)
        self.batch_info: dict[str, Array] = {}
        self._all = np.ones(num_envs, bool)
        self._returns = np.zeros(num_envs)
        self._began = time.time()

    def seed(self, seed: int | Sequence[int] | None = None) -> Sequence[int | None]:
        """Seeds for the next reset: seed + i for environment i, or one for each."""
        given = plain(seed)  # Gymnasium refuses NumPy's integers as seeds.
        if given is None or isinstance(given, int):
            return super().seed(given)
        if not isinstance(given, Sequence) or len(given) != self.num_envs:
            raise InputError(f"seed={seed!r:.80}: give one whole number, or {self.num_envs}, one for each environment")
        self._seeds = list(given)
        return self._seeds

    def reset(self) -> Array:
        parsed_options = [self.task.parse_options(options) for options in self._options]
        self._simulator.reset(self._all, self._seeds, parsed_options)
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0.0
        self._keep(self._simulator.reset_info())
        return self._simulator.observation

    def _keep(self, info: dict[str, Array]) -> None:
        self._viewer.remember_all(info, self._all)
        self.batch_info = self.task.filter_info(info)

    def step_async(self, actions: Array) -> None:
        self._actions = self._simulator.checked(actions)

    def step_wait(self) -> VecEnvStepReturn:
        simulator = self._simulator
        transition = simulator.step(self._actions)
        self._keep(transition.info)
        self._returns += transition.reward
        dones = simulator.ended
        truncations = dones & (not self.task.TERMINATES)
        infos: list[dict[str, Any]] = [{"TimeLimit.truncated": truncated} for truncated in truncations.tolist()]
        if dones.any():
            elapsed_s = round(time.time() - self._began, 6)
            for env in dones.nonzero()[0].tolist():
                length = simulator.elapsed_steps.item(env)
                infos[env]["terminal_observation"] = simulator.observation[env].copy()
                infos[env]["episode"] = {"r": self._returns.item(env), "l": length, "t": elapsed_s}
            self._returns[dones] = 0.0
            simulator.reset(dones)
        return simulator.observation, transition.reward.astype(np.float32), dones, infos

    def close(self) -> None:
        """There is nothing to release."""

    def get_images(self) -> list[Array]:
        return self._viewer.pictures()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name}: the environments share one frozen configuration")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        raise AttributeError(f"cannot call {method_name}: the environments are rows of one batch, not objects")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        # It keeps Monitor's statistics itself, and `evaluate_policy` asks before it trusts them.
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]


def make_vec_env(env_id: str, n_envs: int = 1, seed: int | None = None, **settings: Any) -> BatchVecEnv:
    """Make parallel environments of a task as one SB3 `VecEnv`.

    Args:
        env_id: The task's id, such as "V2I/Highway-v0".
        n_envs: The number of parallel environments.
        seed: Environment i is first reset with seed + i.
        **settings: The keywords of `gym.make`.

    Returns:
        A `VecEnv` whose attribute `batch_info` has the task's latest `info`, as arrays over the environments.

    Raises:
        InputError: If the id or a setting is refused.

    Example:
        >>> from v2i_agents.sb3 import make_vec_env
        >>> make_vec_env("V2I/Snapshot-v0", n_envs=4, seed=0).reset().shape
        (4, 73)
    """
    env = BatchVecEnv(task_named(env_id, settings), n_envs)
    env.spec = spec_of(env_id, settings)
    env.seed(seed)
    return env
