"""A benchmark as cells of text, and those in the terminal's, Markdown's and LaTeX's forms."""

import json
import re
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

Cells = list[list[str]]  # The header, then the rows.
PAST_CAP = "the optimum itself passes the cap, where every agent ties with it; raise latency_cap_s to tell them apart"


def title(result: dict[str, Any]) -> str:
    settings = "".join(
        f", {key}={value if isinstance(value, str) else json.dumps(value, default=repr)}"
        for key, value in result["settings"].items()
    )
    return f"{result['env']}{settings}: {result['episodes']} episodes, seed {result['seed']}"


def _fixed(value: float | None, scale: float = 1.0, digits: int = 4, missing: str = "n/a") -> str:
    return missing if value is None else f"{value * scale:.{digits}f}"


def _rate(rate: float | None) -> str:
    # A rare outage must not round to none.
    return "n/a" if rate is None else "100" if rate > 0.9995 else f"{100 * rate:.3g}"


def _span(interval: list[float] | None, sign: str = "") -> str:
    return "n/a" if interval is None else f"{interval[0]:{sign}.4f} to {interval[1]:{sign}.4f}"


def scores(result: dict[str, Any]) -> Cells:
    """Each agent's ratio to optimal, beside its rates of failure. Where bandwidth has a price, the ratio is of cost."""
    hindsight = result["hindsight"]

    def priced(row: dict[str, Any]) -> list[str]:
        return [_fixed(row["mean_cost"]), _fixed(row["mean_bandwidth_hz"], 1e-3, 0)] if hindsight else []

    header = ["Agent", "Ratio to optimal", "95% interval", "Outage (%)", "Missed deadline (%)"]
    first = [["(hindsight)", "1", "", "", "", *priced(hindsight)]] if hindsight else []
    return [header + ["Cost (ms)", "Bandwidth (kHz)"] * bool(hindsight), *first] + [
        [
            row["agent"] + (f" ({len(row['members'])} seeds)" if len(row["members"]) > 1 else ""),
            _fixed(row["ratio_to_optimal"]),
            _span(row["interval"]),
            _rate(row["outage_rate"]),
            _rate(row["missed_deadline_rate"]),
            *priced(row),
        ]
        for row in result["agents"]
    ]


def latencies(result: dict[str, Any]) -> Cells:
    """Each agent's latency and speed."""
    return [["Agent", "Mean (ms)", "Median (ms)", "99th pct. (ms)", "Worst (ms)", "Decision (µs)"]] + [
        [
            row["agent"],
            _fixed(row["mean_latency_s"], 1e3),
            *(
                _fixed(row[f"{rank}_latency_s"], 1e3, missing="outage" if row["outage_rate"] else "n/a")
                for rank in ("median", "p99", "worst")
            ),
            _fixed(row["decision_s"], 1e6, 1),
        ]
        for row in result["agents"]
    ]


def whole(result: dict[str, Any]) -> Cells:
    """`scores` and `latencies` side by side."""
    header, *rows = latencies(result)
    right = [header, *[[""] * len(header)] * bool(result["hindsight"]), *rows]
    return [left + more[1:] for left, more in zip(scores(result), right, strict=True)]


def differences(result: dict[str, Any]) -> Cells:
    """The paired difference in ratio to optimal between each two agents."""
    return [["Agent", "Against", "Difference", "95% interval"]] + [
        [pair["agent"], pair["rival"], _fixed(pair["difference"]), _span(pair["interval"], "+")]
        for pair in result["differences"]
    ]


def notes(result: dict[str, Any]) -> list[str]:
    """What a reader must know of the steps behind the figures, and the score of each training seed."""

    def each(row: dict[str, Any], key: str) -> str:
        return f"{row[key] / len(row['members']):,.0f}"

    rows, best = result["agents"], result["agents"][0]
    lines = [f"{run} failed, and is left out: {why}" for run, why in result.get("failed_runs", {}).items()]
    lines += [f"{name} is left out: it failed in {why}." for name, why in result.get("failed_agents", {}).items()]
    steps = f"Of {each(best, 'steps')} steps, {each(best, 'empty_steps')} have an empty road"
    if result["hindsight"]:
        stuck = ", ".join(f"{row['agent']} {each(row, 'infeasible_steps')}" for row in rows if row["infeasible_steps"])
        lines.append(f"{steps}. The ratio is of cost, over all steps.")
        lines += [f"Steps with no feasible split at the chosen bandwidth: {stuck}."] * bool(stuck)
    else:
        lines.append(f"{steps} and {each(best, 'infeasible_steps')} no feasible split. The ratio leaves both out.")
        if best["optimum_past_cap_steps"]:
            lines.append(f"On {each(best, 'optimum_past_cap_steps')} steps {PAST_CAP}.")
    if result["trace_steps"]:
        lines.append(f"The episodes are windows, which may overlap, of a trace of {result['trace_steps']:,} steps.")
    return lines + [
        f"{row['agent']}, by training seed: {', '.join(_fixed(one['ratio_to_optimal']) for one in row['members'])}."
        for row in rows
        if len(row["members"]) > 1
    ]


def show(result: dict[str, Any]) -> None:
    """Print a benchmark."""
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    console.print(title(result), style="bold", soft_wrap=True)
    for cells in (scores(result), latencies(result)):
        console.print(terminal(cells))
    console.print("\n".join(notes(result)), soft_wrap=True)


def terminal(cells: Cells) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for column, name in enumerate(cells[0]):
        table.add_column(name, justify="right" if column else "left", overflow="fold")
    for row in cells[1:]:
        table.add_row(*map(Text, row))
    return table


def markdown_text(text: str) -> str:
    # An underscore inside a word starts no emphasis, and reads better bare.
    return re.sub(r"[\\`*\[\]<>|#&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))


def markdown(cells: Cells) -> str:
    header, *rows = ("| " + " | ".join(map(markdown_text, row)) + " |" for row in cells)
    return "\n".join([header, "|---" + "|--:" * (len(cells[0]) - 1) + "|", *rows]) + "\n"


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
}


def latex(cells: Cells) -> str:
    """A `tabular` that needs no package."""
    escapes = str.maketrans(_LATEX)
    header, *rows = (" & ".join(" ".join(cell.split()).translate(escapes) for cell in row) + r" \\" for row in cells)
    begin = r"\begin{tabular}{l" + "r" * (len(cells[0]) - 1) + "}"
    return "\n".join([begin, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"]) + "\n"
