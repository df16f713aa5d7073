"""Benchmark the built-in agents and shipped weights, and write docs/results.md, its data and the README's table.

It trains nothing. PARTS are some of tasks, settings, roads and physics; by default, all. Each task's benchmark is kept
in results/kept, so that `tasks --only` can remake the tables without measuring everything again.
"""

from collections.abc import Container, Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import click
import learning_curves
import pages
import shipped
from result_cases import (
    JOINT,
    SCHEDULERS,
    TASKS,
    heuristics,
    kept_benchmark,
    larger_roads,
    measure_tasks,
    ngsim_cases,
    other_cases,
    physics_cases,
    run_cases,
)
from task_pages import PROBLEMS

from v2i_gym.tasks.metrics import Row
from v2i_train.evaluation import report, tables
from v2i_train.evaluation.loop import Evaluation
from v2i_train.evaluation.presentation import Presentation
from v2i_train.evaluation.suite import rivals
from v2i_train.evaluation.suite.protocol import BEST, STANDARD, STOCK
from v2i_train.evaluation.suite.run import Suite


def shown(benchmark: Presentation, value: float) -> str:
    """A ratio, or a share in per cent."""
    return f"{value:.3f}" if benchmark.SCORE.key == "ratio_to_optimal" else f"{value:.2%}"


def with_interval(benchmark: Presentation, row: Row) -> str:
    low, high = (shown(benchmark, end) for end in row["interval"])
    score = shown(benchmark, row["score"]) + (f" ({low}–{high})" if low != high else "")
    outage = f" with {row['outage_rate']:.0%} outage" if row.get("outage_rate", 0) >= 0.005 else ""
    return f"{score}{outage}{tables.MARK * bool(row['warnings'])}"


def without_fairness_notes(notes: list[str], benchmarks: Iterable[Presentation]) -> list[str]:
    """docs/agents.md says what each agent is given, so the tables do not repeat it."""
    repeated = {note for benchmark in benchmarks for note in benchmark.fairness_notes()}
    return [note for note in notes if note not in repeated]


def agents_table(benchmarks: dict[str, Presentation], without: Container[str]) -> str:
    """A row for each task, with any bound on its loss and its agents' scores, the best first."""
    lines, notes = ["| Task | Scores, with their 95% intervals |", "|---|---|"], []
    for task, benchmark in benchmarks.items():
        rows = [row for row in benchmark.rows if row["agent"] not in without]
        scores = [f"`{row['agent']}` {with_interval(benchmark, row)}" for row in rows]
        if bound := benchmark.result.get("bound_loss_rate"):
            scores.insert(0, f"The bound {bound:.2%}")
        lines.append(f"| {task} | {', '.join(scores)} |")
        doubts = without_fairness_notes(tables.warning_notes(benchmark), [benchmark])
        notes += [f"- {task}: {tables.markdown_text(note)}" for note in doubts]
    return "\n".join([*lines, "", *notes, ""])


def score_rows(benchmarks: dict[str, Presentation]) -> Iterator[Row]:
    """A row of a CSV file for each benchmark and agent."""
    for name, benchmark in benchmarks.items():
        for row in benchmark.rows:
            low, high = row["interval"] or (None, None)
            yield {
                "setting": name,
                "episodes": benchmark.result["episodes"],
                "agent": row["agent"],
                "metric": benchmark.SCORE.key,
                "score": row["score"],
                "interval_low": low,
                "interval_high": high,
                "warnings": tables.joined(row["warnings"] + benchmark.result["warnings"]),
            }


def difference_rows(benchmarks: dict[str, Presentation]) -> Iterator[Row]:
    """A row of a CSV file for each task and pair of agents."""
    for task, benchmark in benchmarks.items():
        names = {BEST: TASKS[task].best, STANDARD: TASKS[task].standard}
        for pair in benchmark.result["differences"]:
            low, high = pair["interval"] or (None, None)
            yield {
                "task": task,
                "metric": benchmark.SCORE.key,
                "agent": names.get(pair["agent"], pair["agent"]),
                "minus": names.get(pair["rival"], pair["rival"]),
                "difference": pair["difference"],
                "interval_low": low,
                "interval_high": high,
            }


