"""How each kind of score is shown: its captions, the columns of its tables, its notes and its plots."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from v2i_gym.arrays import Array, negated
from v2i_gym.tasks.metrics import Row, Terms
from v2i_train.learners import MODEL_INFORMED_POLICIES

ROUNDING = 1e-5  # How far below 1 rounding and the solvers' tolerances can take a ratio.
FEW_EFFECTIVE_EPISODES = 5  # With fewer, an interval is widened by more than 40%.


def with_remarks(name: str, policies: Iterable[str | None], seeds: int = 1) -> str:
    """An agent's name for a table or a plot, such as "ppo (model-informed, 3 seeds)".

    `policies` are those of its training runs. A name alone would not tell our own learner from a stock one.
    """
    kinds = {"model-informed" if policy in MODEL_INFORMED_POLICIES else policy for policy in policies}
    remarks = [kind for kind in ("model-informed", "stock") if kinds == {kind}]
    if seeds > 1:
        remarks.append(f"{seeds} seeds")
    return f"{name} ({', '.join(remarks)})" if remarks else name


def shown_name(row: Row, count_seeds: bool = False) -> str:
    """`with_remarks`, for a row of a result."""
    members = row.get("members", ())
    policies = [(member["training"] or {}).get("policy") for member in members]
    return with_remarks(row["agent"], policies, len(members) if count_seeds else 1)


def format_value(value: Any) -> str:
    """Format a setting's or an option's value as it is written on the command line."""
    return value if isinstance(value, str) else json.dumps(value, default=repr)


def assignments(values: Mapping[str, Any], longest: int = 60) -> list[str]:
    """Settings or options as texts such as "antennas=64", with each value cut to `longest` characters."""
    return [f"{name}={format_value(value)[:longest]}" for name, value in values.items()]


class Column(NamedTuple):
    """One metric of an agent's row: its header, its key in the row, and how to format it."""

    header: str
    key: str
    scale: float = 1.0
    digits: int = 4
    # A rate is in per cent. A latency of None may be an outage. "significant" keeps three digits, however small.
    form: Literal["number", "rate", "latency", "significant"] = "number"

    def scaled(self, values: list[Any]) -> Array:
        """Convert values to the unit of the header. None becomes NaN."""
        return np.array(values, dtype=np.float64) * self.scale


RESOURCES = [
    Column("Bandwidth (kHz)", "mean_bandwidth_hz", 1e-3, 0),
    Column("Power budget (W)", "mean_total_power_w", digits=1),
]
LATENCY_QUANTILES = {
    "Median (ms)": "median_latency_s",
    "99th pct. (ms)": "p99_latency_s",
    "Worst (ms)": "worst_latency_s",
}


def count_per_run(row: Row, key: str) -> str:
    """Format a count of a row, divided by the number of training runs that the row pools."""
    return f"{row[key] / len(row['members']):,.0f}"


class Reference(NamedTuple):
    """A curve that belongs to no agent, such as a bound. `result[key]` holds it as a row holds an agent's curve."""

    label: str
    key: str


class Plot(NamedTuple):
    """A picture with a curve for each agent, from `row[key]`, which holds a list for each of the two columns."""

    caption: str
    key: str
    x: Column
    y: Column
    log_x: bool = False
    max_x: float = math.inf
    reference: Reference | None = None
    """It is drawn beneath the agents' curves, unless the result has None for it."""


class Picture(NamedTuple):
    """A plot as the HTML report shows it."""

    caption: str
    svg: bytes
    is_panel: bool = False
    """Panels are small, and stand side by side."""


