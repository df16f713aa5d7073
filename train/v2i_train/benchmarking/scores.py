"""Confidence intervals for a benchmark's metrics."""

import math
import warnings
from typing import Any

import numpy as np

from v2i_gym.arrays import Array

RESAMPLES = 2000


def interval(own: Array, denominators: Array, seed: int, rival: Array | None = None) -> list[float] | None:
    """The 95% bootstrap interval of a score or, given a rival, of the difference between the two.

    `own` and `rival` are sums of shape (training seeds, episodes), and `denominators` has the shape (episodes,).
    The bootstrap is paired: both agents get the same resampled episodes. Training seeds are resampled for each agent.
    """
    from scipy import stats  # It takes as long to import as all the rest.

    if np.count_nonzero(denominators) < 2:
        return None
    if rival is not None and np.array_equal(own, rival):  # One agent under two names has the same training seeds too.
        return [0.0, 0.0]
    sides = [own] if rival is None else [own, rival]

    def statistic(episodes: Array, *trainings: Array, axis: int) -> Any:
        episodes, picks, sums = np.atleast_2d(episodes), iter(trainings), []
        for side in sides:
            totals = side[:, episodes].sum(axis=-1).T
            sums.append(
                (np.take_along_axis(totals, np.atleast_2d(next(picks)), 1) if len(side) > 1 else totals).mean(1)
            )
        return np.squeeze((sums[0] - sum(sums[1:])) / denominators[episodes].sum(axis=-1))

    samples = [np.arange(len(denominators)), *(np.arange(len(side)) for side in sides if len(side) > 1)]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # A resample of empty episodes alone has no score, and is left out below.
        bootstrap: Any = stats.bootstrap  # Some versions of SciPy's stubs lack `random_state`, which old SciPy needs.
        found = bootstrap(
            samples, statistic, n_resamples=RESAMPLES, batch=100, method="percentile", random_state=seed % 2**32
        ).bootstrap_distribution
    return [float(end) for end in np.percentile(found[np.isfinite(found)], [2.5, 97.5])]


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
        variance += counts.sum(axis=1).var(ddof=1) / len(counts)
    variance = max(variance, total / len(counts))  # Episodes may agree by chance: this is a Poisson count's variance.

    def end(level: float, mean: float, variance: float) -> float:
        count = stats.gamma.ppf(level, mean**2 / variance, scale=variance / mean)
        return float(min(count / denominators.sum(), highest_rate))

    return [end(0.025, total, variance), end(0.975, total + largest, variance + largest**2)]


def episodes_with_event(counts: Array) -> int:
    """How many episodes have the event, under any training seed. `counts` is (training seeds, episodes)."""
    return int(counts.any(axis=0).sum())
