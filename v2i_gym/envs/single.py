"""The Gymnasium environment."""

import dataclasses
import warnings
from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from v2i_gym.arrays import Array
from v2i_gym.envs.specification import Specification
from v2i_gym.errors import InputError
from v2i_gym.rendering import window
from v2i_gym.rendering.viewer import FRAMES_PER_S, Viewer
from v2i_gym.settings.config import plain
from v2i_gym.settings.effects import tolerating_without_effect
from v2i_gym.tasks.lookup import build, configure
from v2i_gym.tasks.task import Task

METADATA: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": FRAMES_PER_S}


class JsonSpec:
    """Keeps an environment's spec fit for `to_json`, whatever types its keywords were given in."""

    def __get__(self, env: Any, owner: type) -> EnvSpec | None:
        return None if env is None else env.__dict__.get("_spec")

    def __set__(self, env: Any, spec: EnvSpec | None) -> None:
        if spec is not None:
            spec = dataclasses.replace(spec, kwargs=plain(spec.kwargs))
        env.__dict__["_spec"] = spec


class V2IEnv(gym.Env[Array, Any]):
    __doc__ = Specification("Any task. `config` holds its settings, and `help` of an instance specifies its task.")

    metadata = METADATA
    spec = JsonSpec()
    # A randomised environment has these. Asking a worker process for an attribute that it lacks would end it.
    padded: Any = None
    randomisation: Any = None

    def __init__(self, **settings: Any) -> None:
        """The entry point that stored datasets name. They must open, so it only warns of what `make_env` refuses."""
        task = build(configure(settings, probing=True))
        try:
            with tolerating_without_effect():
                task.warn_of_pitfalls()
        except InputError as error:
            warnings.warn(str(error), stacklevel=2)
        self._adopt(task)

    @classmethod
    def of(cls, task: Task, spec: EnvSpec | None) -> "V2IEnv":
        """A fresh environment for a task that is built already, so that no file is read again."""
        env = cls.__new__(cls)
        env._adopt(task)
        env.spec = spec
        return env

    def _adopt(self, task: Task) -> None:
        self.task = task
        self.config = task.config
        self.render_mode = self.config.render_mode
        # Gymnasium's `check_env` tries each mode that an instance lists, so list only what works on this machine.
        windowed = self.render_mode == "human" or window.available()
        self.metadata = METADATA | {"render_modes": ["rgb_array", "human"] if windowed else ["rgb_array"]}
        self.observation_space = self.task.observations.space()
        self.action_space = self.task.actions.space()
        self._simulator = self.task.single_simulator()
        self._viewer = Viewer(self.task.renderer, self.render_mode)
        self._steps_left = 0

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        parsed_options = self.task.parse_options(options)
        super().reset(seed=seed)
        self._steps_left, info = self._simulator.reset(self.np_random, parsed_options)
        if self.render_mode:
            self._show(info)
        return self._simulator.observe(), self.task.filter_info(info)

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        if self._steps_left == 0:
            raise gym.error.ResetNeeded("no episode is running; call reset() before step()")
        task = self.task
        action = task.actions.checked(action, task.actions.shape, self._simulator.served)
        reward, info = self._simulator.step(action)
        self._steps_left -= 1
        if self.render_mode:
            self._show(info)
        ended = self._steps_left == 0
        terminated = ended and task.TERMINATES
        truncated = ended and not terminated
        return self._simulator.observe(), reward, terminated, truncated, task.filter_info(info)

    def _show(self, info: dict[str, Any]) -> None:
        self._viewer.remember(0, info)
        if self.render_mode == "human":
            self.render()

    def render(self) -> Any:
        """The step just served: a picture for `render_mode="rgb_array"`, or in a window for `"human"`."""
        if self.render_mode is None:
            gym.logger.warn("render() needs a render_mode; pass render_mode='rgb_array' or 'human' to gym.make")
            return None
        return self._viewer.show() if self.render_mode == "human" else self._viewer.pictures()[0]

    def close(self) -> None:
        self._viewer.close()


def make_env(**settings: Any) -> V2IEnv:
    """The entry point of `gym.make`."""
    task = build(configure(settings, probing=True))
    task.warn_of_pitfalls()
    return V2IEnv.of(task, None)


make_env.metadata = METADATA  # type: ignore[attr-defined]  # Gymnasium reads the render modes from an entry point.
