"""Train every experiment in configs/, benchmark the agents, and write docs/results.md. Finished runs are reused."""

import os
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import click
import pages
import shipped

from v2i_agents.recipes import SHIPPED
from v2i_train.benchmarking import report, tables
from v2i_train.benchmarking.presentation import Presentation
from v2i_train.benchmarking.run import Setup, raise_failures
from v2i_train.training import assemble
from v2i_train.training.folder import Run

RUNS = pages.ROOT / "runs" / "results"
EPISODES = 200
MANY_EPISODES = 2000  # On the queues, the best two agents are too close for fewer.
SEEDS = {"ppo": 5, "ppo-local": 5, "sac": 3, "td3": 3, "ppo-mlp": 3}  # Any other learner has one.
SHORT = ("interval", "outage_rate", "ratio_to_bound")  # Beside the score.


class Entry(NamedTuple):
    """A task, with its words in the README, its experiments' prefix, and its baselines, the best first."""

    hard: str
    against: str
    status: str
    trained: str
    baselines: tuple[str, ...]


ONE_CELL = ("oracle", "inverse-gain", "equal", "random")
TASKS = {
    "Snapshot": Entry("The paper's own: ten vehicles, drawn afresh", "The optimum", "Solved", "highway", ONE_CELL),
    "Highway": Entry("Up to 30 vehicles that come and go", "The optimum", "Solved", "highway", ONE_CELL),
    "Packets": Entry("Short packets, with no standing rate", "The optimum", "Solved", "highway", ONE_CELL),
    "MixedQoS": Entry("Three kinds of demand", "The optimum", "Solved", "mixedqos", ONE_CELL),
    "TwinTimescale": Entry(
        "Bandwidth has a price, and lasts a second",
        "The optimum in hindsight",
        "Nearly solved",
        "twintimescale",
        ("oracle", "dinkelbach", "equal", "random"),
    ),
    "StaleReports": Entry(
        "Positions are late and noisy",
        "The optimum for the true positions",
        "**Open**",
        "stalereports",
        ("dead-reckoning", "oracle", "equal", "random"),
    ),
    "Corridor": Entry(
        "Cells interfere, and hand over",
        "The joint optimum",
        "Solved centrally; **open** for local agents",
        "corridor",
        ("oracle", "load-proportional", "uncoordinated", "equal", "random"),
    ),
    "Queues": Entry(
        "Packets wait, so actions change the future",
        "A bound that sees the future",
        "**Open**",
        "queues",
        ("triage", "mlwdf", "equal-sinr", "equal", "random"),
    ),
}
PAIRS = ({"ppo", "dead-reckoning"}, {"ppo-local", "load-proportional"}, {"ppo", "triage"})


def train(config: Path, seed: int) -> Run:
    out = RUNS / config.stem / f"seed{seed}"
    run = Run.read(out)
    if run is not None and run.finished:
        run.check_same(assemble(config, None, {"seed": seed}), out)
    else:
        command = ["train", str(config), "--seed", str(seed), "--out", str(out), "--resume"]
        done = subprocess.run([sys.executable, "-m", "v2i_train", *command], stderr=subprocess.PIPE, text=True)
        if done.returncode:
            raise click.ClickException(done.stderr)
    return Run.read(out)


def compare(name: str, learners: list[str], episodes: int = EPISODES, **settings: Any) -> Presentation:
    entry = TASKS[name]
    agents = {label: RUNS / f"{entry.trained}-{label}" for label in learners} | {
        baseline: baseline for baseline in entry.baselines
    }
    benchmark, failures = Setup.of(f"V2I/{name}-v0", agents, episodes, 0, settings).run()
    raise_failures(failures)
    tables.show(benchmark)
    return benchmark


def section(heading: str, benchmark: Presentation) -> str:
    score, *others = tables.columns(benchmark)[0]
    lines = [
        f"## {heading}\n",
        tables.markdown(tables.table(benchmark, [score, *(one for one in others if one.key in SHORT)])),
    ]
    for first, second, difference, interval in tables.differences(benchmark)[1:]:
        if {first, second} in PAIRS:
            lines.append(f"`{first}` minus `{second}` is {difference}, with a paired 95% interval of {interval}.\n")
    if warning := benchmark.interval_warning():
        lines.append(f"Warning: {warning}.\n")
    return "\n".join(lines)


