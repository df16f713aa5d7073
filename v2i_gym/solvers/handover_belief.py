"""The optimal causal handover policy for two cells under shadowing: two Kalman filters, and a dynamic programme.

The mean of the two cells' shadowing and their difference are independent Gauss-Markov processes, and so are their
measurement noises. So two scalar Kalman filters hold all that is known, and their variances do not depend on the data.
Backward induction over (step, serving cell, filtered mean, filtered difference) then gives the action values.
"""

import math
import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.memory import check_memory
from v2i_gym.radio.loaded_cells import LoadedCells
from v2i_gym.solvers.handover import step_cost

GRID_DEVIATIONS = 5.0  # A grid of beliefs spans so many standard deviations on either side of 0.
FIRST_POINTS = (21, 161)  # The least points of the first grids, for the mean and the difference.
WIDEST_SPACING = 1.4  # In standard deviations of the belief's change in a step. A wider grid would distort that change.
TOLERANCE = 1e-3  # The grids are made twice as fine until the expected cost changes by less than this share.
NEGLIGIBLE_COST = 1e-6  # An expected cost below this counts as 0.
SLOW_TABLE_BYTES, MOST_TABLE_BYTES = 2**28, 2**30
# Rows: the mean and the difference. Columns: what 1 dB of each adds to the gain of cell 0 and of cell 1.
_EFFECT_DB = np.array([[1.0, 1.0], [0.5, -0.5]])


class KalmanFilter:
    """For x' = r·x + noise with a stationary variance, measured at each of `count` positions with white noise."""

    def __init__(self, variance: float, noise_variance: float, correlation: float, count: int) -> None:
        self.variance, self.correlation = variance, correlation
        # At each position: the variance of x before its measurement, and the Kalman gain.
        self.prior_variance, self.gain = np.empty(count), np.zeros(count)
        prior = variance
        for index in range(count):
            self.prior_variance[index] = prior
            self.gain[index] = prior / (prior + noise_variance) if prior else 0.0
            prior = correlation**2 * (1 - self.gain[index]) * prior + (1 - correlation**2) * variance
        # The standard deviations of the estimate's change at each measurement, and of the last estimate itself.
        self.innovation = np.sqrt(self.gain * self.prior_variance)
        self.spread = math.sqrt(np.sum(self.innovation[::-1] ** 2 * correlation ** (2.0 * np.arange(count))))

    def update(self, estimate: Array, step: Array, measured: Array) -> Array:
        predicted = self.correlation * estimate
        updated: Array = predicted + self.gain[step] * (measured - predicted)
        return updated


@dataclass(frozen=True)
class Problem:
    """Two cells' `mean_db` (T + 1, 2) along the vehicle's way, with the filters of the mean and of the difference."""

    link: LoadedCells
    mean_db: Array
    handover_cost: float
    filters: tuple[KalmanFilter, KalmanFilter]
    start_cell: int = 0


class BeliefPolicy:
    """The `OptimalPolicy`, on grids with so many points for the filtered mean and the filtered difference."""

    def __init__(self, problem: Problem, points: list[int]) -> None:
        self._problem, steps = problem, len(problem.mean_db) - 1
        self._grids = [_grid(one.spread, count) for one, count in zip(problem.filters, points, strict=True)]
        # Q(hand over) − Q(stay), by step, serving cell and belief.
        self._switching_cost = np.empty((steps, 2, *points), np.float32)

        @lru_cache(maxsize=2)  # The filters soon settle, and the same weights then serve every step.
        def transition(axis: int, innovation: float) -> Array:
            grid = self._grids[axis]
            return _gaussian_weights(problem.filters[axis].correlation * grid, innovation, grid)

        miss_probability, value = _MissProbability(problem, self._grids), np.zeros((2, *points))
        for step in reversed(range(steps)):
            mean, difference = (transition(axis, one.innovation[step + 1]) for axis, one in enumerate(problem.filters))
            missed, later = miss_probability.at(step + 1), mean @ value @ difference.T
            stay = step_cost(missed, 0, problem.handover_cost) + later
            switch = (step_cost(missed, 1, problem.handover_cost) + later)[::-1]  # To the other cell.
            self._switching_cost[step], value = switch - stay, np.minimum(stay, switch)

        mean, difference = (
            _gaussian_weights(np.zeros(1), one.innovation[0], grid)[0]
            for one, grid in zip(problem.filters, self._grids, strict=True)
        )
        self.expected_cost = float(mean @ value[problem.start_cell] @ difference)

    def update(self, belief: Array, step: Array, measured_db: Array) -> Array:
        first, second = (measured_db - self._problem.mean_db[step]).T
        mean, difference = self._problem.filters
        updated = mean.update(belief[:, 0], step, (first + second) / 2)
        return np.column_stack([updated, difference.update(belief[:, 1], step, first - second)])

    def regrets(self, belief: Array, step: Array, serving: Array) -> Array:
        switching_cost = np.zeros(len(belief))  # By bilinear interpolation between the four nearest beliefs.
        for row, row_weight in _neighbours(self._grids[0], belief[:, 0]):
            for column, column_weight in _neighbours(self._grids[1], belief[:, 1]):
                switching_cost += row_weight * column_weight * self._switching_cost[step, serving, row, column]
        staying = np.arange(2) == serving[:, None]
        return np.asarray(np.maximum(np.where(staying, -1, 1) * switching_cost[:, None], 0.0))


