"""The suite's tables, as cells of text with their notes."""

from typing import Any, NamedTuple

from v2i_gym.settings.presets import name_of
from v2i_gym.tasks.metrics import Row
from v2i_train.evaluation import tables
from v2i_train.evaluation.presentation import Column, Presentation
from v2i_train.evaluation.suite import rivals
from v2i_train.evaluation.suite.protocol import BEST, STANDARD, STOCK, TASKS, learner_label
from v2i_train.evaluation.tables import MARK, Cells, marked

LEARNER = "best shipped learner"
Result = dict[str, Any]
_AGGREGATE = Column("", "", digits=3)


class Section(NamedTuple):
    title: str
    cells: Cells
    notes: list[str]
    text_columns: int = 1
    """So many columns are aligned to the left."""


def sections(result: Result, benchmarks: list[Presentation]) -> list[Section]:
    """The scores, the aggregates, the winners and the paired differences."""
    doubts = [f"{MARK} {row['method']}: {text}." for row in result["methods"] for text in row["warnings"]]
    for benchmark in benchmarks:
        if learner := _learner_row(result, benchmark):
            doubts += [f"{MARK} {LEARNER}: on {benchmark.result['env']}, {text}." for text in learner["warnings"]]
    doubts += [f"Warning: on {one.result['env']}, {text}." for one in benchmarks for text in one.result["warnings"]]
    doubts += [f"{text}." for text in (*result["failures"], *result["notes"])]
    doubts += tables.split_notes(result["split"])
    doubts += [note for one in benchmarks for note in one.fairness_notes()]
    doubts += [f"{one.result['env']}: {text}." for one in benchmarks for text in tables.missing_intervals(one)]
    if any(one.result["episodes"] != TASKS[one.result["env"]].episodes for one in benchmarks):
        doubts.append(
            "These are not the published numbers of episodes, so the baselines differ from the published ones."
        )
    found = [
        _scores(result, benchmarks),
        _aggregates(result),
        _winners(result, benchmarks),
        _differences(result, benchmarks),
    ]
    return [section._replace(notes=section.notes + doubts) for section in found]


def _task_name(benchmark: Presentation) -> str:
    return name_of(benchmark.result["env"]) + (" (% lost)" if benchmark.SCORE.key == "loss_rate" else "")


def _with_interval(value: float | None, interval: list[float] | None, column: Column) -> str:
    shown = column._replace(digits=3)
    return tables.fixed(value, shown) + (f" ({tables.span(interval, shown)})" if interval else "")


def _score(benchmark: Presentation, row: Row | None) -> str:
    if row is None:
        return "missing"
    return marked(_with_interval(row["score"], row["interval"], benchmark.SCORE), row)


def _scores(result: Result, benchmarks: list[Presentation]) -> Section:
    methods = result["methods"]
    rows = [[_task_name(one), *(_score(one, one.row_of(row["method"])) for row in methods)] for one in benchmarks]
    notes = [
        "A score is the ratio to the optimum or to a bound, where 1 is the floor, or else the share of "
        "packets lost. Less is better. The 95% interval covers the episodes and, where a method has several, its "
        "training seeds."
    ]
    notes += [
        f"{method['method']} has only one agent on some task. If that was trained, its intervals leave out the "
        "variation between training seeds, and describe that one agent and not the method."
        for method in methods
        if method["method"] not in (STANDARD, BEST) and any(len(scores) == 1 for scores in method["scores"])
    ]
    return Section(
        f"Scores on the {result['split']} episodes", [["Task", *(method["method"] for method in methods)], *rows], notes
    )


def _aggregates(result: Result) -> Section:
    def seeds(method: Row) -> str:
        return " or ".join(map(str, sorted({len(scores) for scores in method["scores"] if scores})))

    rows = [
        [
            marked(method["method"], method),
            *(_with_interval(method[key], method[f"{key}_interval"], _AGGREGATE) for key in ("iqm", "mean")),
            seeds(method),
        ]
        for method in result["methods"]
    ]
    notes = [
        f"Over {', '.join(map(name_of, result['aggregated_tasks'])) or 'no task'}, each with the same weight. A "
        "normalised score is the cost of the optimum or the bound over the method's, so more is better and 1 is the "
        "ceiling. For the 95% intervals the episodes are resampled on all tasks at once, since the tasks share their "
        "traffic, and the training seeds add an error from Student's t."
    ]
    if result["failures"]:
        notes.append("A method with a missing task gets no aggregate.")
    if any(method["iqm"] is not None and method["iqm_interval"] is None for method in result["methods"]):
        notes.append("An aggregate has no interval if the ratio behind one of its normalised scores has none.")
    return Section("Aggregates", [["Method", "Interquartile mean", "Mean", "Seeds"], *rows], notes)