class Presentation(ABC):
    """A finished benchmark: its `result`, as in `results.json`, and how to show it.

    `presentations/` has a subclass for each kind of score.
    """

    SCORE: ClassVar[Column]
    SECONDARY: ClassVar[Column]
    """The second metric that is plotted against a varied setting, next to the score."""
    METHOD: ClassVar[str]
    """What the score is, in a sentence or two."""
    SCORE_TEXT: ClassVar[str]
    """The format of a score within a sentence."""
    BEST_SCORE: ClassVar[float]
    """The best possible score. Learning curves show 100 × (score − this), labelled `LEARNING_LABEL`."""
    LEARNING_LABEL: ClassVar[str]
    WHO_IS_GIVEN_WHAT: ClassVar[str | None] = None
    """A note for every table of the task, if some built-in agents are given more than the observation and settings."""
    RARE_EVENTS: ClassVar[dict[str, float]] = {}
    """The measures that are rates of rare events, each with its highest possible value. They get gamma intervals."""
    RARE_EVENT: ClassVar[str] = ""
    """Where there are such measures: the event that the score rests on, such as "a lost packet"."""
    LOWEST_RATIO: ClassVar[float] = 1.0
    """The least that a ratio to the optimum or the bound can be. It is 1 where that holds in every episode."""
    FURTHER_CSV_KEYS: ClassVar[tuple[str, ...]] = ()
    """The keys of a row that the data of a plot has beside the tables' columns."""

    def __init__(self, result: dict[str, Any]) -> None:
        self.result = result
        self.config = result["config"]
        self.rows: list[Row] = result["agents"]  # The best is the first.
        # Plots take the rows in the order in which the user gave the agents, so that each keeps its colour.
        self.rows_as_given = self.rows
        # For the suite's bootstrap: each agent's costs (training seeds, episodes), and the optimum's or the bound's.
        # It stays empty where the task is scored against neither.
        self.ratio_terms: dict[str, Terms] = {}

    @abstractmethod
    def columns(self) -> list[list[Column]]:
        """The columns of each table, after the score and its interval."""

    def reference(self) -> Row | None:
        """A row for the bound or optimum that the agents are compared with, if that is not itself an agent."""
        return None

    @abstractmethod
    def notes(self) -> list[str]:
        """Notes under the tables, such as how many steps were left out of the score."""

    def fairness_notes(self) -> list[str]:
        return [self.WHO_IS_GIVEN_WHAT] if self.WHO_IS_GIVEN_WHAT else []

    def power_notes(self) -> list[str]:
        """How to read the tables' power. A family whose power is not the paper's p replaces this."""
        return [
            "The power budget is that of the paper's p. A beam carries p/M, so the antennas radiate at most "
            f"1/{self.config['antennas']} of it."
        ]

    def row_of(self, label: str) -> Row | None:
        """An agent's row, or None if it did not play or failed."""
        return next((row for row in self.rows if row["agent"] == label), None)

    def difference(self, label: str, rival: str) -> Row | None:
        """One agent's score minus another's on the same episodes, with its interval. None unless both played."""
        for pair in self.result["differences"]:
            value, interval = pair["difference"], pair["interval"]
            if (pair["agent"], pair["rival"]) == (label, rival):
                return {"difference": value, "interval": interval}
            if (pair["agent"], pair["rival"]) == (rival, label):
                if value is not None:
                    value = negated(value)
                if interval is not None:
                    interval = [negated(end) for end in reversed(interval)]
                return {"difference": value, "interval": interval}
        return None

    def warnings(self) -> list[str]:
        """Why the scores of all agents may mislead, for reasons that belong to this kind of score."""
        return []

    def share_empty(self) -> float:
        """The share of the steps that have nobody to serve."""
        return 0.0

    def all_warnings(self) -> list[str]:
        """Why the scores of all agents may mislead."""
        found = [
            *self.warnings(),
            self._empty_trace_warning(),
            self._shared_trace_warning(),
            self.antennas_warning(),
            self._interval_warning(),
        ]
        return [text for text in found if text]

    def _empty_trace_warning(self) -> str | None:
        if not self.result.get("trace_steps") or self.share_empty() <= 0.5:
            return None
        return (
            f"the road is empty for {self.share_empty():.0%} of the time that these episodes replay, so the scores "
            "rest on little traffic. Choose a busier part of the trace, with trace_range_s or trace_start_m"
        )

    def _shared_trace_warning(self) -> str | None:
        if not self.result.get("trace_steps") or self.result["split"] != "validation":
            return None
        return (
            "validation and test episodes are windows of the same trace, so they may share traffic. To keep them "
            "apart, validate and test on different parts of it, with trace_range_s"
        )

    def antennas_warning(self) -> str | None:
        if "antennas" not in self.result["varied"]:
            return None
        return (
            "the radiated power is the power budget over the number of antennas, so it falls as antennas grows, and "
            "this comparison understates the gain of a larger array. To hold it constant, raise power_dbm_per_hz by "
            "3.01 dB for each doubling of antennas"
        )

    def why_impossible(self) -> str | None:
        """Why no score can be given, if some agent beats the optimum or the bound that all are measured against."""
        references = {"ratio_to_optimal": "optimum", "ratio_to_bound": "bound"}
        for row in self.rows:
            for key, name in references.items():
                if row.get(key) is not None and row[key] < self.LOWEST_RATIO - ROUNDING:
                    return (
                        f"{row['agent']} does better than the {name}, at {row[key]:.6f} times its cost. No agent can, "
                        "so the model or its solver is broken for these settings; please report it"
                    )
        return None

    def doubts(self, row: Row) -> list[str]:
        """Advice on reading this agent's figures."""
        found = []
        own_curves = [member["learning_curve"] for member in row["members"] if not member["training"]]
        if any(curve and min(curve["score"]) < self.BEST_SCORE - ROUNDING for curve in own_curves):
            found.append(
                f"its learning_curve falls below {self.BEST_SCORE:g}, the best possible score, and is not drawn there. "
                "Give it the benchmark's score, and not a return or a normalised score"
            )
        return found

    @abstractmethod
    def plots(self) -> list[Plot]: ...

    def _interval_warning(self) -> str | None:
        """Advice to run more episodes, if a few of them decide some agent's score."""
        effective = {row["agent"]: count for row in self.rows for count in row.get("too_few_episodes", {}).values()}
        if not effective:
            return None
        listed = ", ".join(f"{count} for {agent}" for agent, count in effective.items())
        return (
            f"too few of the {self.result['episodes']:,} episodes decide the scores, because {self.RARE_EVENT} is "
            f"rare or uneven: the effective number of episodes is {listed}. Their 95% intervals are widened to allow "
            "for that, or left out where the number is 0. Run more episodes for narrower ones"
        )
