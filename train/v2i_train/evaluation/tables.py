"""A benchmark's tables as cells of text, and their output for the terminal, Markdown, LaTeX and CSV."""

import re
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from v2i_gym.tasks.metrics import Row
from v2i_train.evaluation.presentation import Column, Presentation, assignments, format_value, shown_name

if TYPE_CHECKING:
    import pandas as pd

MARK = "†"  # After the name of an agent that has a warning.
Cells = list[list[str]]  # The header, then the rows.
_INTERVAL = Column("95% interval", "interval")
_RETURN = Column("Mean return", "mean_return")
_DECISION = Column("Decision (µs)", "decision_s", 1e6, 1)


def title(result: dict[str, Any]) -> str:
    task = ", ".join([result["env"], *assignments(result["settings"], longest=300)])
    return f"{task}: {result['episodes']} {result['split']} episodes, seed {result['seed']}"


def marked(text: str, row: Row) -> str:
    """An agent's name or figure, with a mark if its row has a warning."""
    return f"{text} {MARK}" if row.get("warnings") else text


def marked_name(row: Row, count_seeds: bool = False) -> str:
    return marked(shown_name(row, count_seeds), row)


def fixed(value: float | None, column: Column, sign: str = "") -> str:
    return "n/a" if value is None else f"{value * column.scale:{sign}.{column.digits}f}"


def span(interval: list[float] | None, column: Column, sign: str = "") -> str:
    return "n/a" if interval is None else " to ".join(fixed(end, column, sign) for end in interval)


def cell(row: Row, column: Column) -> str:
    """Format one metric of a row. The text is empty if the row does not have that metric."""
    value = row.get(column.key)
    if column.key not in row:
        return ""
    if value is None:
        return "outage" if column.form == "latency" and row.get("outage_rate") else "n/a"
    if isinstance(value, list):
        return span(value, column)
    if column.form == "significant":
        return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
    if column.form == "rate":
        # A rare outage must not round to none.
        return "100" if value > 0.9995 else f"{100 * value:.3g}"
    return fixed(value, column)


def columns(benchmark: Presentation) -> list[list[Column]]:
    """Return the columns of each table. The score comes first of all, and the agent's decision time last."""
    groups = benchmark.columns()
    own_reward = [_RETURN] if callable(benchmark.config["reward"]) else []
    interval = benchmark.SCORE._replace(header=_INTERVAL.header, key=_INTERVAL.key)
    groups[0] = [benchmark.SCORE, interval, *own_reward, *groups[0]]
    groups[-1] = [*groups[-1], _DECISION]
    return groups


def table(benchmark: Presentation, shown: list[Column]) -> Cells:
    """Return a table with a row for each agent, after the reference row if that has any of these columns."""
    rows = benchmark.rows
    reference = benchmark.reference()
    if reference is not None and any(column.key in reference for column in shown):
        rows = [reference, *rows]
    cells = [["Agent", *(column.header for column in shown)]]
    for row in rows:
        cells.append([marked_name(row, count_seeds=True), *(cell(row, column) for column in shown)])
    return cells


def separate(benchmark: Presentation) -> list[Cells]:
    """Return the tables one by one, each narrow enough for a screen."""
    return [table(benchmark, group) for group in columns(benchmark)]


def combined(benchmark: Presentation) -> Cells:
    """Return one wide table with all the columns."""
    return table(benchmark, [column for group in columns(benchmark) for column in group])


def differences(benchmark: Presentation) -> Cells:
    """The paired difference in score between each two agents."""
    names = {row["agent"]: marked_name(row) for row in benchmark.rows}
    cells = [["Agent", "Against", "Difference", _INTERVAL.header]]
    for pair in benchmark.result["differences"]:
        difference = fixed(pair["difference"], benchmark.SCORE)
        interval = span(pair["interval"], benchmark.SCORE, "+")
        cells.append([names[pair["agent"]], names[pair["rival"]], difference, interval])
    return cells


