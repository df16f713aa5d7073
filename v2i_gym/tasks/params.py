"""The parameters of a task: its settings, and all that follows from them and never changes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from v2i_gym import radio
from v2i_gym.radio.channel import Channel
from v2i_gym.settings.config import TaskConfig
from v2i_gym.settings.effects import given_without_effect
from v2i_gym.tasks import pitfalls
from v2i_gym.tasks.pitfalls import Pitfalls
from v2i_gym.traffic.source import Traffic


@dataclass(frozen=True, eq=False, kw_only=True)
class Params:
    """What every family has. A family adds its own parameters in its `config.py`."""

    config: TaskConfig
    channel: Channel
    episode_steps: int
    """The length of an episode. On a trace, one that the user starts near the end is shorter."""
    slots: int = 0
    """The number of vehicle slots in an observation, if the family has such."""
    scored: bool = False
    """Whether the steps are being scored, which needs the optimum whatever the settings say."""

    @cached_property
    def needs_whole_info(self) -> bool:
        """Whether a picture or the user's reward function reads `info`. Both get all of it."""
        return self.config.render_mode is not None or callable(self.config.reward)

    @cached_property
    def computes_vehicle_info(self) -> bool:
        """Whether a step works out the entries of `info` that are arrays."""
        return self.config.per_vehicle_info or self.needs_whole_info

    @cached_property
    def self_interference(self) -> float:
        """The MF self-interference term of `radio.sinr`."""
        return radio.self_interference(self.config)

    def check_model(self) -> None:
        """Refuse a task whose numbers would be wrong. Building it does not, since stored weights may need it."""
        self.channel.check_paths()

    def pitfalls(self) -> Pitfalls:
        """What a reader of this task's numbers should know."""
        return given_without_effect(self.config) | pitfalls.of_gain_map(self.config, self.channel)

    def short_episode_options(self, steps: int, draw: Callable[[int], list[int]]) -> list[Any] | None:
        """Parsed reset options for episodes that a learner cuts short after `steps`, or None if they need none.

        `draw(n)` gives a random whole number below n for each environment.
        """
        return None


@dataclass(frozen=True, eq=False, kw_only=True)
class TrafficParams(Params):
    """The parameters of a task that serves many vehicles, from generated traffic or from a trace."""

    traffic: Traffic

    def pitfalls(self) -> Pitfalls:
        of_trace = pitfalls.of_trace(self.config, self.traffic.notes)
        of_map = pitfalls.of_gain_map(self.config, self.channel, self.traffic.trace_start_m)
        return super().pitfalls() | of_trace | of_map

    def short_episode_options(self, steps: int, draw: Callable[[int], list[int]]) -> list[int] | None:
        """On a trace, each episode's first step: starting only where whole ones can would never reach its end."""
        if self.traffic.trace_steps is None:
            return None
        last_start = self.traffic.trace_steps - min(steps, self.traffic.episode_steps)
        return draw(last_start + 1)
