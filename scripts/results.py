"""Benchmark the built-in agents and the shipped weights, and write docs/results.md and the README's table.

It trains nothing. PARTS are some of tasks, settings, roads and physics; by default, all. Each task's benchmark is kept
in results/kept, so that `tasks --only` can remake the tables without measuring everything again.
"""

import multiprocessing
import os
import pickle
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import click
import learning_curves
import pages
import shipped

from v2i_agents import built_in
from v2i_agents.learnt.recipes import SHIPPED
from v2i_gym.settings.presets import name_of
from v2i_gym.tasks.lookup import task_named
from v2i_train.evaluation import report, tables
from v2i_train.evaluation.loop import Evaluation
from v2i_train.evaluation.presentation import Presentation
from v2i_train.evaluation.run import Setup
from v2i_train.evaluation.suite import protocol, rivals
from v2i_train.evaluation.suite.protocol import BEST, STANDARD, STOCK
from v2i_train.evaluation.suite.run import Suite

TASKS = {name_of(env_id): task for env_id, task in protocol.TASKS.items()}
KEPT = pages.ROOT / "results" / "kept"
# Stock PPO on Highway for ten times the steps, with its file's learning rate and with a tenth of that.
LONG_RUNS = {"long-ppo-0.003": 0.003, "long-ppo-0.0003": 0.0003}
JOINT = "JointScheduling"
EQUAL_POWER = "sus with equal power"
SCHEDULERS = ("ppo", "contention-aware", "max-weight", "sus")
OPTIONS = {EQUAL_POWER: {"near": 0}}
JOINT_SEEDS = [SHIPPED / "jointscheduling", *(pages.ROOT / f"scripts/weights/jointscheduling-seed{n}" for n in (1, 2))]
CLOSE_RIVALS = {
    "Fading": [{"adaptive-margin", "fade-margin"}],
    "PowerLevels": [{"oracle", "rounding-search"}],
    "StaleReports": [{"fractional-tracker", "tracker"}, {"ppo", "tracker"}],
    "Corridor": [{"ppo-local", "load-proportional"}],
    "Handover": [{"sb3-dqn", "sb3-ppo"}],
    JOINT: [{"ppo", "lookahead"}, {"lookahead", "contention-aware"}, {"contention-aware", "max-weight"}],
}
# The README's last column, where it is not simply 1. An agent's name in braces stands for its score.
OPTIMA = {
    "TwinTimescale": "Bound 1; `oracle` {oracle}",
    "PowerLevels": "{oracle}",
    "StaleReports": "Bound 1",
    "Queues": "Bound {bound}",
    JOINT: "Bound {bound}",
}
OPEN_TASKS = ("StaleReports", "Queues", JOINT)  # No optimal policy is known.


def built_in_agents(name: str) -> list[str]:
    """A task's built-in agents, without those that are too slow or only repeat another."""
    task = task_named(f"V2I/{name}-v0", {})
    left_out = {"dinkelbach"}  # It finds the paper's optimum, as `oracle` or `equal-sinr` does, but far more slowly.
    if not getattr(task.config, "has_stale_reports", False):
        left_out |= {"dead-reckoning", "tracker"}  # With exact reports they have nothing to estimate.
    if getattr(task.config, "service_classes", None) is None:
        left_out.add("required-sinr")  # Where all vehicles have the same demand, it is `equal-sinr`.
    weights = built_in.shipped(task.config)
    for agent, folder in weights.items():
        if weights.get(f"sb3-{agent}") == folder:  # It is the first training seed of that stock baseline.
            left_out.add(agent)
    return [agent for agent in built_in.names_for(task) if agent not in left_out]


def heuristics(name: str) -> list[str]:
    """Those of a task's built-in agents that follow a rule, without the oracle and the far slower lookahead."""
    rules = built_in.heuristics(task_named(f"V2I/{name}-v0", {}))
    return [agent for agent in built_in_agents(name) if agent in rules and agent not in ("oracle", "lookahead")]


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
    published = TASKS[task]
    methods = {STANDARD: published.standard, BEST: published.best, STOCK: STOCK}
    others = [name for name in built_in_agents(task) if name not in methods.values()]
    if task == "Highway":
        others += LONG_RUNS
    agents: dict[str, Any] = methods | {name: name for name in others}
    if task == JOINT:
        agents |= {EQUAL_POWER: "sus", "ppo": JOINT_SEEDS}
    return Case(task, agents, {}, published.episodes)


