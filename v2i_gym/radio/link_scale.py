"""Whether a user's channel draws have the right scale: no path gain in them, and an estimate that is the MMSE one."""

import math

import numpy as np
from scipy.special import stdtrit

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError

BLOCKED = 1e-6  # A true channel is blocked if its power is at most this, and at most this share of its estimate's.
NOTED_POWER_DB = 1.0  # A mean power that is further from 1 is told to the user.
REFUSED_POWER_DB = 10.0
FADING_SPREAD_DB = 15.0  # More than fading alone spreads the vehicles' powers in one draw.
FALSE_REFUSALS = 1e-7  # About the chance that a vehicle's MMSE estimate is refused, if the draws are independent.
LEAST_REFUSED_SCALE = 1e-3  # A scale this close to 1 is always taken, which leaves room for rounding.
NOTED_SCALE = 0.1  # A scale that is further from 1 is told to the user, even where it may be chance.


class ChannelScale:
    """Each vehicle's sums over the draws, from which the scale of its true channel and of its estimate follow."""

    def __init__(self, vehicles: int, antennas: int) -> None:
        self._antennas = antennas
        self._draws = 0
        self._true_energy = np.zeros(vehicles)
        # Of a draw's x = ‖estimate‖² and y = ⟨estimate, true⟩.
        self._sum_x = np.zeros(vehicles)
        self._sum_y = np.zeros(vehicles, complex)
        self._sum_xx = np.zeros(vehicles)
        self._sum_xy = np.zeros(vehicles, complex)
        self._sum_yy = np.zeros(vehicles)

    def add(self, estimate: Array, true: Array) -> Array:
        """Take in draws (draws, K, M). Returns where a vehicle is blocked, which says nothing of its estimate."""
        true_energy = _inner_product(true, true).real
        estimate_energy = _inner_product(estimate, estimate).real
        blocked = true_energy <= BLOCKED * np.minimum(estimate_energy, self._antennas)
        x = np.where(blocked, 0.0, estimate_energy)
        y = np.where(blocked, 0.0, _inner_product(estimate, true))
        self._draws += len(true)
        self._true_energy += true_energy.sum(axis=0)
        self._sum_x += x.sum(axis=0)
        self._sum_y += y.sum(axis=0)
        self._sum_xx += (x * x).sum(axis=0)
        self._sum_xy += (x * y).sum(axis=0)
        self._sum_yy += (np.abs(y) ** 2).sum(axis=0)
        return np.asarray(blocked)

    def check_power(self, gain_db: Array, distinct_draws: int) -> list[str]:
        """Refuse draws that include the path gains (K,). Returns advice on any other mean power that is not 1."""
        if not gain_db.any():  # With gains of 0 dB, a path gain in the draws counts once.
            return []
        power = self._true_energy / (self._draws * self._antennas)
        with np.errstate(divide="ignore"):
            power_db = 10 * np.log10(power)
        noted = np.flatnonzero(np.abs(power_db) > NOTED_POWER_DB)
        if not len(noted):
            return []
        finding = (
            f"for the vehicles {noted.tolist()}, an entry of the true channel has a mean power of "
            f"{_listed(power[noted], '.3g')}, and not 1"
        )
        if _include_path_gain(power_db[power > 0], gain_db[power > 0], distinct_draws):
            raise InputError(
                f"channels seem to include the path gain, which would then count twice: {finding}. Divide both arrays "
                "by the square root of each vehicle's mean power. The path gain comes from the positions, or from "
                "gain_db"
            )
        return [
            f"in channels, {finding}. The results hold for that gain on top of the path gain, as from a blockage or an "
            "antenna pattern. If you meant none, divide both arrays by the square root of that power"
        ]

    def check_estimate(self, copies: Array) -> list[str]:
        """Refuse an estimate whose scale is further from 1 than chance explains. Returns advice if that cannot be told.

        The conditional mean is orthogonal to its error, so its scale Σ⟨estimate, true⟩/Σ‖estimate‖² tends to 1.
        `copies` says how often each distinct draw was given.
        """
        vehicles = np.flatnonzero(self._sum_xx > 0)
        scale = self._sum_y[vehicles] / self._sum_x[vehicles]
        deviation = np.abs(scale - 1)
        refused = deviation > np.maximum(self._margin(vehicles, scale, copies), LEAST_REFUSED_SCALE)
        if refused.any():
            raise InputError(
                "in channels, the estimate is not the conditional (MMSE) mean of the true channel for the vehicles "
                f"{vehicles[refused].tolist()}, so their SINRs would be wrong. A least-squares estimate, a normalised "
                f"one or an earlier time sample is not that mean. {_rescaling(scale[refused])}"
            )
        noted = deviation > NOTED_SCALE
        if not noted.any():
            return []
        return [
            "channels has too few distinct draws to check that the estimate is the conditional (MMSE) mean of the true "
            f"channel, as the results assume. It may not be for the vehicles {vehicles[noted].tolist()}. "
            f"{_rescaling(scale[noted])}"
        ]

    def _margin(self, vehicles: Array, scale: Array, copies: Array) -> Array:
        """How far chance can move these vehicles' scales: a ratio's standard error, times Student's quantile.

        The standard error comes from the scatter between the draws, so it holds for correlated antennas too.
        """
        sum_x, sum_xx = self._sum_x[vehicles], self._sum_xx[vehicles]
        cross_term = 2 * (scale.conj() * self._sum_xy[vehicles]).real
        squared_residuals = self._sum_yy[vehicles] - cross_term + np.abs(scale) ** 2 * sum_xx  # Σ|y − scale·x|².
        mean_copies = (copies**2).sum() / copies.sum()
        effective_draws = sum_x**2 / sum_xx / mean_copies
        degrees_of_freedom = np.maximum(effective_draws - 1, 1.0)
        variance = mean_copies * squared_residuals.clip(0) / sum_x**2 * effective_draws / degrees_of_freedom
        margin = -stdtrit(degrees_of_freedom, FALSE_REFUSALS / 2) * np.sqrt(variance)
        return np.where(effective_draws >= 2, margin, np.inf)


def _include_path_gain(power_db: Array, gain_db: Array, draws: int) -> bool:
    """Whether mean powers show a path gain: even the strongest is far from 1, or they follow the path gains.

    They follow them where the draws were normalised over all vehicles together. A few blocked vehicles show neither.
    """
    if not len(power_db):
        return False
    if abs(power_db.max()) > REFUSED_POWER_DB:
        return True
    spread_db = _median_deviation(power_db)
    by_chance_db = max(FADING_SPREAD_DB / math.sqrt(draws), NOTED_POWER_DB)
    return spread_db > by_chance_db and _median_deviation(power_db - gain_db) < spread_db / 2


def _median_deviation(values: Array) -> float:
    return float(np.median(np.abs(values - np.median(values))))


def _rescaling(scale: Array) -> str:
    return (
        f"To rescale it, multiply their estimates by {_listed(scale, '.4g')}, which is "
        "np.vdot(estimate, true) / np.vdot(estimate, estimate) for each vehicle"
    )


def _listed(values: Array, number_format: str) -> str:
    return "[" + ", ".join(format(value, number_format) for value in values) + "]"


def _inner_product(left: Array, right: Array) -> Array:
    """(draws, K): Σ conj(left)·right over the antennas."""
    return np.asarray(np.einsum("dkm,dkm->dk", left.conj(), right))
