"""Benchmark the built-in agents and the shipped weights, and write docs/results.md and the README's table.

It trains nothing. PARTS are some of tasks, settings and physics; by default, all.
"""

import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import click
import learning_curves
import pages
import shipped

from v2i_train.benchmarking import report, tables
from v2i_train.benchmarking.presentation import Presentation
from v2i_train.benchmarking.run import Setup, raise_failures
from v2i_train.suites import protocol
from v2i_train.suites import report as suite_report
from v2i_train.suites.protocol import BEST, STANDARD, STOCK
from v2i_train.suites.run import Suite

# Stock PPO on Highway for ten times the steps, with its file's learning rate and with a tenth of that.
LONG_RUNS = {"long-ppo-0.003": 0.003, "long-ppo-0.0003": 0.0003}
CLOSE_RIVALS = {
    "Fading": [{"adaptive-margin", "fade-margin"}],
    "PowerLevels": [{"oracle", "rounding-search"}],
    "StaleReports": [{"fractional-tracker", "tracker"}, {"ppo", "tracker"}],
    "Corridor": [{"ppo-local", "load-proportional"}],
    "Handover": [{"sb3-dqn", "sb3-ppo"}],
}
POWER_CONTROL = ("equal-sinr", "fractional", "fade-margin")


class Entry(NamedTuple):
    """A task's agents, of which `learner` is the best learnt one that is shipped.

    `optimum` is the README's text, in which an agent's name in braces stands for its score.
    """

    heuristics: tuple[str, ...] = ("equal", "inverse-gain", *POWER_CONTROL)
    others: tuple[str, ...] = ("oracle", "ppo", "random")
    optimum: str = "1"
    is_open: bool = False
    learner: str = "ppo"


TASKS = {
    "Snapshot": Entry(),
    "Highway": Entry(others=("oracle", "ppo", "random", *LONG_RUNS)),
    "Packets": Entry(),
    "Fading": Entry(("equal", "inverse-gain", "adaptive-margin", *POWER_CONTROL)),
    "MixedQoS": Entry(("equal", "inverse-gain", "required-sinr", *POWER_CONTROL)),
    "TwinTimescale": Entry(
        ("equal", "dinkelbach", "scaled-bandwidth", *POWER_CONTROL), optimum="Bound 1; `oracle` {oracle}"
    ),
    "PowerLevels": Entry(("equal", "inverse-gain", "rounding-search", *POWER_CONTROL), optimum="{oracle}"),
    "StaleReports": Entry(
        ("equal", "dead-reckoning", "tracker", "fractional-tracker", *POWER_CONTROL),
        ("oracle", "ppo", "learnt-tracker", "random"),
        "Bound 1",
        is_open=True,
        learner="learnt-tracker",
    ),
    "Corridor": Entry(
        ("equal", "uncoordinated", "load-proportional", "power-control"), ("oracle", "ppo", "ppo-local", "random")
    ),
    "Queues": Entry(("equal", "equal-sinr", "mlwdf", "triage"), ("ppo", "random"), "Bound {bound}", is_open=True),
    "Handover": Entry(
        ("a3", "a3-tuned", "location-aware", "strongest", "midpoint"),
        ("oracle", "sb3-dqn", "random"),
        learner="sb3-dqn",
    ),
}


def published(task: str) -> protocol.Published:
    return protocol.TASKS[f"V2I/{task}-v0"]


class Case(NamedTuple):
    """One benchmark. `agents` maps labels to agents, and None for `episodes` is the published number."""

    task: str
    agents: dict[str, Any]
    settings: dict[str, Any]
    episodes: int | None = None


def case(task: str, names: tuple[str, ...], episodes: int | None = None, **settings: Any) -> Case:
    return Case(task, {name: name for name in names}, settings, episodes)


def preset_case(task: str) -> Case:
    """The suite's three methods, and the task's other agents."""
    entry, (standard, best, _) = TASKS[task], published(task)
    others = {name: name for name in (*entry.heuristics, *entry.others) if name not in (standard, best)}
    return Case(task, {STANDARD: standard, BEST: best, STOCK: STOCK} | others, {})


