"""The interface of a kind of task."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Protocol

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.radio.channel import Channel
from v2i_gym.settings.config import TaskConfig
from v2i_gym.tasks.copies import Copies, OneCopy, OneOfCopies
from v2i_gym.tasks.pitfalls import Pitfalls, of_gain_map
from v2i_gym.tasks.reward import Payer
from v2i_gym.tasks.scoring import Scoring
from v2i_gym.tasks.spaces import Actions, Observer
from v2i_gym.traffic.source import Traffic


class Painter(Protocol):
    def paint(self, info: dict[str, Any]) -> Array:
        """The step that one copy's `info` describes, as (height, width, 3) bytes."""


class Task(ABC):
    """A configuration, resolved. It holds no state of any episode, and nothing changes it.

    A kind's folder names its subclass `TASK`, whose docstring is the whole specification. Its `__init__` calls this
    one, and sets the five attributes below.
    """

    Config: ClassVar[type[TaskConfig]]

    traffic: Traffic
    channel: Channel
    slots: int  # The vehicle slots of an observation.
    observer: Observer
    actions: Actions

    cells = 1  # Observations and actions are so many equal parts, one after another, each of one base station.

    def __init__(self, config: TaskConfig) -> None:
        self.config = config
        self.payer = Payer(config)

    @property
    def episode_steps(self) -> int:
        """Of an episode that starts where its seed puts it."""
        return self.traffic.episode_steps

    def pitfalls(self) -> Pitfalls:
        """Why this task's numbers may mislead."""
        return of_gain_map(self.config, self.channel, self.traffic.trace_start_m)

    def warn_of_pitfalls(self) -> None:
        """Called where a user asks for a task, and not where we rebuild one for ourselves."""
        for warning in self.pitfalls().values():
            warnings.warn(warning, stacklevel=2)

    @abstractmethod
    def copies(self, count: int) -> Copies:
        """So many episodes, stepped together."""

    def one_copy(self) -> OneCopy:
        """One episode at a time. A kind overrides this only for speed."""
        return OneOfCopies(self)

    @abstractmethod
    def scoring(self, seeds: Sequence[int]) -> Scoring:
        """How agents are judged on the episodes with these seeds."""

    def painter(self) -> Painter:
        """Import the picture's module in here, so that only rendering loads Pillow."""
        raise InputError(f"a {self.config.KIND} task has no picture")
