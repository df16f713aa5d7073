"""Measure how often the 95% interval of a loss rate covers the long-run rate, and write that into docs/benchmark.md.

`triage` runs one large pool of Queues episodes at each load. Sets of episodes are drawn from the pool with
replacement, so the pool's loss rate is exactly the long-run rate of those sets.
"""

import click
import numpy as np
import pages

from v2i_gym.arrays import Array
from v2i_train import rollout
from v2i_train.benchmarking import scores, tables
from v2i_train.benchmarking.presentation import ENOUGH_EPISODES
from v2i_train.benchmarking.run import Setup

POOL_SEEDS, EPISODES_PER_SEED = 12, 1000
SETS = 1000
LOADS = {"The defaults": {}, "Density 0.02": {"density_per_m": 0.02}}
SET_SIZES = (20, 60, 200)
TARGET = 0.9
HEADER = ["Load", "Episodes", "Bootstrap covers", "Gamma covers", "Warned", "Gamma covers, of the unwarned", "Either"]


def losses_of(settings: dict[str, float], seed: int) -> tuple[Array, Array]:
    """The packets lost, and those that count, in each episode. The bound is not worked out."""
    setup = Setup.of("V2I/Queues-v0", ["triage"], EPISODES_PER_SEED, seed, settings)
    metrics = setup.task.metrics(rollout.seeds(seed, "benchmark", EPISODES_PER_SEED))
    return metrics.score(rollout.play(setup.task, metrics, setup.groups["triage"][0].policy).record)


def trials(lost: Array, counted: Array, episodes: int) -> Array:
    """(3, sets): whether the bootstrap interval covers, whether the gamma interval does, and whether it warns."""
    rng, rate, outcomes = np.random.default_rng(episodes), lost.sum() / counted.sum(), []
    for trial in range(SETS):
        drawn = rng.integers(len(lost), size=episodes)
        losses, packets = lost[None, drawn], counted[drawn]
        intervals = scores.interval(losses, packets, trial), scores.gamma_interval(losses, packets, 1)
        covers = [ends is not None and ends[0] <= rate <= ends[1] for ends in intervals]
        outcomes.append([*covers, scores.episodes_with_event(losses) < ENOUGH_EPISODES])
    return np.array(outcomes).T


def share(outcomes: Array) -> str:
    return f"{outcomes.mean():.1%}" if len(outcomes) else "n/a"


@click.command(help=__doc__)
def main() -> None:
    cells, rates, least = [HEADER], [], 1.0
    for load, settings in LOADS.items():
        lost, counted = np.concatenate([losses_of(settings, seed) for seed in range(POOL_SEEDS)], axis=1)
        rates.append(
            f"- {load}: {100 * lost.sum() / counted.sum():.3g}% of the packets are lost, "
            f"in {np.count_nonzero(lost):,} of the pool's {len(lost):,} episodes."
        )
        for episodes in SET_SIZES:
            bootstrap, gamma, warned = trials(lost, counted, episodes)
            shares = map(share, [bootstrap, gamma, warned, gamma[~warned], gamma | warned])
            cells.append([load, f"{episodes:,}", *shares])
            least = min(least, (gamma | warned).mean())
            click.echo("  ".join(cells[-1]))
    pages.fill("docs/benchmark.md", "\n".join([tables.markdown(cells), *rates]))
    if least < TARGET:
        raise click.ClickException(
            f"only {least:.1%} of some sets are covered or warned of; the target is {TARGET:.0%}"
        )


if __name__ == "__main__":
    main()