def scores(benchmark: Presentation) -> Cells:
    """A short table for a paper: the scores, any ratios to a bound, and the differences from the first agent."""
    score, interval, *others = columns(benchmark)[0]
    has_bound = any(row.get("ratio_to_bound") for row in benchmark.rows)
    cells = table(benchmark, [score, interval, *(one for one in others if has_bound and one.key == "ratio_to_bound")])
    first = benchmark.rows_as_given[0]
    if len(benchmark.rows) == 1:
        return cells

    header, *lines = cells
    paired = [_paired(benchmark, row["agent"], first["agent"]) for row in benchmark.rows]
    for_the_reference = [["", ""]] * (len(lines) - len(paired))
    return [
        [*header, f"Minus {marked_name(first)}", _INTERVAL.header],
        *(line + more for line, more in zip(lines, for_the_reference + paired, strict=True)),
    ]


def _paired(benchmark: Presentation, agent: str, rival: str) -> list[str]:
    """The cells of a paired difference and its interval. They are empty for an agent against itself."""
    pair = benchmark.difference(agent, rival)
    if pair is None:
        return ["", ""]
    return [fixed(pair["difference"], benchmark.SCORE, "+"), span(pair["interval"], benchmark.SCORE, "+")]


def warning_notes(benchmark: Presentation) -> list[str]:
    """Return the warnings to print beneath any table: those of the marked agents, and what concerns all."""
    own = [f"{MARK} {row['agent']}: {text}." for row in benchmark.rows for text in row["warnings"]]
    shared = [f"Warning: {text}." for text in benchmark.result["warnings"]]
    missing = [f"{text}." for text in missing_intervals(benchmark)]
    options = [
        f"{row['agent']} has the options {', '.join(assignments(row['options']))}."
        for row in benchmark.rows
        if row["options"]
    ]
    return own + shared + missing + options + split_notes(benchmark.result["split"]) + benchmark.fairness_notes()


def split_notes(split: str) -> list[str]:
    """Return a note if the scores are not those of the test episodes."""
    if split == "test":
        return []
    return ["These are validation episodes. Use them to choose a model, and report its score on the test episodes."]


def interval_notes(rows: list[Row]) -> list[str]:
    """Return what each row's interval covers."""
    covered: dict[str, list[str]] = {}
    for row in rows:
        if row["interval"] is None:
            continue
        if len(row["members"]) > 1:
            what = f"episodes and between {len(row['members'])} training seeds"
        elif row["members"][0]["training"]:
            what = "episodes only, and not between training seeds, as there is one"
        else:
            what = "episodes only"
        covered.setdefault(what, []).append(row["agent"])
    return [
        f"For {', '.join(names)}: the interval covers the variation between {what}." for what, names in covered.items()
    ]


def missing_intervals(benchmark: Presentation) -> list[str]:
    """Say which scores and paired differences have no interval, and why."""
    names_by_reason: dict[str, list[str]] = {}
    without = [row["agent"] for row in benchmark.rows if row["interval"] is None]
    for row in benchmark.rows:
        if row["agent"] in without:
            names_by_reason.setdefault(row["no_interval_reason"], []).append(row["agent"])
    for pair in benchmark.result["differences"]:
        if pair["interval"] is None and pair["agent"] not in without:
            name = f"the difference between {pair['agent']} and {pair['rival']}"
            names_by_reason.setdefault(pair["no_interval_reason"], []).append(name)
    return [f"There is no interval for {', '.join(names)}: {reason}" for reason, names in names_by_reason.items()]


