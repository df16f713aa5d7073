"""The sections that the suite adds to a report: its tables with their notes, and its figures."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from v2i_gym.settings.presets import name_of
from v2i_gym.tasks.metrics import Row
from v2i_train.evaluation import tables
from v2i_train.evaluation.presentation import Column, Picture, Presentation
from v2i_train.evaluation.report import PROFILE, Section, section_of
from v2i_train.evaluation.suite import rivals
from v2i_train.evaluation.suite.protocol import BEST, STANDARD, STOCK, TASKS, learner_label
from v2i_train.evaluation.tables import MARK, marked

LEARNER = "best shipped learner"
Result = dict[str, Any]
_AGGREGATE = Column("", "", digits=3)
CURVES = "learning_curves"
CURVE_NOTES = [
    "Lower is better. A line with a band is the mean and the range of a method's training seeds. The level lines are "
    f"the heuristics' scores above, and one that is optimal has no line. {CURVES}.pdf has all the panels.",
    "Each curve was measured during training, on its own validation episodes and under its training settings, so it "
    "need not end at the score above. The shipped ppo was mostly trained under randomised settings, and one run serves "
    "several tasks. learnt-tracker has no curve. To add your own curve, give your agent the attribute learning_curve.",
]


def of(result: Result, benchmarks: list[Presentation]) -> list[Section]:
    """The suite's four tables. On the HTML page, its figures and each task's own tables follow."""
    draw_curves = partial(_draw_curves, result, benchmarks)
    found = [
        *_tables(result, benchmarks),
        Section("Learning curves", notes=CURVE_NOTES, draw=draw_curves, html_only=True),
        Section("Performance profile", draw=partial(_draw_profile, result), html_only=True),
    ]
    for number, benchmark in enumerate(benchmarks, 1):
        found.append(replace(section_of(benchmark, number), draw=lambda folder: (), html_only=True))
    return found


def _draw_profile(result: Result, folder: Path) -> list[Picture]:
    from v2i_train.evaluation.suite import figures

    if all(method["iqm"] is None for method in result["methods"]):
        return []
    return [Picture(f"Each task has the same weight ({PROFILE}.pdf).", figures.save_profile(result, folder / PROFILE))]


def _draw_curves(result: Result, benchmarks: list[Presentation], folder: Path) -> list[Picture]:
    """Save the learning curves as one figure. Returns a picture for each task that has any."""
    from v2i_train.evaluation.suite import figures

    labels = labels_of(result)
    methods = {label: label for label in labels if label not in (STANDARD, BEST)}
    learner_name = LEARNER if LEARNER not in methods else f"the suite's {LEARNER}"
    panels = [(one, methods | {learner_name: learner_label(one.result["env"], labels)}) for one in benchmarks]
    panels = [panel for panel in panels if figures.has_curves(panel)]
    if panels:
        figures.save_curves(panels, folder / CURVES)
    return [
        Picture(f"Learning curves on {name_of(one.result['env'])}", figures.curves_svg((one, shown)), is_panel=True)
        for one, shown in panels
    ]


def _tables(result: Result, benchmarks: list[Presentation]) -> list[Section]:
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
    # On a page the doubts stand once, beneath the first table. In LaTeX each table has them.
    doubts = list(dict.fromkeys(doubts))
    first, *others = (replace(section, caveats=section.notes + doubts) for section in found)
    return [replace(first, notes=first.caveats), *others]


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
        rival_labels = rivals.labels_on(benchmark.result["env"], methods)
        rival_rows = {key: benchmark.row_of(label) for key, label in rival_labels.items()}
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
    return Section(title, [header, *rows], notes, text_columns=2)


def _difference(benchmark: Presentation, pair: Row | None, row: Row | None, rival: Row | None) -> str:
    if row is None or rival is None:
        return "missing"
    if pair is None:  # The method is that rival.
        return ""
    text = f"{rivals.outcome(pair)}, {tables.fixed(pair['difference'], benchmark.SCORE, '+')}"
    if pair["interval"]:
        text += f" ({tables.span(pair['interval'], benchmark.SCORE, '+')})"
    return marked(text, row if row["warnings"] else rival)
