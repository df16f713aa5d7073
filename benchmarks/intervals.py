"""Measure how often the 95% intervals of rare events cover the long-run value, and write that into the docs.

An agent plays one large pool of episodes. Sets of episodes are drawn from the pool with replacement, so the pool's
score is exactly the long-run score of those sets.
"""

import click
import numpy as np
import pages

from v2i_agents.agent import Request, policy_for
from v2i_gym.arrays import Array
from v2i_gym.tasks.lookup import task_named
from v2i_train import rollout
from v2i_train.benchmarking import scores, tables
from v2i_train.benchmarking.presentations.handover import RegretPresentation
from v2i_train.benchmarking.presentations.queues import LossPresentation
from v2i_train.benchmarking.presentations.scheduling import SchedulingRegretPresentation

SETS, TARGET = 1000, 0.9
LOADS = {"The defaults": {}, "Density 0.02": {"density_per_m": 0.02}}
QUEUES_SIZES, HANDOVER_SIZES = (20, 60, 200), (20, 100, 150, 200, 300, 2000)
SCHEDULING_SIZES, SCHEDULING_POOL = (20, 100, 200, 400), 1500
REGRET_HEADER = ["Agent", "Episodes", "Covers", "Warned", "Covers, of the unwarned", "Either"]


def pool(env_id: str, agent: str, seeds: int, settings: dict[str, float]) -> Array:
    """(2, episodes): the score's numerator and denominator in a thousand episodes of each seed."""
    task, terms = task_named(env_id, settings), []
    policy = policy_for(agent, Request(task))
    for seed in range(seeds):
        metrics = task.metrics(rollout.seeds(seed, "benchmark", 1000))
        terms.append(metrics.score(rollout.play(task, metrics, policy).record))
    return np.concatenate(terms, axis=1)


def drawn_sets(terms: Array, episodes: int) -> list[tuple[Array, Array]]:
    """The numerators (1, episodes) and the denominators of each set."""
    rng = np.random.default_rng(episodes)
    draws = (rng.integers(terms.shape[1], size=episodes) for _ in range(SETS))
    return [(terms[:1, drawn], terms[1, drawn]) for drawn in draws]


def covering(intervals: list[list[float] | None], terms: Array) -> Array:
    truth = terms[0].sum() / terms[1].sum()
    return np.array([ends is not None and ends[0] <= truth <= ends[1] for ends in intervals])


def bootstrap_covers(sets: list[tuple[Array, Array]], terms: Array) -> Array:
    return covering([scores.interval(*one, trial) for trial, one in enumerate(sets)], terms)


def shares(*outcomes: Array) -> list[str]:
    return [f"{one.mean():.1%}" if len(one) else "n/a" for one in outcomes]


def queues() -> tuple[str, float]:
    """The table, and the least share of sets that are covered or warned of."""
    cells = [
        ["Load", "Episodes", "Bootstrap covers", "Gamma covers", "Warned", "Gamma covers, of the unwarned", "Either"]
    ]
    rates, least = [], 1.0
    for load, settings in LOADS.items():
        lost, counted = terms = pool("V2I/Queues-v0", "triage", 12, settings)
        rates.append(
            f"- {load}: {100 * lost.sum() / counted.sum():.3g}% of the packets are lost, "
            f"in {np.count_nonzero(lost):,} of the pool's {len(lost):,} episodes."
        )
        for episodes in QUEUES_SIZES:
            sets = drawn_sets(terms, episodes)
            gamma = covering([scores.gamma_interval(*one, 1) for one in sets], terms)
            warned = np.array([scores.episodes_with_event(top) < LossPresentation.ENOUGH_EPISODES for top, _ in sets])
            outcomes = bootstrap_covers(sets, terms), gamma, warned, gamma[~warned], gamma | warned
            cells.append([load, f"{episodes:,}", *shares(*outcomes)])
            least = min(least, outcomes[-1].mean())
    return "\n".join([tables.markdown(cells), *rates]), least


def regret_row(agent: str, terms: Array, episodes: int, enough_episodes: int) -> tuple[list[str], float]:
    """A row for the interval of a ratio by regret, and the share of its sets that are covered or warned of."""
    sets = drawn_sets(terms, episodes)
    with_regret = np.array([scores.episodes_with_event(top > bottom) for top, bottom in sets])
    covers = bootstrap_covers(sets, terms)
    warned = with_regret < enough_episodes
    return [agent, f"{episodes:,}", *shares(covers, warned, covers[~warned], covers | warned)], (covers | warned).mean()


def handover() -> tuple[str, float]:
    """The table, and the least share of sets that are covered or warned of."""
    cells, least = [REGRET_HEADER], 1.0
    for agent in ("dqn", "a3-tuned"):
        terms = pool("V2I/Handover-v0", agent, 20, {})
        for episodes in HANDOVER_SIZES if agent == "dqn" else HANDOVER_SIZES[:2]:
            row, either = regret_row(agent, terms, episodes, RegretPresentation.ENOUGH_EPISODES)
            cells.append(row)
            least = min(least, either)
    return tables.markdown(cells), least


def scheduling_pools(agents: tuple[str, ...]) -> dict[str, Array]:
    """As `pool`, for several agents. They share the roads, which take long to solve."""
    task = task_named("V2I/Scheduling-v0", {})
    metrics = task.metrics(rollout.seeds(0, "benchmark", SCHEDULING_POOL))
    metrics.prepare(lambda episodes: None)
    played = {agent: rollout.play(task, metrics, policy_for(agent, Request(task))) for agent in agents}
    return {agent: np.array(metrics.score(one.record)) for agent, one in played.items()}


def scheduling() -> tuple[str, float]:
    """The table, and the least share of sets that are covered or warned of."""
    cells, least = [REGRET_HEADER], 1.0
    for agent, terms in scheduling_pools(("sus", "max-weight", "contention-aware")).items():
        for episodes in SCHEDULING_SIZES:
            row, either = regret_row(agent, terms, episodes, SchedulingRegretPresentation.ENOUGH_EPISODES)
            cells.append(row)
            least = min(least, either)
    return tables.markdown(cells), least


@click.command(help=__doc__)
@click.argument("task", type=click.Choice(["queues", "handover", "scheduling"]))
def main(task: str) -> None:
    table, least = {"queues": queues, "handover": handover, "scheduling": scheduling}[task]()
    click.echo(table)
    pages.fill("docs/coverage.md", table, f"coverage on {task}")
    if least < TARGET:
        raise click.ClickException(
            f"only {least:.1%} of some sets are covered or warned of; the target is {TARGET:.0%}"
        )


if __name__ == "__main__":
    main()
