"""Train the files in configs/, benchmark every agent, and write docs/results.md and the README's table.

Finished runs are kept, so this can be stopped and continued.
"""

import multiprocessing
import os
import shutil
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import click
import formulas
import learning_curves
import pages
import shipped
import stock_search
from experiments import CONFIGS, OURS, RUNS, STOCK, train_all

from v2i_agents.recipes import SHIPPED
from v2i_train.benchmarking import report, tables
from v2i_train.benchmarking.presentation import Presentation
from v2i_train.benchmarking.run import Setup, raise_failures
from v2i_train.training import assemble
from v2i_train.training.folder import Run

EPISODES = 200
MANY_EPISODES = 2000  # For the tasks on which few episodes cost anything.
TRAINING_SEEDS = 3
SHOWN = ("interval", "outage_rate", "ratio_to_bound", "unavailability", "handovers")  # Beside the score.
PAIRS = (
    {"ppo", "tracker"},
    {"learnt-tracker", "tracker"},
    {"tracker", "dead-reckoning"},
    {"ppo-local", "load-proportional"},
    {"ppo", "triage"},
    {"sb3-dqn", "sb3-ppo"},
    {"corridor-ppo-local", "load-proportional"},
    {"queues-ppo", "triage"},
)


class Entry(NamedTuple):
    """A task's row in the README. Of the `heuristics`, the first is the standard one."""

    action: str
    status: str
    heuristics: tuple[str, ...] = ("equal", "inverse-gain")
    others: tuple[str, ...] = ("oracle", "ppo", "random")
    episodes: int = EPISODES


SOLVED = "Solved with the model"
TASKS = {
    "Snapshot": Entry("Continuous", SOLVED),
    "Highway": Entry("Continuous", SOLVED, others=("oracle", "ppo", "formula", "random")),
    "Packets": Entry("Continuous", SOLVED),
    "MixedQoS": Entry("Continuous", SOLVED),
    "TwinTimescale": Entry("Continuous", "Nearly solved with the model", ("equal", "dinkelbach")),
    "PowerLevels": Entry("Multi-discrete", SOLVED),
    "StaleReports": Entry(
        "Continuous",
        "Open for all",
        ("equal", "dead-reckoning", "tracker"),
        ("oracle", "ppo", "learnt-tracker", "random"),
    ),
    "Corridor": Entry(
        "Continuous",
        "Solved centrally; open for local agents",
        ("equal", "uncoordinated", "load-proportional"),
        ("oracle", "ppo", "ppo-local", "formula", "random"),
    ),
    "Queues": Entry(
        "Continuous",
        "Open for all; the gap may be small",
        ("equal", "equal-sinr", "mlwdf", "triage"),
        ("ppo", "random"),
    ),
    "Handover": Entry(
        "Discrete",
        "Solved, and nearly by stock RL",
        ("a3", "a3-tuned", "strongest", "midpoint"),
        ("oracle", "random"),
        MANY_EPISODES,
    ),
}


class Case(NamedTuple):
    """One benchmark. An agent is a built-in name, "formula", or a name from `stock_runs` or `our_runs`."""

    task: str
    agents: tuple[str, ...]
    settings: dict[str, Any] = {}  # noqa: RUF012
    episodes: int = EPISODES


def stock_runs(task: str) -> dict[str, Path]:
    """The folders of the stock runs for a task, by their names in the tables."""
    prefix = f"{task.lower()}-"
    return {name.replace(prefix, "sb3-"): RUNS / "stock" / name for name in STOCK if name.startswith(prefix)}


def our_runs(task: str) -> dict[str, Path]:
    """The folders of our own learners' runs for a task, by the names of their files."""
    return {name: RUNS / name for name in OURS if name.startswith(f"{task.lower()}-")}


def preset_cases() -> dict[str, Case]:
    """The benchmark of each task at its defaults."""
    return {
        task: Case(task, (*entry.heuristics, *entry.others, *stock_runs(task)), episodes=entry.episodes)
        for task, entry in TASKS.items()
    }


def seed_cases() -> dict[str, Case]:
    """The benchmarks of our own learners over several training seeds, by their headings."""
    close_rivals = {"Corridor": ["load-proportional"], "Queues": ["triage"]}
    return {
        f"Our learners on {task}": Case(task, (*our_runs(task), *close_rivals.get(task, [])))
        for task in TASKS
        if our_runs(task)
    }