def solve(problem: Problem) -> BeliefPolicy:
    """The optimal policy, on grids that are fine enough for its expected cost to be stable."""
    points, coarse_cost = _first_grids(problem), None
    while True:
        finer = [2 * count - 1 for count in points]
        _check_size(problem, finer)
        if coarse_cost is None:
            coarse_cost = BeliefPolicy(problem, points).expected_cost
        policy = BeliefPolicy(problem, finer)
        if abs(policy.expected_cost - coarse_cost) <= TOLERANCE * max(policy.expected_cost, NEGLIGIBLE_COST):
            return policy
        points, coarse_cost = finer, policy.expected_cost


def check_size(problem: Problem) -> None:
    """Refuse a problem whose first grids are too large already, without solving any of it."""
    _check_size(problem, [2 * count - 1 for count in _first_grids(problem)])


def _first_grids(problem: Problem) -> list[int]:
    return [_first_points(one, least) for one, least in zip(problem.filters, FIRST_POINTS, strict=True)]


def _first_points(kalman: KalmanFilter, least: int) -> int:
    if not kalman.spread:
        return 1  # This component is known to be 0.
    spacing = WIDEST_SPACING * max(kalman.innovation.min(), 1e-12 * kalman.spread)
    return max(2 * math.ceil(GRID_DEVIATIONS * kalman.spread / spacing) + 1, least)


def _check_size(problem: Problem, points: list[int]) -> None:
    steps = len(problem.mean_db) - 1
    size_bytes = 8 * steps * math.prod(points) + 32 * max(points) ** 2
    what = f"the oracle's dynamic programme, over {steps:,} steps and {points[0]:,} by {points[1]:,} beliefs,"
    if size_bytes > MOST_TABLE_BYTES:
        raise InputError(
            f"{what} would need {size_bytes / 2**30:,.1f} GiB of memory, and the limit is 1 GiB; lower "
            "shadowing_distance_m or road_length_m, or raise free_flow_speed_kmh"
        )
    check_memory(what, size_bytes)
    if size_bytes > SLOW_TABLE_BYTES:
        warnings.warn(f"{what} is large, and may take minutes to solve", stacklevel=1)


class _MissProbability:
    """The probability that each cell misses the deadline at the next position, for each belief on the grids.

    For a given mean, a cell fails once the difference passes a threshold, so the probability is a smooth Gaussian tail.
    That is then averaged over the mean. Where the difference is known to be 0, the two swap roles.
    """

    def __init__(self, problem: Problem, grids: list[Array]) -> None:
        self._tail_axis = tail_axis = 1 if problem.filters[1].variance else 0
        self._tail, self._other = problem.filters[tail_axis], problem.filters[1 - tail_axis]
        self._tail_grid, self._other_grid = grids[tail_axis], grids[1 - tail_axis]
        # The true values of the other component, over which the tail is averaged. They are refined with its grid.
        self._nodes = _grid(1.2 * math.sqrt(self._other.variance), 2 * len(self._other_grid) - 1)
        self._favours = np.sign(_EFFECT_DB[tail_axis])  # Whether a rise of the tail's component helps each cell.
        self._thresholds = [self._threshold(problem, cell) for cell in range(2)]

    def _threshold(self, problem: Problem, cell: int) -> Array:
        """(T + 1, nodes), by bisection: the cell misses the deadline if its favour × the component is below this."""
        known_db = problem.mean_db[:, None] + self._nodes[:, None] * _EFFECT_DB[1 - self._tail_axis]
        per_db, least_sinr = self._favours[cell] * _EFFECT_DB[self._tail_axis], problem.link.least_sinr()
        threshold, stride = np.zeros(known_db.shape[:2]), 6 * math.sqrt(self._tail.variance)
        for _ in range(30):
            missed = problem.link.sinr(known_db + threshold[..., None] * per_db)[..., cell] < least_sinr
            threshold += np.where(missed, stride, -stride)
            stride /= 2
        return threshold

    def at(self, position: int) -> Array:
        """(2, mean points, difference points), for the beliefs at the position before."""
        tail, other = self._tail, self._other
        predicted, deviation = tail.correlation * self._tail_grid, math.sqrt(tail.prior_variance[position])
        tails = [
            ndtr((threshold[position, :, None] - favours * predicted) / deviation)
            for threshold, favours in zip(self._thresholds, self._favours, strict=True)
        ]
        other_deviation = math.sqrt(other.prior_variance[position])
        probability: Array = (
            _gaussian_weights(other.correlation * self._other_grid, other_deviation, self._nodes) @ tails
        )
        return probability if self._tail_axis else probability.swapaxes(1, 2)


def _grid(deviation: float, points: int) -> Array:
    return np.linspace(-1, 1, points) * (GRID_DEVIATIONS * deviation) if points > 1 else np.zeros(1)


def _gaussian_weights(centres: Array, deviation: float, grid: Array) -> Array:
    """(centres, grid): the weights that average a function on the grid over a Gaussian around each centre."""
    if len(grid) == 1:
        return np.ones((len(centres), 1))
    exponent = np.square((grid - centres[:, None]) / deviation) / -2
    # The floor keeps the far weights from becoming subnormal numbers, which are slow.
    weights: Array = np.exp(np.maximum(exponent - exponent.max(axis=1, keepdims=True), -100))
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


def _neighbours(grid: Array, values: Array) -> list[tuple[Array, Array]]:
    """The indices of the grid points on either side of each value, with their weights in a linear interpolation."""
    place = np.interp(values, grid, np.arange(len(grid)))
    below = place.astype(np.intp)
    return [(below, 1 - (place - below)), (np.minimum(below + 1, len(grid) - 1), place - below)]
