"""Aggregates of normalised scores over tasks, after Agarwal et al., "Deep Reinforcement Learning at the Edge of the
Statistical Precipice" (2021). Each task has the same weight, whatever its number of training seeds.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.tasks.metrics import Terms
from v2i_train.evaluation.scores import RESAMPLES, central_95, effective_episodes, student_t, widening

Aggregate = Callable[[Array, Array], Array]  # From scores and their weights.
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


def intervals(by_task: Sequence[Terms], seed: int) -> dict[str, list[float] | None]:
    """The 95% intervals of both aggregates, over the episodes and the training seeds.

    Each task's terms are the agent's costs (training seeds, episodes) and the optimum's (episodes,). The tasks are not
    independent: their first episodes have the same traffic, and their first runs may have the same training seed, and
    so on. So an episode is resampled, and a training seed left out, on all tasks at once. Each task's spread is widened
    for its own effective number of episodes.
    """
    rng = np.random.default_rng(seed)
    scores = [least.sum() / costs.sum(axis=1) for costs, least in by_task]
    by_resample = _with_resampled_episodes(by_task, rng)
    resampled, weights = pooled([_widened(drawn, *terms) for drawn, terms in zip(by_resample, by_task, strict=True)])
    resampled = resampled[np.isfinite(resampled).all(axis=1)]
    ranks = rng.permutation(len(resampled))

    found: dict[str, list[float] | None] = {}
    for aggregate in (iqm, mean):
        values = aggregate(resampled, weights)
        for training_seeds in {len(one) for one in scores} - {1}:
            values += _jackknife_error(aggregate, scores, training_seeds) * student_t(training_seeds, ranks)
        low, high = central_95(values)
        ceiling = max(1.0, float(aggregate(*pooled(scores))))  # Rounding can put an optimal method just above 1.
        found[f"{aggregate.__name__}_interval"] = [max(low, 0.0), min(high, ceiling)]
    return found


def _with_resampled_episodes(by_task: Sequence[Terms], rng: np.random.Generator) -> list[Array]:
    """For each task, its normalised scores (resamples, training seeds). All tasks get the same resampled episodes."""
    # A task with more episodes shares only its first ones, so each stretch between two lengths is resampled apart.
    ends = sorted({0, *(len(least) for _, least in by_task)})
    stretches = [end - start for start, end in itertools.pairwise(ends)]
    batches: list[list[Array]] = [[] for _ in by_task]
    for _ in range(RESAMPLES // BATCH):
        times_drawn = np.hstack([_times_drawn(size, rng) for size in stretches])
        for own_batches, (costs, least) in zip(batches, by_task, strict=True):
            counts = times_drawn[:, : len(least)]
            with np.errstate(invalid="ignore", divide="ignore"):  # A resample may hold no loss at all.
                own_batches.append((counts @ least)[:, None] / (counts @ costs.T))
    return [np.concatenate(own_batches) for own_batches in batches]


def _widened(drawn: Array, costs: Array, least: Array) -> Array:
    """A task's resampled normalised scores, widened as the ratios behind them are in the task's own interval."""
    ratios = costs.sum(axis=1) / least.sum()
    with np.errstate(divide="ignore"):
        deviations = 1 / drawn - ratios
    widened = ratios + widening(effective_episodes(costs.mean(axis=0), least)) * deviations
    return np.asarray(1 / np.maximum(widened, np.minimum(ratios, 1)))


def _times_drawn(episodes: int, rng: np.random.Generator) -> Array:
    """(BATCH, episodes): how often each episode is in each resample."""
    resamples = rng.integers(episodes, size=(BATCH, episodes))
    return np.array([np.bincount(drawn, minlength=episodes) for drawn in resamples], float)


def _jackknife_error(aggregate: Aggregate, scores: list[Array], training_seeds: int) -> float:
    """The aggregate's standard error from the tasks that have so many training seeds, by leaving out each in turn."""
    without_each = []
    for left_out in range(training_seeds):
        remaining = [np.delete(one, left_out) if len(one) == training_seeds else one for one in scores]
        without_each.append(aggregate(*pooled(remaining)))
    return math.sqrt((training_seeds - 1) * np.var(without_each))
