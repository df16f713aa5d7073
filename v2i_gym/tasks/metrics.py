"""The numbers that agents are judged by: the interface that the benchmark and training use."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from v2i_gym.arrays import Array
from v2i_gym.tasks.params import TrafficParams

Record = dict[str, Array]  # What was kept of each step: (episodes, steps, ...).
Row = dict[str, Any]  # An agent's figures, as in `results.json`.
Terms = tuple[Array, Array]  # A numerator and a denominator for each episode. A measure is the ratio of their totals.
Progress = Callable[[float], None]  # Is told how many more episodes are done.
BATCH_SLOTS = 30_000  # The vehicle slots of all the episodes that are played at once.


class Metrics(ABC):
    """Judges agents on the episodes with the given seeds. A lower score is better."""

    SCORE: ClassVar[str]
    """The score's key in an agent's row."""
    PREPARATION: ClassVar[str] = "the bound"
    """What `prepare` works out, as the name of its progress bar."""
    COUNTED: str
    """What a step must have to count in the score."""

    def __init__(self, seeds: Sequence[int], batch_size: int) -> None:
        self.batches = [seeds[first : first + batch_size] for first in range(0, len(seeds), batch_size)]

    @abstractmethod
    def keep(self, transition: Any) -> dict[str, Array]:
        """What to record of a step, from the family's `Transition`: arrays over the environments."""

    def known_in_advance(self) -> Record:
        """Further entries of a record of all the episodes, which are the same for every agent."""
        return {}

    @abstractmethod
    def score(self, record: Record) -> Terms:
        """The main measure, for a record of all the episodes."""

    def leave_out_bound(self) -> None:  # noqa: B027
        """Have `prepare` skip the bound. Only a task whose bound takes far longer than its episodes does."""

    def prepare(self, progress: Progress) -> None:  # noqa: B027
        """Work out what only a benchmark needs, such as a bound that takes long."""

    @abstractmethod
    def other_measures(self, record: Record) -> dict[str, Terms]:
        """Further ratios of totals, by their keys in a row. Each gets an interval, as `<key>_interval`."""

    @abstractmethod
    def summary(self, record: Record) -> Row:
        """Figures that get no interval, for a record of any of the episodes."""

    @abstractmethod
    def curves(self, record: Record) -> Row:
        """The data of the report's plots."""

    @abstractmethod
    def facts(self) -> dict[str, Any]:
        """The entries of a result that belong to the task, and not to an agent."""

    def check(self, record: Record) -> None:  # noqa: B027
        """Raise an `InputError` if the episodes show that the task's model does not hold, whatever the agent."""

    def warnings(self) -> list[str]:
        """Advice about the scores of all agents, which a benchmark keeps with its result."""
        return []

    def episodes_are_identical(self) -> bool:
        """Whether all episodes are the same one, and so give no interval."""
        return False


class TrafficMetrics(Metrics):
    """The metrics of a task with many vehicles."""

    def __init__(self, params: TrafficParams, seeds: Sequence[int]) -> None:
        super().__init__(seeds, max(BATCH_SLOTS // params.slots, 1))
        self.params = params

    def facts(self) -> dict[str, Any]:
        return {"most_vehicles": self.params.traffic.capacity, "trace_steps": self.params.traffic.trace_steps}


def number(value: Any) -> float | None:
    """The value for JSON, which has neither inf nor NaN."""
    return float(value) if math.isfinite(value) else None


def ratio(top: Any, bottom: Any) -> float | None:
    return float(top / bottom) if bottom else None


def latency_summary(latency_s: Array, delivered: Array) -> Row:
    """The mean and the quantiles of the latency, from how many packets were delivered with each possible one."""
    within = delivered.cumsum()
    total = within[-1]
    summary = {"mean_latency_s": ratio(delivered @ latency_s, total)}
    for key, level in {"median_latency_s": 0.5, "p99_latency_s": 0.99, "worst_latency_s": 1}.items():
        summary[key] = float(latency_s[within.searchsorted(level * total)]) if total else None
    return summary


def latency_tail(latency_s: Array, delivered: Array, packets: int) -> Row:
    """The latency's CCDF: for each latency, the share of all the packets that were delivered later, or lost."""
    later = packets - delivered.cumsum()
    return {"latency_s": latency_s.tolist(), "share_later": (later / max(packets, 1)).tolist()}