def other_cases() -> dict[str, Case]:
    """The benchmarks under other settings, by their headings."""
    trackers = ("dead-reckoning", "tracker", "fractional-tracker", "learnt-tracker", "ppo")
    levels = ("oracle", "rounding-search", "ppo")
    corridor = (*TASKS["Corridor"].heuristics, "ppo", "ppo-local")
    return {
        "PowerLevels with 4 levels": case("PowerLevels", levels, power_levels=4),
        "PowerLevels with 16 levels": case("PowerLevels", levels, power_levels=16),
        "StaleReports with 1 m and 0.1 s": case("StaleReports", trackers, position_noise_m=1, position_delay_s=0.1),
        "StaleReports with 6 m and 1 s": case("StaleReports", trackers, position_noise_m=6, position_delay_s=1),
        "StaleReports under MF": case("StaleReports", trackers, precoder="mf"),
        "StaleReports on the shipped trace": case("StaleReports", trackers, trace="stop-and-go"),
        "Corridor of eight cells, without retraining": case("Corridor", corridor, cells=8),
        "Corridor under MF": case("Corridor", corridor, precoder="mf"),
        "Queues on 2,000 episodes": case("Queues", ("triage", "ppo"), 2000),
        "Queues under MF": case("Queues", (*TASKS["Queues"].heuristics, "ppo"), precoder="mf"),
        "Handover with four cells (unavailability)": case("Handover", TASKS["Handover"].heuristics, cells=4),
    }


def run_case(chosen: Case) -> Presentation:
    warnings.simplefilter("ignore")  # The tables repeat those that bear on a score.
    agents = dict(chosen.agents)
    agents |= {name: pages.ROOT / "benchmarks" / name for name in LONG_RUNS if name in agents}
    episodes = chosen.episodes or published(chosen.task).episodes
    benchmark, failures = Setup.of(f"V2I/{chosen.task}-v0", agents, episodes, protocol.SEED, chosen.settings).run()
    raise_failures(failures)
    return benchmark


def run_cases(cases: dict[str, Case]) -> dict[str, Presentation]:
    with ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("spawn")) as pool:
        return dict(zip(cases, pool.map(run_case, cases.values()), strict=True))


def shown(benchmark: Presentation, value: float) -> str:
    """A ratio, or a share in per cent."""
    return f"{value:.3f}" if benchmark.SCORE.key == "ratio_to_optimal" else f"{value:.2%}"


def agents_table(heading: str, benchmarks: dict[str, Presentation], without: tuple[str, ...] = ()) -> str:
    """A row for each benchmark, with its agents' scores, the best first."""
    lines, notes = [f"| {heading} | Scores, with their 95% intervals |", "|---|---|"], []
    for name, benchmark in benchmarks.items():
        scores = []
        for row in (row for row in benchmark.rows if row["agent"] not in without):
            low, high = (shown(benchmark, end) for end in row["interval"])
            score = shown(benchmark, row["score"]) + (f" ({low}–{high})" if low != high else "")
            outage = f" with {row['outage_rate']:.0%} outage" if row.get("outage_rate", 0) >= 0.005 else ""
            scores.append(f"`{row['agent']}` {score}{outage}{tables.MARK * bool(row['warnings'])}")
        lines.append(f"| {name} | {', '.join(scores)} |")
        notes += [f"- {name}: {tables.markdown_text(note)}" for note in tables.warning_notes(benchmark)]
    return "\n".join([*lines, "", *notes])


def close_rivals(benchmarks: dict[str, Presentation]) -> str:
    cells = [["Task", "Agent", "Minus", "Difference", "95% interval"]]
    for task, benchmark in benchmarks.items():
        for pair, (_, _, *figures) in zip(
            benchmark.result["differences"], tables.differences(benchmark)[1:], strict=True
        ):
            names = [{BEST: published(task).best}.get(pair[side], pair[side]) for side in ("agent", "rival")]
            cells += [[task, *names, *figures]] if set(names) in CLOSE_RIVALS.get(task, []) else []
    return tables.markdown(cells)


def verdict(benchmark: Presentation, learner: str) -> tuple[str, str]:
    """Whether a learner "wins", "ties" or "loses" against the best heuristic, and their paired difference."""
    pair = next(one for one in benchmark.result["differences"] if {one["agent"], one["rival"]} == {learner, BEST})
    if pair["interval"] is None:
        return "undecided", "no interval"
    sign = 1 if pair["agent"] == learner else -1
    low, high = sorted(sign * end for end in pair["interval"])
    if high < 0:
        outcome = "wins"
    elif low > 0:
        outcome = "loses"
    else:
        outcome = "ties"
    difference = tables.fixed(sign * pair["difference"], benchmark.SCORE, "+")
    return outcome, f"{difference} ({tables.span([low, high], benchmark.SCORE, '+')})"


