"""Measure how often the suite's 95% intervals cover the long-run value with three training seeds.

Stock PPO plays the published episodes, which share their traffic between the tasks, as every suite's do. They are the
pool from which each trial draws its episodes. A simulated training seed multiplies the agent's cost above the optimum's
by a log-normal factor. The figures go into docs/data/coverage-suite.csv.
"""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from v2i_agents.learnt.recipes import SHIPPED
from v2i_gym import files
from v2i_gym.arrays import Array
from v2i_gym.settings.presets import name_of
from v2i_gym.tasks.metrics import Terms
from v2i_train.evaluation import scores, tables
from v2i_train.evaluation.run import Setup
from v2i_train.evaluation.suite import aggregates, protocol

TRIALS, TRAINING_SEEDS, TARGET = 500, 3, 0.9
RESAMPLES = 500  # A quarter of a suite's, to save time. It makes the ends a little noisier.
POPULATION = 20_000  # So many training seeds stand for all.
SHARED_EPISODES = 200
ONE_TASK = ["V2I/Highway-v0"]
FOUR_TASKS = [*ONE_TASK, "V2I/Packets-v0", "V2I/MixedQoS-v0", "V2I/StaleReports-v0"]


class Seeds(NamedTuple):
    """How training seeds differ: the standard deviation of the log factor, and its correlation between tasks."""

    spread: float
    correlation: float

    def factors(self, rng: np.random.Generator, tasks: int, count: int) -> Array:
        common = rng.normal(size=count)
        own = rng.normal(size=(tasks, count))
        return np.exp(self.spread * (self.correlation**0.5 * common + (1 - self.correlation) ** 0.5 * own))


CASES = {
    "By 2%": Seeds(0.02, 0.0),
    "By 20%, independently on each task": Seeds(0.2, 0.0),
    "By 20%, alike on all tasks": Seeds(0.2, 1.0),
}


def pool(env_id: str) -> Terms:
    """In each published episode, the cost of stock PPO's first seed above the optimum's, and the optimum's."""
    agent = {"agent": SHIPPED / "stock" / f"{name_of(env_id).lower()}-ppo/seed0"}
    benchmark, _ = Setup.of(env_id, agent, protocol.TASKS[env_id].episodes, protocol.SEED, {}).run()
    (costs,), least = benchmark.ratio_terms["agent"]
    return costs - least, least


def trial(pools: list[Terms], factors: Array, rng: np.random.Generator) -> list[Terms]:
    """The terms of one suite. Its first episodes are the same on every task."""
    shared = rng.integers(SHARED_EPISODES, size=SHARED_EPISODES)
    by_task = []
    for (excess, least), task_factors in zip(pools, factors, strict=True):
        drawn = shared
        if len(least) > SHARED_EPISODES:
            drawn = np.r_[shared, rng.integers(SHARED_EPISODES, len(least), len(least) - SHARED_EPISODES)]
        by_task.append((least[drawn] + task_factors[:, None] * excess[drawn], least[drawn]))
    return by_task


def coverage(pools: list[Terms], seeds: Seeds) -> list[float]:
    """The shares of trials in which the intervals cover: the IQM's, the mean's, and that of the first task's score."""
    rng = np.random.default_rng(len(pools))
    excess_ratios = np.array([excess.sum() / least.sum() for excess, least in pools])
    ratios = 1 + seeds.factors(rng, len(pools), POPULATION) * excess_ratios[:, None]
    normalised = aggregates.pooled(list(1 / ratios))
    truths = aggregates.iqm(*normalised), aggregates.mean(*normalised), ratios[0].mean()
    covered = []
    for number in range(TRIALS):
        by_task = trial(pools, seeds.factors(rng, len(pools), TRAINING_SEEDS), rng)
        intervals = [*aggregates.intervals(by_task, number).values(), scores.interval(*by_task[0], number, lowest=1)]
        covered.append([low <= truth <= high for (low, high), truth in zip(intervals, truths, strict=True)])
    return list(np.mean(covered, axis=0))


def main() -> None:
    warnings.simplefilter("ignore")
    scores.RESAMPLES = aggregates.RESAMPLES = RESAMPLES
    all_tasks = list(protocol.TASKS)
    pools = {env_id: pool(env_id) for env_id in all_tasks}
    rows = []
    least = 1.0
    for name, seeds in CASES.items():
        for tasks in (ONE_TASK, FOUR_TASKS, all_tasks):
            shares = coverage([pools[env_id] for env_id in tasks], seeds)
            by_interval = dict(zip(("iqm", "mean", "one_task"), shares, strict=True))
            rows.append({"training_seeds_differ": name, "tasks": len(tasks)} | by_interval)
            least = min(least, *shares)
    table = tables.csv_text(rows).replace("\r\n", "\n")
    print(table)
    files.write(Path(__file__).parents[1] / "docs/data/coverage-suite.csv", table)
    if least < TARGET:
        raise SystemExit(f"some intervals cover only {least:.1%}; the target is {TARGET:.0%}")


if __name__ == "__main__":
    main()