def other_cases(ngsim: Path | None) -> dict[str, Case]:
    """The benchmarks under other settings, by their headings."""
    trackers, corridor = ("dead-reckoning", "tracker", "learnt-tracker", "ppo"), TASKS["Corridor"].heuristics
    corridor += ("oracle", "ppo", "ppo-local")
    found = {
        "PowerLevels with 4 levels": Case("PowerLevels", ("oracle", "ppo"), {"power_levels": 4}),
        "PowerLevels with 16 levels": Case("PowerLevels", ("oracle", "ppo"), {"power_levels": 16}),
        "StaleReports with 1 m of noise and 0.1 s of delay": Case(
            "StaleReports", trackers, {"position_noise_m": 1, "position_delay_s": 0.1}
        ),
        "StaleReports with 6 m of noise and 1 s of delay": Case(
            "StaleReports", trackers, {"position_noise_m": 6, "position_delay_s": 1}
        ),
        "StaleReports under MF": Case("StaleReports", trackers, {"precoder": "mf"}),
        "StaleReports on the shipped trace": Case("StaleReports", trackers, {"trace": "stop-and-go"}),
        "Corridor of eight cells, without retraining": Case("Corridor", corridor, {"cells": 8}),
        "Corridor under MF": Case("Corridor", corridor, {"precoder": "mf"}),
        f"Queues on {MANY_EPISODES:,} episodes": Case("Queues", ("triage", "ppo"), episodes=MANY_EPISODES),
        "Queues under MF": Case("Queues", (*TASKS["Queues"].heuristics, "ppo"), {"precoder": "mf"}),
        "Handover with four cells": Case("Handover", TASKS["Handover"].heuristics, {"cells": 4}, MANY_EPISODES),
    }
    if ngsim:
        replay = {"trace": str(ngsim), "trace_start_m": 100}
        found["Highway on NGSIM I-80"] = Case("Highway", ("oracle", "ppo", "equal", "inverse-gain"), replay)
    return found


def run_case(case: Case) -> Presentation:
    warnings.simplefilter("ignore")  # The page repeats those that bear on a score.
    folders = stock_runs(case.task) | our_runs(case.task)
    sources: dict[str, Any] = {name: folders.get(name, name) for name in case.agents}
    if folder := sources.get("sb3-recurrent-ppo"):  # An LSTM is stored only in SB3's own format.
        sources["sb3-recurrent-ppo"] = sorted(folder.glob("*/model.zip"))
    if "formula" in sources:
        sources["formula"] = {"Highway": formulas.highway, "Corridor": formulas.corridor}[case.task]()
    benchmark, failures = Setup.of(f"V2I/{case.task}-v0", sources, case.episodes, 0, case.settings).run()
    raise_failures(failures)
    return benchmark


def section(heading: str, benchmark: Presentation) -> str:
    score, *others = (column for group in tables.columns(benchmark) for column in group)
    lines = [
        f"### {heading}\n",
        tables.markdown(tables.table(benchmark, [score, *(one for one in others if one.key in SHOWN)])),
    ]
    for pair, shown in zip(benchmark.result["differences"], tables.differences(benchmark)[1:], strict=True):
        if {pair["agent"], pair["rival"]} in PAIRS:
            lines.append("{} minus {} is {}, with a paired 95% interval of {}.\n".format(*shown))
    if warning := benchmark.interval_warning():
        lines.append(f"Warning: {warning}.\n")
    return "\n".join(lines)


def scores_of(benchmark: Presentation) -> dict[str, float]:
    return {row["agent"]: row[benchmark.SCORE.key] for row in benchmark.rows}


def best_heuristic(task: str, benchmark: Presentation) -> str:
    return min(TASKS[task].heuristics, key=scores_of(benchmark).get)