def notes(benchmark: Presentation) -> list[str]:
    """Return the notes under the tables: failed agents, the task's own notes, and each training seed's score."""
    result = benchmark.result
    lines = [f"{run} failed, and is left out: {why}" for run, why in result.get("failed_runs", {}).items()]
    lines += [f"{name} is left out: it failed in {why}." for name, why in result["failed_agents"].items()]
    lines += warning_notes(benchmark) + benchmark.notes() + interval_notes(benchmark.rows)
    lines += benchmark.power_notes()
    if result.get("trace_steps"):
        lines.append(f"The episodes come from one trace of {result['trace_steps']:,} steps, and may overlap.")
    for row in benchmark.rows:
        if len(row["members"]) > 1:
            by_seed = ", ".join(cell(member, benchmark.SCORE) for member in row["members"])
            lines.append(f"{row['agent']}, by training seed: {by_seed}.")
    return lines


def joined(texts: list[str]) -> str:
    """Warnings as one cell of a CSV file."""
    return " | ".join(texts)


def csv_text(rows: list[Row]) -> str:
    """Format rows as CSV, with a column for every key that occurs in any row."""
    import pandas as pd

    cells = [{key: _csv_cell(key, value, row) for key, value in row.items()} for row in rows]
    # As objects, the episodes' seeds keep all their digits, and counts stay whole numbers.
    return pd.DataFrame(cells, dtype=object).to_csv(index=False, lineterminator="\r\n")


def _csv_cell(key: str, value: Any, row: Row) -> Any:
    if value is None and key in ("median_latency_s", "p99_latency_s", "worst_latency_s") and row.get("outage_rate"):
        return "inf"
    if isinstance(value, list | dict):
        return format_value(value)
    # A spreadsheet would run text that starts like a formula.
    formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if formula else value


def terminal(cells: Cells, text_columns: int = 1) -> str:
    """A table as text that fits the terminal."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for column, name in enumerate(cells[0]):
        table.add_column(Text(name), justify="left" if column < text_columns else "right", overflow="fold")
    for row in cells[1:]:
        table.add_row(*map(Text, row))
    screen = Console()
    if not screen.is_terminal:
        screen.width = 200
    lines = screen.render_lines(table, pad=False)
    return "\n".join("".join(piece.text for piece in line).rstrip() for line in lines[:-1])


def markdown_text(words: str) -> str:
    # An underscore inside a word starts no emphasis, and reads better bare.
    return re.sub(r"[\\`*\[\]<>|#&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(words.split()))


def markdown(cells: Cells, text_columns: int = 1) -> str:
    """A table for Markdown, whose cells are not padded to their column's width."""
    alignment = ["left" if column < text_columns else "right" for column in range(len(cells[0]))]
    padded = _frame(cells, markdown_text).to_markdown(index=False, colalign=alignment, disable_numparse=True)
    header, rule, *rows = re.sub(" +", " ", padded).splitlines()
    return "\n".join([header, re.sub("-+", "--", rule), *rows]) + "\n"


def _frame(cells: Cells, escaped: Callable[[str], str]) -> "pd.DataFrame":
    import pandas as pd

    header, *rows = ([escaped(text) for text in row] for row in cells)
    return pd.DataFrame(rows, columns=header, dtype=object)


# pandas' own escaping passes over < > | [ and *, which LaTeX misprints or takes for arguments.
_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "µ": r"$\mu$",
    MARK: r"\dag{}",
}


def latex(cells: Cells, notes: Iterable[str] = (), text_columns: int = 1) -> str:
    """A `tabular` that needs no package, with any notes beneath its last rule."""

    def escaped(text: str) -> str:
        return " ".join(text.split()).translate(str.maketrans(_LATEX))

    columns = len(cells[0])
    style = _frame(cells, escaped).style.hide(axis="index")
    style.set_table_styles([{"selector": rule, "props": ":hline;"} for rule in ("toprule", "midrule", "bottomrule")])
    table = style.to_latex(column_format="l" * text_columns + "r" * (columns - text_columns))
    *lines, end = table.splitlines()
    beneath = [rf"\multicolumn{{{columns}}}{{p{{0.9\linewidth}}}}{{{escaped(note)}}} \\" for note in notes]
    return "\n".join([*lines, *beneath, end]) + "\n"
