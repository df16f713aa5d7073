"""Measure how often the 95% intervals cover the long-run value, and write that into docs/data/coverage.csv.

Agents play one large pool of episodes. Sets of episodes are drawn from the pool with replacement, so the pool's score
is exactly the long-run score of those sets. CASES are some of the names in that file's first column; by default, all.
"""

import csv
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from v2i_agents.agent import Request, policy_for
from v2i_gym.arrays import Array
from v2i_gym.settings.presets import full_id
from v2i_gym.tasks.lookup import task_named
from v2i_train import rollout
from v2i_train.evaluation import scores, tables
from v2i_train.evaluation.suite.protocol import TASKS

SETS, TARGET = 1000, 0.9
RESAMPLES = 500  # A quarter of a benchmark's, to save time. It makes the ends a little noisier.
TABLE = Path(__file__).parents[1] / "docs/data/coverage.csv"


class Case(NamedTuple):
    """A task, the agents that play its pool, and the sizes of the sets. The two agents are also compared."""

    task: str
    settings: dict[str, Any]
    agents: tuple[str, str]
    pool_size: int
    set_sizes: tuple[int, ...] = (20, 100, 400)


SCHEDULERS = ("sus", "contention-aware")
CASES = {
    "scheduling-5": Case("Scheduling", {"vehicles": 5}, SCHEDULERS, 2500),
    "scheduling-8": Case("Scheduling", {"vehicles": 8}, SCHEDULERS, 1500),
    "jointscheduling": Case("JointScheduling", {}, SCHEDULERS, 2000, (5, 20, 100, 200)),
    "queues": Case("Queues", {}, ("equal", "triage"), 4000, (5, 10, 20, 100, 400)),
    "queues-light": Case("Queues", {"density_per_m": 0.02}, ("equal", "triage"), 4000, (20, 100, 200)),
    "handover": Case("Handover", {}, ("a3-tuned", "location-aware"), 10_000, (20, 100)),
    "highway": Case("Highway", {}, ("equal", "fractional"), 2000, (5, 20)),
    "mixedqos": Case("MixedQoS", {}, ("equal", "required-sinr"), 2000, (20, 50, 100)),
    "twintimescale": Case("TwinTimescale", {}, ("scaled-bandwidth", "oracle"), 2000, (20, 100, 200)),
}


def play(case: Case) -> dict[str, Array]:
    """For each agent, (2, episodes): the numerator and the denominator of its score in each episode of the pool."""
    task = task_named(case.task, case.settings)
    metrics = task.metrics(rollout.seeds(0, "benchmark", case.pool_size))
    if case.task == "Scheduling":  # The agents share the roads, which take long to solve.
        metrics.prepare(lambda episodes: None)
    if case.task == "JointScheduling":
        metrics.leave_out_bound()
    played = {agent: rollout.play(task, metrics, policy_for(agent, Request(task))) for agent in case.agents}
    return {agent: np.array(metrics.score(one.record)) for agent, one in played.items()}


def pool(name: str, folder: Path) -> dict[str, Array]:
    """A case's pool, which is played only if the folder does not hold it yet."""
    path = folder / f"{name}.npz"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        np.savez(path, **play(CASES[name]))
    return dict(np.load(path))


def interval(case: Case, terms: Array, is_difference: bool, seed: int) -> list[float] | None:
    """The interval that a benchmark gives for these episodes' terms, if it had enough episodes to give any."""
    numerators, denominators = terms[:1], terms[1]
    if case.task in ("Queues", "JointScheduling") and not is_difference:
        return scores.gamma_interval(numerators, denominators, highest_rate=1)
    ends = scores.interval(numerators, denominators, seed)
    return None if ends is None or math.isclose(*ends) else ends


def coverage(case: Case, terms: Array, episodes: int, is_difference: bool) -> dict[str, float]:
    """The share of the sets that have an interval, and the share of those intervals that cover the pool's value."""
    truth = terms[0].sum() / terms[1].sum()
    rng = np.random.default_rng(episodes)
    covered, effective = [], []
    for seed in range(SETS):
        drawn = terms[:, rng.integers(terms.shape[1], size=episodes)]
        if ends := interval(case, drawn, is_difference, seed):
            covered.append(ends[0] <= truth <= ends[1])
            effective.append(scores.effective_episodes(*drawn))
    return {
        "long_run_value": float(f"{truth:.4g}"),
        "median_effective_episodes": round(float(np.median(effective)), 1),
        "share_with_interval": len(covered) / SETS,
        "coverage": round(float(np.mean(covered)), 3),
    }


def rows_of(name: str, by_agent: dict[str, Array]) -> Iterator[dict[str, Any]]:
    """A row for each agent and size of the sets, and the same for one paired difference."""
    case = CASES[name]
    rival, agent = case.agents
    difference = np.array([by_agent[agent][0] - by_agent[rival][0], by_agent[agent][1]])
    measured = {one: by_agent[one] for one in case.agents} | {f"{agent} minus {rival}": difference}
    for label, terms in measured.items():
        for episodes in case.set_sizes:
            is_withheld = episodes < TASKS[full_id(case.task)].fewest_episodes
            row = {"case": name, "pool": terms.shape[1], "agent": label, "episodes": episodes, "withheld": is_withheld}
            yield row | coverage(case, terms, episodes, is_difference=label not in case.agents)


@click.command(help=__doc__)
@click.argument("cases", nargs=-1, type=click.Choice(list(CASES)))
@click.option(
    "--pools",
    type=click.Path(path_type=Path),
    default=Path(__file__).parents[1] / "results" / "pools",
    help="Where the played pools are kept. Empty it after a change to a task or an agent.",
)
def main(cases: tuple[str, ...], pools: Path) -> None:
    scores.RESAMPLES = RESAMPLES
    cases = cases or tuple(CASES)
    measured = [row for name in cases for row in rows_of(name, pool(name, pools))]
    click.echo(tables.csv_text(measured))

    earlier = csv.DictReader(TABLE.read_text("utf-8").splitlines()) if TABLE.exists() else []
    rows = measured + [row for row in earlier if row["case"] not in cases]
    rows.sort(key=lambda row: list(CASES).index(row["case"]))
    with TABLE.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)

    least = min(row["coverage"] for row in measured if not row["withheld"])
    if least < TARGET:
        raise click.ClickException(f"some intervals cover only {least:.1%}; the target is {TARGET:.0%}")


if __name__ == "__main__":
    main()
