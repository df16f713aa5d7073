"""Confidence intervals for a benchmark's metrics."""

import math
import warnings
from typing import Any

import numpy as np

from v2i_gym.arrays import Array

RESAMPLES = 2000


def effective_episodes(numerators: Array, denominators: Array) -> float:
    """How many episodes a ratio of totals really rests on. Both arrays have the shape (episodes,).

    It is Kish's effective sample size of the denominators or, if that is less, of the squared residuals. The first is
    small if a few episodes hold the total, and the second if a few hold the variance.
    """
    if not denominators.any():
        return 0.0
    return min(_kish(denominators), _kish(_residuals(numerators, denominators) ** 2))


def _kish(weights: Array) -> float:
    """(Σw)² / Σw²: the number of weights if they are all equal, and 1 if one of them outweighs the rest."""
    if not weights.any():
        return float(len(weights))
    relative = weights / weights.max()
    return float(relative.sum() ** 2 / (relative**2).sum())


def _residuals(numerators: Array, denominators: Array) -> Array:
    """How far each numerator is from what the ratio of the totals predicts. Their spread gives its error."""
    return np.asarray(numerators - numerators.sum() / denominators.sum() * denominators)


def widening(samples: float) -> float:
    """How many times as wide as the normal 95% interval Student's is, if so many samples estimate the variance."""
    from scipy import special

    degrees_of_freedom = max(samples - 1, 1)
    return float(special.stdtrit(degrees_of_freedom, 0.975) / special.ndtri(0.975))


def interval(
    own: Array, denominators: Array, seed: int, rival: Array | None = None, lowest: float = -math.inf
) -> list[float] | None:
    """The 95% interval of a score or, given a rival, of the difference between the two.

    `own` and `rival` are sums of shape (training seeds, episodes), and `denominators` has the shape (episodes,).
    The episodes are bootstrapped, and both agents get the same resamples. Their spread is widened for the effective
    number of episodes. Each agent's training seeds add an error from Student's t. The interval does not reach below
    `lowest`, the least value that the score can have.
    """
    if np.count_nonzero(denominators) < 2:
        return None
    if rival is not None and np.array_equal(own, rival):  # One agent under two names has the same training seeds too.
        return [0.0, 0.0]
    agents = [own] if rival is None else [own, rival]
    numerators = own.mean(axis=0)
    if rival is not None:
        numerators = numerators - rival.mean(axis=0)

    estimate = float(numerators.sum() / denominators.sum())
    deviations = _bootstrapped_ratio(numerators, denominators, seed) - estimate
    resampled = estimate + widening(effective_episodes(numerators, denominators)) * deviations
    rng = np.random.default_rng(seed)
    for sums in agents:
        if len(sums) > 1:
            by_seed = sums.sum(axis=1) / denominators.sum()
            standard_error = by_seed.std(ddof=1) / math.sqrt(len(by_seed))
            resampled += standard_error * student_t(len(by_seed), rng.permutation(RESAMPLES))
    low, high = central_95(resampled)
    return [max(low, min(lowest, estimate)), high]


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
    as gamma-distributed, with the variance that the episodes show, widened for their effective number. A sample tends
    to lack the largest bursts, so the upper end allows for one more as large as the largest seen. Without any event,
    nothing tells how large a burst can be, and there is no interval.
    """
    from scipy import stats

    if np.count_nonzero(denominators) < 2 or not counts.any():
        return None
    by_episode = counts.mean(axis=0)
    total, largest = by_episode.sum(), by_episode.max()
    # Episodes may agree by chance, so a Poisson count's variance is the least. Only the rest is an estimate.
    poisson = total / len(counts)
    between_episodes = len(denominators) * _residuals(by_episode, denominators).var(ddof=1)
    beyond_poisson = max(between_episodes - poisson, 0)
    variance = poisson + widening(effective_episodes(by_episode, denominators)) ** 2 * beyond_poisson
    if len(counts) > 1:
        variance += widening(len(counts)) ** 2 * counts.sum(axis=1).var(ddof=1) / len(counts)

    def end(level: float, mean: float, variance: float) -> float:
        count = stats.gamma.ppf(level, mean**2 / variance, scale=variance / mean)
        return float(min(count / denominators.sum(), highest_rate))

    return [end(0.025, total, variance), end(0.975, total + largest, variance + largest**2)]
