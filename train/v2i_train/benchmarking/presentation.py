"""How each kind of score is shown: its captions, the columns of its tables, its notes and its plots."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal, NamedTuple

from v2i_gym.tasks.metrics import Row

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


RESOURCES = [
    Column("Bandwidth (kHz)", "mean_bandwidth_hz", 1e-3, 0),
    Column("Total power (W)", "mean_total_power_w", digits=1),
]
LATENCY_RANKS = {"Median (ms)": "median_latency_s", "99th pct. (ms)": "p99_latency_s", "Worst (ms)": "worst_latency_s"}


class Presentation(ABC):
    """Shows one benchmark's result. `families.py` has a subclass for each kind of score."""

    SCORE: ClassVar[Column]
    BESIDE: ClassVar[Column]
    """What is plotted beside the score, against a varied setting."""
    METHOD: ClassVar[str]
    """What the score is, in a sentence or two."""
    COUNTED: ClassVar[str]
    """What a step must have to count in the score."""
    SCORE_TEXT: ClassVar[str]
    """The format of a score within a sentence."""
    LEAST: ClassVar[float]
    """No score is below this. Learning curves show a hundred times the distance from it, as `LEARNING_LABEL`."""
    LEARNING_LABEL: ClassVar[str]
    RARE_EVENTS: ClassVar[dict[str, RareEvent]] = {}
    """The measures that are rates of rare events. Each gets a gamma interval, and a warning if too few are seen."""

    def __init__(self, result: dict[str, Any]) -> None:
        self.result, self.config = result, result["config"]
        self.rows: list[Row] = result["agents"]  # The best is the first.

    @abstractmethod
    def columns(self) -> list[list[Column]]:
        """The columns of each table, after the score and its interval."""

    def reference(self) -> Row | None:
        """A row for what the agents are measured against, if it is none of them."""
        return None

    @abstractmethod
    def notes(self) -> list[str]:
        """What a reader must know of the steps behind the figures."""

    def warning(self) -> str | None:
        """Why the scores may mislead."""
        return None

    @abstractmethod
    def plots(self) -> list[Plot]: ...

    def interval_warning(self) -> str | None:
        """Which rare events too few episodes have, by each row's `too_few_episodes`, and how many episodes to run."""
        rows, episodes = self.rows, self.result["episodes"]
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
        advised = 10 * math.ceil(1.5 * ENOUGH_EPISODES * episodes / max(fewest, 1) / 10)
        return (
            f"too few of the {episodes:,} episodes have {events}. A 95% interval that rests on fewer than "
            f"{ENOUGH_EPISODES} such episodes cannot be trusted: run at least {advised:,} episodes"
            + ("" if fewest else ", and perhaps many more")
        )


def per_member(row: Row, key: str) -> str:
    """A count of a row that may pool several runs, for one of them."""
    return f"{row[key] / len(row['members']):,.0f}"