def learners_against_heuristics(benchmarks: dict[str, Presentation]) -> str:
    """On which tasks stock PPO and the best shipped learner beat the best heuristic: two sentences, and a table."""
    stock = {task: verdict(benchmark, STOCK) for task, benchmark in benchmarks.items()}
    best = {task: verdict(benchmark, TASKS[task].learner) for task, benchmark in benchmarks.items()}

    lines = []
    for name, verdicts in ("Stock PPO", stock), ("The best shipped learner", best):
        tasks = {}
        for outcome in ("wins", "ties", "loses"):
            tasks[outcome] = ", ".join(task for task in verdicts if verdicts[task][0] == outcome) or "no task"
        lines.append(
            f"- **{name} beats the best heuristic on {tasks['wins']}.** "
            f"It ties on {tasks['ties']}. It loses on {tasks['loses']}."
        )

    lines += ["", "| Task | Best heuristic | Stock PPO | Best shipped learner |", "|---|---|---|---|"]
    for task in benchmarks:
        cells = [task, f"`{published(task).best}`", ", ".join(stock[task])]
        cells.append(f"`{TASKS[task].learner}` {', '.join(best[task])}")
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def overview(benchmarks: dict[str, Presentation]) -> str:
    """The README's table."""
    lines = ["| Task | Standard heuristic | Best heuristic | Stock PPO | Optimum or bound |", "|---|---|---|--:|---|"]
    for task, benchmark in benchmarks.items():
        entry, (standard, best, _) = TASKS[task], published(task)
        value = {row["agent"]: row["score"] for row in benchmark.rows}
        if better := [name for name in entry.heuristics if value.get(name, value[BEST]) < value[BEST] - 1e-4]:
            raise click.ClickException(f"on {task}, {better} beat {best}; change v2i_train/suites/protocol.py")
        value["bound"] = benchmark.result.get("bound_loss_rate", 0)
        score = {name: shown(benchmark, one) for name, one in value.items()}
        cells = [
            f"[{task}](docs/tasks/{task.lower()}.md)" + " (open)" * entry.is_open,
            f"`{standard}` {score[STANDARD]}",
            f"`{best}` {score[BEST]}",
            score[STOCK],
            entry.optimum.format_map(score),
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def write_tasks() -> None:
    benchmarks = run_cases({task: preset_case(task) for task in TASKS})
    report.write(list(benchmarks.values()), pages.ROOT / "results" / "tasks")
    pages.fill("README.md", overview(benchmarks))
    suite = Suite([STANDARD, BEST, STOCK], finished=list(benchmarks.values()))
    scores, aggregates, _ = suite_report.sections(suite.result(), suite.finished)
    pages.fill("docs/results.md", suite_report.markdown([scores, aggregates], "###"), "suite")
    pages.fill("docs/results.md", learners_against_heuristics(benchmarks), "learners")
    others = agents_table("Task", benchmarks, without=tuple(suite.labels))
    pages.fill("docs/results.md", f"{others}\n{close_rivals(benchmarks)}\n{pages.machine()}", "agents")
    learning_curves.draw(benchmarks, pages.ROOT / "docs/images/learning_curves.png")


def write_settings() -> None:
    benchmarks = run_cases(other_cases())
    report.write(list(benchmarks.values()), pages.ROOT / "results" / "settings")
    pages.fill("docs/results.md", agents_table("Setting", benchmarks), "settings")


def write_physics() -> None:
    pages.fill("docs/results.md", shipped.tables(), "physics")


def write_ngsim(path: Path) -> None:
    cases = {
        f"{task} on NGSIM I-80": case(
            task, ("ppo", published(task).best, "equal"), 20, trace=str(path), trace_start_m=100
        )
        for task in ("Highway", "Fading")
    }
    pages.fill("docs/results.md", agents_table("Setting", run_cases(cases)), "ngsim")


PARTS = {"tasks": write_tasks, "settings": write_settings, "physics": write_physics}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("--ngsim", type=click.Path(exists=True, path_type=Path), help="An NGSIM I-80 file, to replay from 100 m.")
def main(parts: tuple[str, ...], ngsim: Path | None) -> None:
    for part in parts or PARTS:
        PARTS[part]()
    if ngsim:
        write_ngsim(ngsim)


if __name__ == "__main__":
    main()