def other_cases() -> dict[str, Case]:
    """The benchmarks under other settings, by their headings."""
    trackers = ("dead-reckoning", "tracker", "fractional-tracker", "learnt-tracker", "ppo")
    levels = ("oracle", "rounding-search", "ppo")
    corridor = (*heuristics("Corridor"), "ppo", "ppo-local")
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
        "Queues under MF": case("Queues", (*heuristics("Queues"), "ppo"), precoder="mf"),
        "Handover with four cells (unavailability)": case("Handover", tuple(heuristics("Handover")), cells=4),
    }


def larger_roads(ngsim: Path | None) -> dict[str, Case]:
    """The two scheduling tasks with more vehicles than their learners were trained on."""
    crowded = {"density_per_m": 0.28, "max_density_per_m": 0.36, "period_s": 8e-3, "deadline_s": 8e-3}
    cases = {
        "JointScheduling with about 56 vehicles, and 8 ms": case(JOINT, SCHEDULERS, 40, **crowded),
        "Scheduling with 12 vehicles": case("Scheduling", SCHEDULERS, 40, vehicles=12),
        "Scheduling with 20 vehicles": case("Scheduling", SCHEDULERS, 40, vehicles=20),
    }
    if ngsim:
        recorded = {"trace": str(ngsim), "trace_start_m": 100, "period_s": 10e-3, "deadline_s": 10e-3}
        cases["JointScheduling on NGSIM I-80, with 10 ms"] = case(JOINT, SCHEDULERS, 40, **recorded)
    return cases


def run_case(chosen: Case) -> Presentation:
    warnings.simplefilter("ignore")  # The tables repeat those that bear on a score.
    agents = dict(chosen.agents)
    agents |= {name: pages.ROOT / "scripts/weights" / name for name in LONG_RUNS if name in agents}
    episodes = chosen.episodes or TASKS[chosen.task].episodes
    options = {label: keywords for label, keywords in OPTIONS.items() if label in agents}
    evaluation = Evaluation([Setup.of(chosen.task, agents, episodes, protocol.SEED, chosen.settings, options=options)])
    evaluation.run(out=None)
    evaluation.raise_failures()
    return evaluation.finished[0]


def run_in_parallel(cases: dict[str, Case]) -> Iterator[tuple[str, Presentation]]:
    """Yield each case's name and benchmark, in their order, as soon as it is ready."""
    with ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("spawn")) as pool:
        yield from zip(cases, pool.map(run_case, cases.values()), strict=True)


def run_cases(cases: dict[str, Case]) -> dict[str, Presentation]:
    return dict(run_in_parallel(cases))


def measure_tasks(tasks: list[str]) -> None:
    """Benchmark these tasks, and keep each in a file, with what was asked for."""
    KEPT.mkdir(parents=True, exist_ok=True)
    cases = {task: preset_case(task) for task in tasks}
    for task, benchmark in run_in_parallel(cases):
        kept = {"version": report.VERSION, "case": tuple(cases[task]), "benchmark": benchmark}
        unfinished = KEPT / f"{task}.partial"
        unfinished.write_bytes(pickle.dumps(kept))
        unfinished.replace(KEPT / f"{task}.pickle")
        click.echo(f"{task} is measured", err=True)


def kept_benchmark(task: str) -> Presentation | None:
    """A task's last benchmark, if it has today's agents and episodes. A change in their code or weights is not seen."""
    path = KEPT / f"{task}.pickle"
    if not path.exists():
        return None
    kept = pickle.loads(path.read_bytes())
    if kept["version"] != report.VERSION or kept["case"] != preset_case(task):
        return None
    return kept["benchmark"]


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
        # The page itself says what each agent is given.
        doubts = [note for note in tables.warning_notes(benchmark) if note not in benchmark.fairness_notes()]
        notes += [f"- {name}: {tables.markdown_text(note)}" for note in doubts]
    return "\n".join([*lines, "", *notes])


def close_rivals(benchmarks: dict[str, Presentation]) -> str:
    cells = [["Task", "Agent", "Minus", "Difference", "95% interval"]]
    for task, benchmark in benchmarks.items():
        for pair, (_, _, *figures) in zip(
            benchmark.result["differences"], tables.differences(benchmark)[1:], strict=True
        ):
            names = [{BEST: TASKS[task].best}.get(pair[side], pair[side]) for side in ("agent", "rival")]
            cells += [[task, *names, *figures]] if set(names) in CLOSE_RIVALS.get(task, []) else []
    return tables.markdown(cells)