def verdict(benchmark: Presentation, learner: str, heuristic: str = BEST) -> tuple[str, str]:
    """Whether a learner "wins", "ties" or "loses" against the best heuristic, and their paired difference."""
    pair = benchmark.difference(learner, heuristic)
    if pair["interval"] is None:
        return "undecided", "no interval"
    difference = tables.fixed(pair["difference"], benchmark.SCORE, "+")
    return rivals.outcome(pair), f"{difference} ({tables.span(pair['interval'], benchmark.SCORE, '+')})"


def learners_against_heuristics(benchmarks: dict[str, Presentation]) -> str:
    """On which tasks stock PPO and the best shipped learner beat the best heuristic: two sentences, and a table."""
    stock = {task: verdict(benchmark, STOCK) for task, benchmark in benchmarks.items()}
    best = {task: verdict(benchmark, TASKS[task].learner) for task, benchmark in benchmarks.items()}

    lines = []
    for name, verdicts in ("Stock PPO", stock), ("The best shipped learner", best):
        wins = ", ".join(task for task in verdicts if verdicts[task][0] == "wins") or "no task"
        lines.append(f"- **{name} beats the best heuristic on {wins}.**")

    lines += ["", "| Task | Best heuristic | Best shipped learner |", "|---|---|---|"]
    for task in benchmarks:
        lines.append(f"| {task} | `{TASKS[task].best}` | `{TASKS[task].learner}` {', '.join(best[task])} |")
    return "\n".join(lines)


def joint_scheduling(benchmark: Presentation) -> str:
    """Each of the learner's seeds, and how far the learner and the heuristics are from the bound."""
    bound = benchmark.result["bound_loss_rate"]
    learner, best = benchmark.row_of("ppo"), benchmark.row_of(BEST)
    seeds = ", ".join(shown(benchmark, member["loss_rate"]) for member in learner["members"])
    closed = (best["score"] - learner["score"]) / (best["score"] - bound)
    return (
        f"The seeds 0, 1 and 2 of `ppo` lose {seeds}; the first is shipped. "
        f"`{TASKS[JOINT].best}` loses {best['ratio_to_bound']:.2f} times the bound, "
        f"and `ppo` closes {closed:.0%} of this gap."
    )


def check_best_heuristics(benchmarks: dict[str, Presentation]) -> None:
    for task, benchmark in benchmarks.items():
        score = {row["agent"]: row["score"] for row in benchmark.rows}
        if better := [name for name in heuristics(task) if score.get(name, score[BEST]) < score[BEST] - 1e-4]:
            raise click.ClickException(
                f"on {task}, {better} beat {TASKS[task].best}; change v2i_train/evaluation/suite/protocol.py"
            )