def choosing(benchmarks: dict[str, Presentation]) -> str:
    """The README's table."""
    lines = ["| Task | What is hard | Scored against | Best baseline | `ppo` | Status |", "|---|---|---|--:|--:|---|"]
    for name, entry in TASKS.items():
        result, key = benchmarks[name].result, benchmarks[name].SCORE.key
        shown = "{:.2%} lost" if key == "loss_rate" else "{:.3f}"
        scores = {row["agent"]: shown.format(row[key]) for row in result["agents"]}
        against = f"{entry.against}: {shown.format(result['bound_loss_rate'])}" if key == "loss_rate" else entry.against
        learnt = f"{scores['ppo']}; local {scores['ppo-local']}" if "ppo-local" in scores else scores["ppo"]
        task, baseline = (
            f"[`V2I/{name}-v0`](docs/tasks.md#{name.lower()})",
            f"`{entry.baselines[0]}` {scores[entry.baselines[0]]}",
        )
        lines.append(f"| {task} | {entry.hard} | {against} | {baseline} | {learnt} | {entry.status} |")
    return "\n".join(lines)


@click.command(help=__doc__)
@click.option("--ngsim", type=click.Path(exists=True, path_type=Path), help="An NGSIM I-80 file, to replay from 100 m.")
@click.option("--ship", is_flag=True, help="Copy each shipped agent's run with seed 0 into the package.")
def main(ngsim: Path | None, ship: bool) -> None:
    warnings.filterwarnings("ignore", "on some steps")
    configs = {config.stem: config for config in sorted((pages.ROOT / "configs").glob("*-*.toml"))}
    jobs = [(name, seed) for name in configs for seed in range(SEEDS.get(name.partition("-")[2], 1))]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        runs = dict(zip(jobs, pool.map(lambda job: train(configs[job[0]], job[1]), jobs), strict=True))
    for name in (name for name in configs if ship and name.endswith(("-ppo", "-local", "-mf"))):
        (folder := SHIPPED / name.replace("-ppo", "")).mkdir(exist_ok=True)
        for file in ("policy.safetensors", "policy.json", "run.json"):
            shutil.copy(RUNS / name / "seed0" / file, folder)

    benchmarks = {}
    for name in TASKS:
        own = [
            stem.partition("-")[2]
            for stem in configs
            if stem.startswith(f"{name.lower()}-") and not stem.endswith("-mf")
        ]
        benchmarks[name] = compare(name, own or ["ppo"])
    benchmarks["Corridor of eight cells, without retraining"] = compare("Corridor", ["ppo", "ppo-local"], cells=8)
    benchmarks["Corridor under MF"] = compare("Corridor", ["ppo-mf", "ppo-local-mf"], precoder="mf")
    benchmarks[f"Queues on {MANY_EPISODES:,} episodes"] = compare("Queues", ["ppo"], MANY_EPISODES)
    benchmarks["Queues under MF"] = compare("Queues", ["ppo-mf"], precoder="mf")
    if ngsim:
        benchmarks["Highway on NGSIM I-80"] = compare("Highway", ["ppo"], trace=str(ngsim), trace_start_m=100)
    report.write(list(benchmarks.values()), pages.ROOT / "results")

    costs = [["Experiment", "Steps", "Longest run (s of one core)"]]
    for name in configs:
        longest_s = max(run.curve[-1]["cpu_s"] for (stem, _), run in runs.items() if stem == name)
        costs.append([name, f"{runs[name, 0].config.steps:,}", f"{longest_s:.0f}"])
    parts = [section(*item) for item in benchmarks.items()]
    parts += ["## The shipped agent on other physics\n", shipped.tables(ngsim), "## Training\n", tables.markdown(costs)]
    pages.fill("docs/results.md", "\n".join([*parts, pages.machine()]))
    pages.fill("README.md", choosing(benchmarks))


if __name__ == "__main__":
    main()
