"""How a kind of task judges agents, and how its figures are shown. The benchmark and training know no more."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple

from v2i_gym.arrays import Array
from v2i_gym.tasks.copies import Copies
from v2i_gym.tasks.reward import Info

Record = dict[str, Array]  # What was kept of each step: (episodes, steps, ...).
Row = dict[str, Any]  # An agent's figures, as in `results.json`.
Terms = tuple[Array, Array]  # Two sums for each episode. A measure is the ratio of their totals.
Progress = Callable[[float], None]  # Is told how many more episodes are done.
BATCH_SLOTS = 30_000
ENOUGH_EPISODES = 20  # With a rare event, for an interval to be trusted. benchmarks/intervals.py checks it.


class Column(NamedTuple):
    """A figure of a row, for tables and for plots against a setting."""

    header: str
    key: str
    scale: float = 1.0
    digits: int = 4
    form: Literal["number", "rate", "latency"] = "number"  # A rate is in per cent. A latency of None may be an outage.


class Plot(NamedTuple):
    """A picture with a curve for each agent, from `row[key]`, which holds a list for each of the two columns."""

    caption: str
    key: str
    x: Column
    y: Column
    log_x: bool = False
    most_x: float = math.inf


class RareEvent(NamedTuple):
    """What a measure's numerator counts, where a few episodes may hold most of the count. It is never negative."""

    name: str  # It completes "too few episodes have ...".
    highest_rate: float = math.inf  # The measure cannot pass this: 1 for a share.


class Scoring(ABC):
    """The judgement of the episodes with the given seeds. A lower score is better."""

    SCORE: ClassVar[Column] = Column("Score", "score")
    BESIDE = Column("Mean return", "mean_return")  # What is plotted beside the score, against a setting.
    METHOD = ""  # What the score is, in a sentence.
    COUNTED = "anything to score"  # What a step must have to count in the score.
    SCORE_TEXT = "score {:.4g}"
    # No score is below this. Learning curves show a hundred times the distance from it.
    LEAST, LEARNING_LABEL = 0.0, "100 × score"
    # The measures that are rates of rare events, by key. Each gets a gamma interval in place of the bootstrap's, and
    # a warning where too few episodes have the event.
    RARE_EVENTS: ClassVar[Mapping[str, RareEvent]] = {}
    step_bytes = 200  # Of a record, with its copies.

    def __init__(self, slots: int, seeds: Sequence[int]) -> None:
        self._episodes = len(seeds)
        size = max(BATCH_SLOTS // slots, 1)
        # The seeds, in parts that can be played at once.
        self.batches = [seeds[first : first + size] for first in range(0, len(seeds), size)]

    @abstractmethod
    def keep(self, copies: Copies, info: Info) -> dict[str, Array]:
        """What to record of the step that was just served: arrays over the copies."""

    @abstractmethod
    def score(self, record: Record) -> Terms:
        """For a record of all the episodes."""

    def selection(self, record: Record) -> Terms:
        """What picks a run's checkpoint."""
        return self.score(record)

    def prepare(self, progress: Progress) -> None:  # noqa: B027
        """Work out what only a benchmark needs, if that takes long."""

    def other_measures(self, record: Record) -> dict[str, Terms]:
        """Further ratios of totals, by their keys in a row. Each gets an interval, as `<key>_interval`."""
        return {}

    def summary(self, record: Record) -> Row:
        """Plain figures, for a record of any of the episodes."""
        return {}

    def curves(self, record: Record) -> Row:
        """The data of the `plots`."""
        return {}

    def facts(self) -> dict[str, Any]:
        """Entries of the result that are of no agent."""
        return {}

    def repeats_itself(self) -> bool:
        """Whether all episodes are the same one, and so give no interval."""
        return False

    def columns(self, rows: list[Row]) -> list[list[Column]]:
        """Of each table, after the score and its interval."""
        return [[]]

    def reference(self) -> Row | None:
        """A row for what the agents are measured against, if it is none of them."""
        return None

    def notes(self, rows: list[Row]) -> list[str]:
        """What a reader must know of the steps behind the figures. The best row is the first."""
        warning = self.interval_warning(rows)
        return [f"Warning: {warning}."] if warning else []

    def interval_warning(self, rows: list[Row]) -> str | None:
        """Which rare events too few episodes have, by each row's `too_few_episodes`, and how many episodes to run."""
        counts: dict[str, dict[str, int]] = {}
        for row in rows:
            for event, count in row.get("too_few_episodes", {}).items():
                counts.setdefault(event, {})[row["agent"]] = count
        if not counts:
            return None

        def listed(by_agent: dict[str, int]) -> str:
            if len(by_agent) == len(rows) > 1 and len(set(by_agent.values())) == 1:
                return f"{min(by_agent.values())} for every agent"
            return ", ".join(f"{count} for {agent}" for agent, count in by_agent.items())

        events = " or ".join(f"{event} ({listed(by_agent)})" for event, by_agent in counts.items())
        fewest = min(min(by_agent.values()) for by_agent in counts.values())
        # Half as many again as would just do on average, so that the next benchmark is likely to have enough.
        advised = 10 * math.ceil(1.5 * ENOUGH_EPISODES * self._episodes / max(fewest, 1) / 10)
        return (
            f"too few of the {self._episodes:,} episodes have {events}. A 95% interval that rests on fewer than "
            f"{ENOUGH_EPISODES} such episodes cannot be trusted: run at least {advised:,} episodes"
            + ("" if fewest else ", and perhaps many more")
        )

    def warning(self, rows: list[Row]) -> str | None:
        """Why the scores may mislead."""
        return None

    def plots(self, rows: list[Row]) -> list[Plot]:
        return []


def number(value: Any) -> float | None:
    """For JSON, which has neither inf nor NaN."""
    return float(value) if math.isfinite(value) else None


def ratio(top: Any, bottom: Any) -> float | None:
    return float(top / bottom) if bottom else None


def per_member(row: Row, key: str) -> str:
    """A count of a row that may pool several runs, for one of them."""
    return f"{row[key] / len(row['members']):,.0f}"
