"""The figures of a benchmark, from rollouts. The benchmark page of the docs defines each."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.task import Task
from v2i_train.rollout import Rollout, capped_latency_s, scored

RESAMPLES = 2000


def number(value: Any) -> float | None:
    """For JSON, which has neither inf nor NaN."""
    return float(value) if math.isfinite(value) else None


def ratio(top: Any, bottom: Any) -> float | None:
    return float(top / bottom) if bottom else None


def interval(own: Array, least: Array, seed: int, rival: Array | None = None) -> list[float] | None:
    """The 95% bootstrap interval of a score or, given a rival, of the difference between the two.

    `own` and `rival` are sums of shape (training seeds, episodes), and `least` the optimum's, (episodes,). Episodes are
    resampled for both sides alike, since all met the same ones, and each side's training seeds by themselves.
    """
    from scipy import stats  # It takes as long to import as all the rest.

    if np.count_nonzero(least) < 2:
        return None
    sides = [own] if rival is None else [own, rival]

    def statistic(episodes: Array, *trainings: Array, axis: int) -> Any:
        episodes, picks, sums = np.atleast_2d(episodes), iter(trainings), []
        for side in sides:
            totals = side[:, episodes].sum(axis=-1).T
            sums.append(
                (np.take_along_axis(totals, np.atleast_2d(next(picks)), 1) if len(side) > 1 else totals).mean(1)
            )
        return np.squeeze((sums[0] - sum(sums[1:])) / least[episodes].sum(axis=-1))

    samples = [np.arange(len(least)), *(np.arange(len(side)) for side in sides if len(side) > 1)]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # A resample of empty episodes alone has no score, and is left out below.
        found = stats.bootstrap(
            samples, statistic, n_resamples=RESAMPLES, batch=100, method="percentile", random_state=seed % 2**32
        ).bootstrap_distribution
    return [float(end) for end in np.percentile(found[np.isfinite(found)], [2.5, 97.5])]


def summary(task: Task, played: Rollout) -> dict[str, Any]:
    """Latencies, rates and counts over all the steps of a rollout."""
    occupied, counted = played.optimal_latency_s > 0, scored(task, played)
    latency_s = played.max_latency_s[occupied]
    late = latency_s > radio.deadline_s(played.density_per_m[occupied], task.config) * (1 + 1e-9)
    ranks = _quantiles(latency_s, [0.5, 0.99, 1])
    return {
        "mean_latency_s": ratio(capped_latency_s(task, played)[counted].sum(), counted.sum()),
        **dict(zip(("median_latency_s", "p99_latency_s", "worst_latency_s"), ranks, strict=True)),
        "outage_rate": ratio(np.isinf(latency_s).sum(), len(latency_s)),
        "missed_deadline_rate": ratio(late.sum(), len(latency_s)),
        "mean_cost": float(played.cost.mean()),
        "mean_bandwidth_hz": float(played.bandwidth_hz.mean()),
        "steps": played.cost.size,
        "empty_steps": int((~occupied).sum()),
        "infeasible_steps": int(np.isinf(played.optimal_latency_s).sum()),
        "optimum_past_cap_steps": int((played.optimal_latency_s[counted] > task.config.latency_cap_s).sum()),
    }


def curves(task: Task, played: Rollout) -> dict[str, Any]:
    """What the report draws: the latency's tail, and its mean at each reported density."""
    latency_s, counted = played.max_latency_s[played.optimal_latency_s > 0], scored(task, played)
    exceeding = np.union1d(np.linspace(0.01, 1, 100), np.geomspace(1, 1 / max(len(latency_s), 1), 60))[::-1]
    density_per_m, group = np.unique(played.density_per_m[counted], return_inverse=True)
    mean_s = np.bincount(group, capped_latency_s(task, played)[counted]) / np.bincount(group)
    return {
        "tail": {
            "share_at_or_above": exceeding.tolist(),
            "latency_s": _quantiles(latency_s, 1 - exceeding * (1 - 1e-9)),
        },
        "by_density": {"density_per_m": density_per_m.tolist(), "mean_latency_s": mean_s.tolist()},
    }


def _quantiles(values: Array, levels: Sequence[float] | Array) -> list[float | None]:
    # Always a value that occurred, as there is no interpolating towards an outage.
    return [number(value) for value in np.quantile(values if len(values) else [np.inf], levels, method="inverted_cdf")]
