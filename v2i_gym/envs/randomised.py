"""The Gymnasium environment with domain randomisation."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium as gym

from v2i_gym.arrays import Array
from v2i_gym.envs.single import V2IEnv
from v2i_gym.errors import InputError, unknown
from v2i_gym.settings.checks import checked
from v2i_gym.settings.config import TaskConfig, plain
from v2i_gym.settings.effects import refuse_without_effect
from v2i_gym.settings.presets import settings_of, spec_of
from v2i_gym.tasks.lookup import build, configure, family_of, setting_names
from v2i_gym.tasks.randomisation.draw_code import DrawCode
from v2i_gym.tasks.randomisation.draws import Draws
from v2i_gym.tasks.randomisation.padding import PaddedTask
from v2i_gym.tasks.randomisation.ranges import Ranges
from v2i_gym.tasks.randomisation.spaces import Randomisation
from v2i_gym.tasks.task import Task

ENTRY_POINT = "v2i_gym.envs.randomised:RandomisedEnv"


def randomised(
    env_id: str,
    ranges: Mapping[str, Any] | None = None,
    choices: Mapping[str, Any] | None = None,
    *,
    observe: bool = True,
    **settings: Any,
) -> gym.Env[Array, Any]:
    """Make an environment with domain randomisation: it draws its settings at each `reset`, from the seed.

    `env.unwrapped.config` is the current draw. Settings that are refused, such as ZF with too few antennas or too wide
    a planned band, are drawn again.

    One pair of spaces holds every draw, so a draw with fewer vehicle slots than the largest is padded with empty ones.
    Each draw keeps its own scales, and its own bounds, to which it clips an action of the space. Give
    `v2i_agents.wrapped(agent, env)` to the benchmark, which then plays its own settings in place of a draw.

    Args:
        env_id: The task.
        ranges: Settings, each with the two ends of its range. The draw is uniform or, if the ends are positive and at
            least a factor of 5 apart, log-uniform.
        choices: Settings, each with a list of values. Under any other name, a list of dicts of settings that belong
            together. A choice overrides a range.
        observe: Whether the observation ends in the draw: a number for each range, and then a one-hot code for each
            choice. The number is −1 and 1 at the range's ends, on the scale of the draw, and is clipped outside them.
            `info["draw"]` always has these features.
        **settings: Keywords of `gym.make`, which stay fixed.

    Returns:
        A single Gymnasium environment.

    Raises:
        InputError: If a range or a choice is empty, reversed or unknown, or seldom or never gives a task. Also if it
            changes a shape other than by the vehicle slots, as `cells` does, or the number of discrete actions, or if a
            setting has an effect on no draw.

    Example:
        >>> import v2i_gym
        >>> env = v2i_gym.randomised("V2I/Highway-v0", {"antennas": [64, 512]}, {"precoder": ["zf", "mf"]})
        >>> observation, info = env.reset(seed=0)
        >>> env.unwrapped.config.antennas, env.unwrapped.config.precoder
        (240, 'mf')
        >>> observation[-3:].astype(float).round(2).tolist()
        [0.27, 0.0, 1.0]
    """
    env = RandomisedEnv(env_id, ranges, choices, observe=observe, **settings)
    # Not in the class, which stored specs name, and which must go on opening them.
    refuse_without_effect([task.config for task in env.draws.examples()])
    return env


class RandomisedEnv(V2IEnv):
    """What `v2i_gym.randomised` makes. `config` holds the current draw.

    For the task's specification, call `help(gym.make(env_id).unwrapped)`.
    """

    padded: PaddedTask
    randomisation: Randomisation

    def __init__(
        self, env_id: str, ranges: Any = None, choices: Any = None, *, observe: bool = True, **settings: Any
    ) -> None:
        if not isinstance(observe, bool):
            raise InputError(f"observe={observe!r:.80}: input should be True or False")
        keywords = settings_of(env_id, settings)
        kind = family_of(keywords).Config
        checked_ranges = Ranges(_table("ranges", ranges), _table("choices", choices), kind)
        code = DrawCode(checked_ranges, kind, keywords)
        _check_fixed(keywords, kind, code.names)
        self.draws = Draws(checked_ranges, partial(_task_with, keywords))
        self.randomisation = Randomisation(self.draws, code, observe)
        self._adopt(self.randomisation.sample)
        self.observation_space = self.randomisation.observation_space()
        self.action_space = self.randomisation.action_space()
        self.padded = self.randomisation.padded(self.task)
        self._in_place_of_a_draw: PaddedTask | None = None
        arguments = {"env_id": env_id, "ranges": ranges, "choices": choices, "observe": observe}
        self.spec = replace(
            spec_of(env_id, {}), entry_point=ENTRY_POINT, vector_entry_point=None, kwargs=arguments | settings
        )

    @contextmanager
    def playing(self, padded: PaddedTask) -> Iterator[None]:
        """For a while, let each reset take this task in place of a draw. A seed then gives the task's own episode."""
        self._in_place_of_a_draw = padded
        try:
            yield
        finally:
            self._in_place_of_a_draw = None

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        gym.Env.reset(self, seed=seed)
        padded = self._in_place_of_a_draw or self.randomisation.draw(self.np_random)
        padded.task.parse_options(options)  # So that they are refused before the task is replaced.
        self.padded = padded
        self.task = padded.task
        self.config = padded.task.config
        self._simulator = padded.task.single_simulator()
        self._viewer.use(padded.task.renderer)
        observation, info = super().reset(options=options)
        return padded.observation(observation), padded.info(info)

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        padded = self.padded
        actions = padded.wide.actions
        action = padded.own_action(actions.read(action, actions.shape))
        observation, reward, terminated, truncated, info = super().step(action)
        return padded.observation(observation), reward, terminated, truncated, padded.info(info)


def _table(name: str, given: Any) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f"{name}={given!r:.80}: give a dict, such as {name}={{'antennas': [64, 512]}}")
    return dict(plain(dict(given)))


def _check_fixed(keywords: dict[str, Any], kind: type[TaskConfig], varied: list[str]) -> None:
    """Refuse a keyword that is wrong whatever is drawn, so that the ranges do not get the blame."""
    known = {*setting_names(), "kind", "max_episode_steps"}
    for name, value in keywords.items():
        if name not in known:
            raise unknown("setting", name, kind.names())
        if name in kind.names():
            checked(kind, name, value)
    if "render_mode" in varied:
        raise InputError("render_mode cannot be randomised; give it as a keyword")
    if "episode_steps" in varied and keywords.get("max_episode_steps") not in (None, -1):
        raise InputError("episode_steps cannot be randomised under max_episode_steps; leave that out")


def _task_with(keywords: dict[str, Any], drawn: dict[str, Any]) -> Task:
    return build(configure(keywords | drawn))