def verdict(benchmark: Presentation, learner: str, heuristic: str = BEST) -> tuple[str, str]:
    """Whether a learner "wins", "ties" or "loses" against the best heuristic, and their paired difference."""
    pair = rivals.difference(benchmark, learner, heuristic)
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

    lines += ["", "| Task | Best heuristic | Stock PPO | Best shipped learner |", "|---|---|---|---|"]
    for task in benchmarks:
        cells = [task, f"`{TASKS[task].best}`", ", ".join(stock[task])]
        cells.append(f"`{TASKS[task].learner}` {', '.join(best[task])}")
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def joint_scheduling(benchmark: Presentation) -> str:
    """Each of the learner's seeds, and how far the learner and the heuristics are from the bound."""
    bound = benchmark.result["bound_loss_rate"]
    learner, best = benchmark.row_of("ppo"), benchmark.row_of(BEST)
    seeds = ", ".join(shown(benchmark, member["loss_rate"]) for member in learner["members"])
    closed = (best["score"] - learner["score"]) / (best["score"] - bound)
    return (
        f"The seeds 0, 1 and 2 of `ppo` lose {seeds}; the first is shipped. The bound is {bound:.2%}, and "
        f"`{TASKS[JOINT].best}` loses {best['ratio_to_bound']:.2f} times that. `ppo` closes {closed:.0%} of this gap."
    )


def overview(benchmarks: dict[str, Presentation]) -> str:
    """The README's table."""
    lines = ["| Task | Standard heuristic | Best heuristic | Stock PPO | Optimum or bound |", "|---|---|---|--:|---|"]
    for task, benchmark in benchmarks.items():
        standard, best = TASKS[task].standard, TASKS[task].best
        value = {row["agent"]: row["score"] for row in benchmark.rows}
        if better := [name for name in heuristics(task) if value.get(name, value[BEST]) < value[BEST] - 1e-4]:
            raise click.ClickException(
                f"on {task}, {better} beat {best}; change v2i_train/evaluation/suite/protocol.py"
            )
        value["bound"] = benchmark.result.get(f"bound_{benchmark.SCORE.key}", 0)
        score = {name: shown(benchmark, one) for name, one in value.items()}
        cells = [
            f"[{task}](docs/tasks/{task.lower()}.md)" + (" (open)" if task in OPEN_TASKS else ""),
            f"`{standard}` {score[STANDARD]}",
            f"`{best}` {score[BEST]}",
            score[STOCK],
            OPTIMA.get(task, "1").format_map(score),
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
    pages.fill("README.md", overview(benchmarks))
    suite = Suite([STANDARD, BEST, STOCK], Evaluation(finished=list(benchmarks.values())))
    scores, aggregates, *_ = suite.report().sections
    pages.fill("docs/results.md", report.markdown([scores, aggregates], "###"), "suite")
    pages.fill("docs/results.md", learners_against_heuristics(benchmarks), "learners")
    pages.fill("docs/results.md", joint_scheduling(benchmarks[JOINT]), "joint scheduling")
    others = agents_table("Task", benchmarks, without=tuple(suite.labels))
    pages.fill("docs/results.md", f"{others}\n{close_rivals(benchmarks)}\n{pages.machine()}", "agents")
    learning_curves.draw(benchmarks, pages.ROOT / "docs/images/learning_curves.png")


def write_settings() -> None:
    benchmarks = run_cases(other_cases())
    pages.fill("docs/results.md", agents_table("Setting", benchmarks), "settings")


def write_larger_roads(ngsim: Path | None) -> None:
    benchmarks = run_cases(larger_roads(ngsim))
    cells = [["Setting", *SCHEDULERS, "ppo against contention-aware"]]
    for name, benchmark in benchmarks.items():
        scores = [shown(benchmark, benchmark.row_of(agent)["score"]) for agent in SCHEDULERS]
        cells.append([name, *scores, ", ".join(verdict(benchmark, "ppo", "contention-aware"))])
    pages.fill("docs/results.md", tables.markdown(cells), "larger roads")


def write_physics() -> None:
    pages.fill("docs/results.md", shipped.tables(), "physics")


def write_ngsim(path: Path) -> None:
    cases = {
        f"{task} on NGSIM I-80": case(task, ("ppo", TASKS[task].best, "equal"), 20, trace=str(path), trace_start_m=100)
        for task in ("Highway", "Fading")
    }
    pages.fill("docs/results.md", agents_table("Setting", run_cases(cases)), "ngsim")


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
