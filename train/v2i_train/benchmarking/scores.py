"""Confidence intervals for a benchmark's metrics."""

import math
import warnings
from typing import Any

import numpy as np

from v2i_gym.arrays import Array

RESAMPLES = 2000
FEW_EPISODES = 30  # With fewer, a percentile bootstrap is noticeably too narrow.


def interval(
    own: Array, denominators: Array, seed: int, rival: Array | None = None, lowest: float = -math.inf
) -> list[float] | None:
    """The 95% interval of a score or, given a rival, of the difference between the two.

    `own` and `rival` are sums of shape (training seeds, episodes), and `denominators` has the shape (episodes,).
    The episodes are bootstrapped, and both agents get the same resamples. Each agent's training seeds add an error
    from Student's t. The interval does not reach below `lowest`, the least value that the score can have.
    """
    if np.count_nonzero(denominators) < 2:
        return None
    if rival is not None and np.array_equal(own, rival):  # One agent under two names has the same training seeds too.
        return [0.0, 0.0]
    agents = [own] if rival is None else [own, rival]
    numerators = own.mean(axis=0)
    if rival is not None:
        numerators = numerators - rival.mean(axis=0)

    resampled = _bootstrapped_ratio(numerators, denominators, seed)
    rng = np.random.default_rng(seed)
    for sums in agents:
        if len(sums) > 1:
            by_seed = sums.sum(axis=1) / denominators.sum()
            standard_error = by_seed.std(ddof=1) / math.sqrt(len(by_seed))
            resampled += standard_error * student_t(len(by_seed), rng.permutation(RESAMPLES))
    low, high = central_95(resampled)
    if len(own) > 1:
        low = max(low, min(lowest, numerators.sum() / denominators.sum()))
    return [low, high]


def _bootstrapped_ratio(numerators: Array, denominators: Array, seed: int) -> Array:
    """(resamples,): the ratio of the totals, with the episodes drawn anew. It is NaN where all drawn are empty."""
    from scipy import stats  # It takes as long to import as all the rest.

    def ratio_of_totals(episodes: Array, axis: int) -> Any:
        return numerators[episodes].sum(axis=axis) / denominators[episodes].sum(axis=axis)

    bootstrap: Any = stats.bootstrap  # Some versions of SciPy's stubs lack `random_state`, which old SciPy needs.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # SciPy warns of the NaN.
        found = bootstrap(
            [np.arange(len(denominators))],
            ratio_of_totals,
            n_resamples=RESAMPLES,
            batch=100,
            method="percentile",
            random_state=seed % 2**32,
        )
    return np.asarray(found.bootstrap_distribution)


def student_t(training_seeds: int, ranks: Array) -> Array:
    """Evenly spaced quantiles of Student's t for a mean over so many training seeds, in the order of `ranks`.

    Resampling a few seeds would give far too narrow an interval, since their spread is itself so uncertain.
    """
    from scipy import stats

    return np.asarray(stats.t.ppf((ranks + 0.5) / len(ranks), training_seeds - 1))


def central_95(resampled: Array) -> tuple[float, float]:
    """The ends of the middle 95% of the resamples that have a value."""
    low, high = np.percentile(resampled[np.isfinite(resampled)], [2.5, 97.5])
    return float(low), float(high)


def gamma_interval(counts: Array, denominators: Array, highest_rate: float = math.inf) -> list[float] | None:
    """The 95% gamma interval of Fay and Feuer (1997), for the rate of an event that comes in rare bursts.

    `counts` is (training seeds, episodes), and `denominators` has the shape (episodes,). The total count is taken
    as gamma-distributed, with the variance that the episodes show. A sample tends to lack the largest bursts, so the
    upper end allows for one more as large as the largest seen. Without any event, nothing tells how large a burst can
    be, and there is no interval.
    """
    from scipy import stats

    if np.count_nonzero(denominators) < 2 or not counts.any():
        return None
    by_episode = counts.mean(axis=0)
    total, largest = by_episode.sum(), by_episode.max()
    residuals = by_episode - total / denominators.sum() * denominators  # The delta method, for a ratio of totals.
    variance = len(denominators) * residuals.var(ddof=1)
    if len(counts) > 1:
        # The seeds' variance is itself an estimate, so it is widened from the normal quantile to Student's.
        widening = stats.t.ppf(0.975, len(counts) - 1) / stats.norm.ppf(0.975)
        variance += widening**2 * counts.sum(axis=1).var(ddof=1) / len(counts)
    variance = max(variance, total / len(counts))  # Episodes may agree by chance: this is a Poisson count's variance.

    def end(level: float, mean: float, variance: float) -> float:
        count = stats.gamma.ppf(level, mean**2 / variance, scale=variance / mean)
        return float(min(count / denominators.sum(), highest_rate))

    return [end(0.025, total, variance), end(0.975, total + largest, variance + largest**2)]


def episodes_with_event(counts: Array) -> int:
    """How many episodes have the event, under any training seed. `counts` is (training seeds, episodes)."""
    return int(counts.any(axis=0).sum())