def labels_of(result: Result) -> list[str]:
    """The methods' labels, with the user's first."""
    labels = [row["method"] for row in result["methods"]]
    return sorted(labels, key=lambda label: label in (STANDARD, BEST, STOCK))


def _learner_row(result: Result, benchmark: Presentation) -> Row | None:
    return benchmark.row_of(learner_label(benchmark.result["env"], labels_of(result)))


def _winners(result: Result, benchmarks: list[Presentation]) -> Section:
    rows = [[_task_name(one), _winner(result, one), *_rivals(result, one)] for one in benchmarks]
    notes = [
        "The winner has the best score, and beats every other method and the best shipped learner: each paired 95% "
        "interval lies below 0. Otherwise the task is a tie, between the best score and those that it does not beat.",
        f"A stock learner, such as {STOCK}, is an algorithm of Stable-Baselines3 with a plain network, and is given "
        "only the observations and the rewards. A model-informed learner is built on the task's model, and the "
        "heuristics use that model too.",
    ]
    if "learnt-tracker" in result["best_learner"]["agents"]:
        notes.append("learnt-tracker corrects the heuristic tracker, and had the true positions in its training loss.")
    header = ["Task", "Winner", "Best heuristic", "Best shipped learner", "That learner's score"]
    return Section("Who wins on each task", [header, *rows], notes, text_columns=4)


def _winner(result: Result, benchmark: Presentation) -> str:
    labels = labels_of(result)
    if all(pair["interval"] is None for pair in benchmark.result["differences"]):
        return "undecided"
    learner = learner_label(benchmark.result["env"], labels)
    leaders = rivals.leaders(benchmark, [*labels, learner])
    names = [marked(LEARNER if row["agent"] == learner else row["agent"], row) for row in leaders]
    return names[0] if len(names) == 1 else f"tie: {', '.join(names)}"


def _rivals(result: Result, benchmark: Presentation) -> list[str]:
    """The best heuristic and the best shipped learner, with what each is given, and the learner's score."""
    task = TASKS[benchmark.result["env"]]
    heuristic = task.best
    remarks = task.learner_kind
    if task.privilege:
        heuristic += f" (given {task.privilege})"
        if task.learner_kind != "stock":
            remarks += f", given {task.privilege}"
    return [heuristic, f"{task.learner} ({remarks})", _score(benchmark, _learner_row(result, benchmark))]


def _differences(result: Result, benchmarks: list[Presentation]) -> Section:
    methods = {row["method"]: row for row in result["methods"]}
    rows = []
    for index, benchmark in enumerate(benchmarks):
        rival_rows = {
            "differences": benchmark.row_of(STOCK),
            "differences_from_best_heuristic": benchmark.row_of(BEST),
            "differences_from_best_learner": _learner_row(result, benchmark),
        }
        for label in labels_of(result):
            row = benchmark.row_of(label)
            cells = [
                _difference(benchmark, methods[label][key][index], row, rival) for key, rival in rival_rows.items()
            ]
            rows.append([_task_name(benchmark), label, *cells])
    header = ["Task", "Method", f"From {STOCK}", "From the best heuristic", f"From the {LEARNER}"]
    notes = [
        "A method's score minus its rival's on the same episodes, with its 95% interval. Negative is better. The "
        "method wins if the whole interval is below 0, and loses if it is above. Without an interval it is undecided."
    ]
    title = f"Paired differences from {STOCK}, the best heuristic and the {LEARNER}"
    return Section(title, [header, *rows], notes, text_columns=5)


def _difference(benchmark: Presentation, pair: Row | None, row: Row | None, rival: Row | None) -> str:
    if row is None or rival is None:
        return "missing"
    if pair is None:  # The method is that rival.
        return ""
    text = f"{rivals.outcome(pair)}, {tables.fixed(pair['difference'], benchmark.SCORE, '+')}"
    if pair["interval"]:
        text += f" ({tables.span(pair['interval'], benchmark.SCORE, '+')})"
    return marked(text, row if row["warnings"] else rival)
