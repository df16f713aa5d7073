"""The benchmarks behind the published results: which agents play with which settings, and how they are run."""

import itertools
import multiprocessing
import os
import pickle
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import click
import pages

from v2i_agents import built_in
from v2i_agents.learnt.recipes import SHIPPED
from v2i_gym.settings.presets import name_of
from v2i_gym.tasks.lookup import task_named
from v2i_train.evaluation import report
from v2i_train.evaluation.loop import Evaluation
from v2i_train.evaluation.presentation import Presentation
from v2i_train.evaluation.run import Setup
from v2i_train.evaluation.suite import protocol
from v2i_train.evaluation.suite.protocol import BEST, STANDARD, STOCK

TASKS = {name_of(env_id): task for env_id, task in protocol.TASKS.items()}
KEPT = pages.ROOT / "results" / "kept"
# Stock PPO on Highway for ten times the steps, with its file's learning rate and with a tenth of that.
LONG_RUNS = {"long-ppo-0.003": 0.003, "long-ppo-0.0003": 0.0003}
JOINT = "JointScheduling"
EQUAL_POWER = "sus with equal power"
SCHEDULERS = ("ppo", "contention-aware", "max-weight", "sus")
OPTIONS = {EQUAL_POWER: {"near": 0}}
JOINT_SEEDS = [SHIPPED / "jointscheduling", *(pages.ROOT / f"scripts/weights/jointscheduling-seed{n}" for n in (1, 2))]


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
    for period_s in (6e-3, 10e-3) if ngsim else ():
        recorded = {"trace": str(ngsim), "trace_start_m": 100, "period_s": period_s, "deadline_s": period_s}
        cases[f"JointScheduling on NGSIM I-80, with {1e3 * period_s:g} ms"] = case(JOINT, SCHEDULERS, 40, **recorded)
    return cases


def physics_cases() -> dict[str, Case]:
    """The model-informed agent with each precoder and two numbers of antennas."""
    cases = {}
    for task in "Snapshot", "Highway", "Packets", "MixedQoS", "TwinTimescale", "StaleReports":
        agents = ("ppo", "tracker") if task == "StaleReports" else ("ppo",)
        for precoder, antennas in itertools.product(("zf", "mf"), (300, 128)):
            name = f"{task} under {precoder.upper()} with {antennas} antennas"
            cases[name] = case(task, agents, precoder=precoder, antennas=antennas)
    return cases


def ngsim_cases(path: Path) -> dict[str, Case]:
    return {
        f"{task} on NGSIM I-80": case(task, ("ppo", TASKS[task].best, "equal"), 20, trace=str(path), trace_start_m=100)
        for task in ("Highway", "Fading")
    }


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
