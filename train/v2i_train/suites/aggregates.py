"""Aggregates of normalised scores over tasks, after Agarwal et al., "Deep Reinforcement Learning at the Edge of the
Statistical Precipice" (2021). Each task has the same weight, whatever its number of training seeds.
"""

from collections.abc import Sequence

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.tasks.metrics import Terms
from v2i_train.benchmarking.scores import RESAMPLES

BATCH = 100  # The resamples that are drawn at once.


def pooled(by_task: Sequence[Array]) -> tuple[Array, Array]:
    """From each task's scores (..., seeds): all of them (..., entries), and their weights, which sum to 1."""
    weights = [np.full(scores.shape[-1], 1 / (len(by_task) * scores.shape[-1])) for scores in by_task]
    return np.concatenate(by_task, axis=-1), np.concatenate(weights)


def mean(scores: Array, weights: Array) -> Array:
    return np.asarray(scores @ weights)


def iqm(scores: Array, weights: Array) -> Array:
    """The interquartile mean: that of the middle half by weight. An entry at either end of it counts in part."""
    order = scores.argsort(axis=-1)
    ends = weights[order].cumsum(axis=-1)
    within = ends.clip(0.25, 0.75) - (ends - weights[order]).clip(0.25, 0.75)
    return np.asarray((np.take_along_axis(scores, order, axis=-1) * within).sum(axis=-1) / 0.5)


def resampled(terms: Terms, seed: int) -> Array:
    """(resamples, seeds): one task's normalised scores, with its episodes and its training seeds drawn anew.

    The terms are the agent's costs (seeds, episodes) and the optimum's (episodes,). With one `seed`, every method gets
    the same episodes.
    """
    costs, least = terms
    episode_rng, seed_rng = (np.random.default_rng([seed, stream]) for stream in range(2))
    batches = []
    for _ in range(RESAMPLES // BATCH):
        counts = episode_rng.multinomial(len(least), np.full(len(least), 1 / len(least)), BATCH)
        with np.errstate(invalid="ignore"):  # On Queues, a resample may hold no loss at all.
            scores = (counts @ least)[:, None] / (counts @ costs.T)
        batches.append(np.take_along_axis(scores, seed_rng.integers(len(costs), size=scores.shape), axis=1))
    return np.concatenate(batches)


def intervals(by_task: Sequence[Terms], seeds: Sequence[int]) -> dict[str, list[float] | None]:
    """The 95% intervals of both aggregates, by a percentile bootstrap that is stratified by task."""
    if min(len(least) for _, least in by_task) < 2:
        return {"iqm_interval": None, "mean_interval": None}
    scores, weights = pooled([resampled(terms, seed) for terms, seed in zip(by_task, seeds, strict=True)])
    scores = scores[np.isfinite(scores).all(axis=1)]
    return {
        f"{aggregate.__name__}_interval": np.percentile(aggregate(scores, weights), [2.5, 97.5]).tolist()
        for aggregate in (iqm, mean)
    }
