"""Scheduling's speed against Queues', the time to solve its published roads, and the memory of a benchmark.

Run as a script, it also checks that another seed of the error table leaves the published figures nearly as they are.
PARTS are what to run; by default, all.
"""

import subprocess
import sys
import time
from functools import partial
from unittest import mock

import click
from timers import in_turn, single, vector

import v2i_train
from v2i_gym.solvers import roads
from v2i_gym.tasks.lookup import task_named
from v2i_train import rollout
from v2i_train.evaluation.suite import protocol

SCHEDULING, QUEUES = "V2I/Scheduling-v0", "V2I/Queues-v0"
EPISODES = protocol.TASKS[SCHEDULING].episodes
MOST_CHANGE_OF_OPTIMUM = 0.01  # As a share of it.
MOST_CHANGE_OF_RATIO = 0.01
Row = tuple[str, float]


def speeds() -> list[Row]:
    rows = []
    for form, timer in ("Single", single), ("256 environments", partial(vector, num_envs=256)):
        seconds = in_turn({env_id: timer(env_id) for env_id in (SCHEDULING, QUEUES)}, rounds=25)
        rows.append((f"{form}: Scheduling, steps a second", 1 / seconds[SCHEDULING]))
        rows.append((f"{form}: Scheduling, speed over Queues', with resets", seconds[QUEUES] / seconds[SCHEDULING]))
    return rows


def solving() -> list[Row]:
    metrics = task_named(SCHEDULING, {}).metrics(rollout.seeds(protocol.SEED, "benchmark", EPISODES))
    began = time.process_time()
    metrics.prepare(lambda episodes: None)
    solving_s = time.process_time() - began

    began = time.process_time()
    v2i_train.suite(tasks=protocol.DEFAULT_TASKS)
    suite_s = time.process_time() - began
    return [
        ("Solving the published roads: seconds", solving_s),
        ("Solving the published roads: time over the suite's, of the other eleven tasks", solving_s / suite_s),
    ]


def peak_megabytes(episodes: int) -> float:
    """The most resident memory of a fresh process that benchmarks the oracle and the two published heuristics."""
    published = protocol.TASKS[SCHEDULING]
    # A child's ru_maxrss would start at its parent's; Linux's high-water mark does not.
    code = f"""
import re, v2i_train
v2i_train.benchmark({SCHEDULING!r}, ["oracle", {published.best!r}, {published.standard!r}], episodes={episodes})
print(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e6)
"""
    return float(subprocess.check_output([sys.executable, "-W", "ignore", "-c", code]))


def memory() -> list[Row]:
    if sys.platform != "linux":
        return []
    published_mb = peak_megabytes(EPISODES)
    return [
        (f"A benchmark of {EPISODES} episodes: peak resident MB", published_mb),
        (f"The same, over that of {EPISODES // 10} episodes", published_mb / peak_megabytes(EPISODES // 10)),
    ]


def measure() -> list[Row]:
    return speeds() + solving() + memory()


def another_seed() -> list[Row]:
    """Play the published episodes with two seeds of the error table, for the optimum and for the agents alike."""
    agent = protocol.TASKS[SCHEDULING].learner
    optima, ratios = [], []
    for seed in roads.SEED, roads.SEED + 1:
        with mock.patch.object(roads, "SEED", seed):
            result = v2i_train.benchmark(SCHEDULING, agent, episodes=EPISODES, seed=protocol.SEED)
        optima.append(result["optimal_loss_rate"])
        ratios.append(result["agents"][0]["ratio_to_optimal"])
        print(f"Seed {seed} of the error table: the optimum loses {optima[-1]:.4%}, and {agent} has {ratios[-1]:.4f}")

    change_of_optimum = abs(optima[1] / optima[0] - 1)
    change_of_ratio = abs(ratios[1] - ratios[0])
    if change_of_optimum > MOST_CHANGE_OF_OPTIMUM or change_of_ratio > MOST_CHANGE_OF_RATIO:
        raise click.ClickException(
            f"the optimum changes by {change_of_optimum:.2%} and the ratio by {change_of_ratio:.4f}; the targets are "
            f"{MOST_CHANGE_OF_OPTIMUM:.0%} and {MOST_CHANGE_OF_RATIO}"
        )
    return [
        ("Another seed of the error table: change of optimal_loss_rate (%)", 100 * change_of_optimum),
        (f"Another seed of the error table: change of {agent}'s ratio", change_of_ratio),
    ]


PARTS = {"speed": speeds, "solving": solving, "memory": memory, "seed": another_seed}


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    for part in parts or PARTS:
        for name, value in PARTS[part]():
            print(f"{name}: {value:.3g}", flush=True)


if __name__ == "__main__":
    main()
