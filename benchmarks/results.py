"""Train every shipped experiment, benchmark every agent, and write docs/results.md. Finished runs are reused."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import click
import pages

import v2i_train
from v2i_agents.weights import SHIPPED
from v2i_gym.settings.presets import PRESETS
from v2i_train.benchmarking import report, tables
from v2i_train.training.folder import Run

RUNS = pages.ROOT / "runs" / "results"
CLASSICAL = ("oracle", "dinkelbach", "dead-reckoning", "inverse-gain", "equal", "random")
EPISODES = 200


def train(config: Path, seed: int) -> Run:
    out = RUNS / config.stem / f"seed{seed}"
    command = ["train", str(config), "--seed", str(seed), "--out", str(out), "--resume"]
    subprocess.run([sys.executable, "-m", "v2i_train", *command], check=True, stderr=subprocess.PIPE)
    run = Run.read(out)
    assert run is not None
    return run


def compare(env_id: str, agents: dict[str, Any], **settings: Any) -> dict[str, Any]:
    result = v2i_train.benchmark(env_id, agents, episodes=EPISODES, settings=settings)
    tables.show(result)
    return result


def section(result: dict[str, Any]) -> str:
    text = report.markdown(result)
    rivals = {"V2I/StaleReports-v0": ("dead-reckoning", "oracle"), "V2I/TwinTimescale-v0": ("oracle", "dinkelbach")}
    header, *pairs = tables.differences(result)
    chosen = [pair for pair in pairs for rival in rivals.get(result["env"], ()) if {*pair[:2]} == {"ppo", rival}]
    return text + ("\n" + tables.markdown([header, *chosen]) if chosen else "")


def headline(results: list[dict[str, Any]]) -> str:
    names = ("oracle", "ppo", "dead-reckoning", "equal")
    rows = [{row["agent"]: row for row in result["agents"]} for result in results]
    cells = [
        [result["env"], *(f"{row[name]['ratio_to_optimal']:.3f}" for name in names)]
        for result, row in zip(results, rows, strict=True)
    ]
    outage = max(row[name]["outage_rate"] for row in rows for name in names)
    return f"{tables.markdown([['Task', *names], *cells])}\nThe highest outage rate among these is {100 * outage:.2g}%."


@click.command(help=__doc__)
@click.option("--ngsim", type=click.Path(exists=True, path_type=Path), help="An NGSIM I-80 file, to replay from 100 m.")
@click.option("--ship", is_flag=True, help="Copy each task's PPO run with seed 0 into the package.")
def main(ngsim: Path | None, ship: bool) -> None:
    configs = sorted((pages.ROOT / "configs").glob("*-*.toml"))
    jobs = [(config, seed) for config in configs for seed in range(5 if config.stem.endswith("-ppo") else 3)]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        runs = list(pool.map(lambda job: train(*job), jobs))
    experiments = {run.config.name: run.config for run in runs}
    if ship:
        for name in (name for name in experiments if name.endswith("-ppo")):
            (folder := SHIPPED / name.removesuffix("-ppo")).mkdir(exist_ok=True)
            for file in ("policy.safetensors", "policy.json", "run.json"):
                shutil.copy(RUNS / name / "seed0" / file, folder)

    results = []
    for env_id in PRESETS:
        agents: dict[str, Any] = {
            name.split("-", 1)[1]: RUNS / name for name, one in experiments.items() if one.env == env_id
        }
        agents |= {name: name for name in CLASSICAL}
        slow = {"dinkelbach": agents.pop("dinkelbach")} if "Mixed" in env_id else None
        results.append(compare(env_id, agents))
        if slow:
            results.append(compare(env_id, {"oracle": "oracle", **slow}, episode_steps=10))
    if ngsim:
        agents = {"ppo": RUNS / "highway-ppo"} | {name: name for name in CLASSICAL}
        results.append(compare("V2I/Highway-v0", agents, trace=str(ngsim), trace_start_m=100))
        results[-1]["settings"]["trace"] = ngsim.name
    report.write(results, pages.ROOT / "results")

    pages.fill("README.md", headline([result for result in results if not result["settings"]]))
    costs = [["Experiment", "Steps", "Longest run (s of one core)"]] + [
        [name, f"{config.steps:,}", f"{max(run.curve[-1]['cpu_s'] for run in runs if run.config.name == name):.0f}"]
        for name, config in experiments.items()
    ]
    pages.fill(
        "docs/results.md", "\n".join([*map(section, results), "## Training\n", tables.markdown(costs), pages.machine()])
    )


if __name__ == "__main__":
    main()