def overview(benchmarks: dict[str, Presentation]) -> str:
    """The README's table."""
    lines = [
        "| Task | Action | Standard heuristic | Best heuristic | Stock PPO | Model-informed `ppo` | Optimum or bound "
        "| Status |",
        "|---|---|---|---|--:|--:|---|---|",
    ]
    for task, entry in TASKS.items():
        benchmark = benchmarks[task]
        form = "{:.2%}" if task == "Queues" else "{:.3f}"
        score = {agent: form.format(value) for agent, value in scores_of(benchmark).items()}
        standard, best = entry.heuristics[0], best_heuristic(task, benchmark)
        optimum = {
            "Queues": f"Bound {form.format(benchmark.result.get('bound_loss_rate', 0))}",
            "StaleReports": f"Bound 1; `learnt-tracker` {score.get('learnt-tracker')}",
            "TwinTimescale": f"Bound 1; `oracle` {score.get('oracle')}",
        }.get(task, f"`oracle` {score.get('oracle')}")
        cells = [
            f"[{task}](docs/tasks/{task.lower()}.md)",
            entry.action,
            f"`{standard}` {score[standard]}",
            f"`{best}` {score[best]}",
            score["sb3-ppo"],
            score.get("ppo", "n/a"),
            optimum,
            entry.status,
        ]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def train_seeds() -> dict[str, list[Run]]:
    """The runs of each stock baseline and each of our own learners, with the seeds from 0 on."""
    files = {f"stock/{name}": path for name, path in STOCK.items()} | OURS
    jobs = {
        RUNS / name / f"seed{seed}": assemble(path, None, {"seed": seed})
        for name, path in files.items()
        for seed in range(TRAINING_SEEDS)
    }
    runs = train_all(jobs)
    return {name: [run for out, run in runs.items() if out.parent == RUNS / name] for name in files}


def ship_weights() -> None:
    """Train each shipped agent with seed 0, and copy its weights into the package."""
    for target in sorted(folder for folder in SHIPPED.iterdir() if folder.is_dir()):
        task, _, variant = target.name.partition("-")
        name = f"stock/{target.name}" if task == "handover" else f"{task}-ppo-{variant}".rstrip("-")
        train_all({RUNS / name / "seed0": assemble(CONFIGS / f"{name}.toml", None, {"seed": 0})})
        for file in ("policy.safetensors", "policy.json", "run.json"):
            shutil.copy(RUNS / name / "seed0" / file, target)


def budgets(runs: dict[str, list[Run]]) -> str:
    rows = [["Configuration", "Seeds", "Environment steps", "Longest run (s of one core)"]]
    for name, own in runs.items():
        longest_s = max(run.curve[-1]["cpu_s"] for run in own)
        rows.append([name, str(len(own)), f"{own[0].config.steps:,}", f"{longest_s:.0f}"])
    return tables.markdown(rows)


@click.command(help=__doc__)
@click.option("--ngsim", type=click.Path(exists=True, path_type=Path), help="An NGSIM I-80 file, to replay from 100 m.")
@click.option("--ship", is_flag=True, help="First retrain the shipped agents, and copy their weights into the package.")
def main(ngsim: Path | None, ship: bool) -> None:
    if ship:
        ship_weights()
    search = stock_search.table()
    runs = train_seeds()
    for folder in sorted(SHIPPED.glob("*-mf")):
        runs[f"{folder.name} (shipped weights)"] = [Run.read(folder)]

    others, over_seeds = other_cases(ngsim), seed_cases()
    chosen = preset_cases() | others | over_seeds
    with ProcessPoolExecutor(os.cpu_count(), multiprocessing.get_context("spawn")) as pool:
        other_physics = pool.submit(shipped.tables, ngsim)
        benchmarks = dict(zip(chosen, pool.map(run_case, chosen.values()), strict=True))
    report.write(list(benchmarks.values()), pages.ROOT / "results")

    presets = {task: benchmarks[task] for task in TASKS}
    references = {
        task: list(dict.fromkeys([entry.heuristics[0], best_heuristic(task, presets[task])]))
        + [name for name in entry.others if name == "ppo"]
        for task, entry in TASKS.items()
    }
    learning_curves.draw(presets, references, pages.ROOT / "docs/images/learning_curves.png")
    parts = [
        "## The ten tasks\n",
        *(section(task, benchmark) for task, benchmark in presets.items()),
        "## Other settings\n",
        *(section(heading, benchmarks[heading]) for heading in others),
        "### The model-informed agent on other physics\n",
        other_physics.result(),
        "## Our own learners over training seeds\n",
        *(section(heading, benchmarks[heading]) for heading in over_seeds),
        "## Training budgets\n",
        budgets(runs),
        "## The hyperparameter search\n",
        search,
        pages.machine(),
    ]
    pages.fill("docs/results.md", "\n".join(parts))
    pages.fill("README.md", overview(benchmarks))


if __name__ == "__main__":
    main()