def overview(benchmarks: dict[str, Presentation]) -> str:
    """The README's table, with a row for each problem and the scores of its main task."""
    lines = [
        "| Problem | Tasks | Standard heuristic | Best heuristic | Stock PPO | Optimum or bound |",
        "|---|---|---|---|--:|---|",
    ]
    for problem, (task, *variants) in PROBLEMS.items():
        benchmark = benchmarks[task]
        score = {row["agent"]: shown(benchmark, row["score"]) for row in benchmark.rows}
        bound = benchmark.result.get("bound_loss_rate")
        cells = [
            problem,
            f"[{task}](docs/tasks/{task.lower()}.md)" + (f", and {len(variants)} more" if variants else ""),
            f"`{TASKS[task].standard}` {score[STANDARD]}",
            f"`{TASKS[task].best}` {score[BEST]}",
            score[STOCK],
            f"Bound {bound:.2%}" if bound else "1",
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def write_tasks(to_measure: list[str]) -> None:
    """Measure some tasks again, and write the tables of all."""
    measure_tasks(to_measure)
    benchmarks = {task: kept_benchmark(task) for task in TASKS}
    if missing := [task for task, benchmark in benchmarks.items() if benchmark is None]:
        raise click.ClickException(
            f"no table is written, since some tasks have no kept benchmark with today's agents and episodes; "
            f"measure them with --only {','.join(missing)}"
        )
    check_best_heuristics(benchmarks)
    pages.fill("README.md", overview(benchmarks))
    suite = Suite([STANDARD, BEST, STOCK], Evaluation(finished=list(benchmarks.values())))
    scores, aggregates, *_ = suite.report().sections
    aggregates = replace(aggregates, notes=[])  # docs/benchmark.md defines them.
    scores = replace(scores, notes=without_fairness_notes(scores.notes, benchmarks.values()))
    pages.fill("docs/results.md", report.markdown([scores, aggregates], "###"), "suite")
    pages.fill("docs/results.md", learners_against_heuristics(benchmarks), "learners")
    pages.fill("docs/results.md", joint_scheduling(benchmarks[JOINT]), "joint scheduling")
    others = agents_table(benchmarks, without=suite.labels)
    pages.fill("docs/results.md", f"{others}\n{pages.machine()}", "agents")
    pages.write_data("differences.csv", difference_rows(benchmarks))
    learning_curves.draw(benchmarks, pages.ROOT / "docs/images/learning_curves.png")


def write_settings() -> None:
    pages.write_data("other-settings.csv", score_rows(run_cases(other_cases())))


def write_larger_roads(ngsim: Path | None) -> None:
    benchmarks = run_cases(larger_roads(ngsim))
    cells = [["Setting", *SCHEDULERS, "ppo against contention-aware"]]
    for name, benchmark in benchmarks.items():
        scores = [shown(benchmark, benchmark.row_of(agent)["score"]) for agent in SCHEDULERS]
        cells.append([name, *scores, ", ".join(verdict(benchmark, "ppo", "contention-aware"))])
    pages.fill("docs/results.md", tables.markdown(cells), "larger roads")


def write_physics() -> None:
    pages.fill("docs/results.md", shipped.on_new_draws(), "physics")
    pages.write_data("precoders-antennas.csv", score_rows(run_cases(physics_cases())))


def write_ngsim(path: Path) -> None:
    pages.write_data("ngsim.csv", score_rows(run_cases(ngsim_cases(path))))


PARTS = ("tasks", "settings", "roads", "physics")


def chosen_tasks(only: str | None) -> list[str]:
    """The tasks that --only names, or all if it is not given."""
    if only is None:
        return list(TASKS)
    names = only.replace(",", " ").split()
    if unknown := [name for name in names if name not in TASKS]:
        raise click.UsageError(f"--only: there is no task {', '.join(unknown)}; choose from {', '.join(TASKS)}")
    return names


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(PARTS))
@click.option("--only", metavar="TASK,...", help='Measure just these tasks again, or with "" none, and reuse the rest.')
@click.option("--ngsim", type=click.Path(exists=True, path_type=Path), help="An NGSIM I-80 file, to replay from 100 m.")
def main(parts: tuple[str, ...], only: str | None, ngsim: Path | None) -> None:
    if only is not None and "tasks" not in parts:
        raise click.UsageError("--only belongs to the part tasks, as in: results.py tasks --only Queues")
    parts = parts or PARTS
    if "tasks" in parts:
        write_tasks(chosen_tasks(only))
    if "settings" in parts:
        write_settings()
    if "roads" in parts:
        write_larger_roads(ngsim)
    if "physics" in parts:
        write_physics()
    if ngsim and "settings" in parts:
        write_ngsim(ngsim)


if __name__ == "__main__":
    main()
