"""The choices of a road: every served set with every allocation of power levels, and its success probabilities p.

Most choices are far from the best, so p is estimated only as well as the bound needs. It starts as 1. *Screening*
replaces that by an estimate from a few draws plus a margin, which is still an upper bound. A set that then looks good
is estimated again with many draws.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.radio.power_levels import PowerLevels

SCREENING_DRAWS = 128
ACCURATE_DRAWS = 2048
DRAWS_OF_FEW_SETS = 8192  # In place of those, where a size has so few sets that more draws cost little.
FEW_SETS = 100
MARGIN = 2.0  # In standard errors of independent draws. That is three or more of the Sobol points' own.
FIRST_SHARE = 8  # One in so many sets is screened at the start,
FEWEST_FIRST = 500  # but at least so many.

Estimator = Callable[[Array, Array, int], Array]  # From sets (B, S), shares (A, S) and the draws, to p (B, A, S).


def number_of_choices(vehicles: int, levels: PowerLevels, layers: int) -> int:
    """Levels that differ only by a common step count as one choice."""
    return sum(math.comb(vehicles, size) * levels.number_of_allocations(size) for size in range(1, layers + 1))


class Choices:
    """All N served sets of one size S, each with its A power allocations.

    Attributes:
        sets: (N, S): the numbers of each set's vehicles.
        success: (N, A, S): p, or an upper bound on it where the set has no accurate estimate.
        is_screened: (N,).
    """

    def __init__(self, vehicles: int, size: int, levels: PowerLevels, estimate: Estimator) -> None:
        members = itertools.chain.from_iterable(itertools.combinations(range(vehicles), size))
        self.sets = np.fromiter(members, np.intp).reshape(-1, size)
        self._shares = levels.shares(levels.allocations(size))
        self._estimate = estimate
        self.success = np.ones((len(self.sets), *self._shares.shape), np.float32)
        self.is_screened = np.zeros(len(self.sets), bool)
        self._is_accurate = np.zeros(len(self.sets), bool)
        self._highest_success = np.ones(self.sets.shape, np.float32)  # Each vehicle's, over the allocations.

    def screen_sample(self, rng: np.random.Generator) -> None:
        count = max(len(self.sets) // FIRST_SHARE, FEWEST_FIRST)
        self.screen(rng.permutation(len(self.sets))[:count])

    def screen(self, numbers: Array) -> None:
        """Give the sets with these numbers an upper bound on p, unless they have one."""
        new = numbers[~self.is_screened[numbers]]
        if len(new):
            success = self._estimate(self.sets[new], self._shares, SCREENING_DRAWS)
            # The second term keeps a margin where no draw succeeded.
            variance = success * (1 - success) + 2 / SCREENING_DRAWS
            self._store(new, np.minimum(success + MARGIN * np.sqrt(variance / SCREENING_DRAWS), 1))

    def refine(self, numbers: Array) -> None:
        """Give the sets with these numbers an accurate p, unless they have one."""
        new = np.unique(numbers[~self._is_accurate[numbers]])
        if len(new):
            draws = DRAWS_OF_FEW_SETS if len(self.sets) <= FEW_SETS else ACCURATE_DRAWS
            self._store(new, self._estimate(self.sets[new], self._shares, draws))
            self._is_accurate[new] = True

    def _store(self, numbers: Array, success: Array) -> None:
        self.success[numbers] = success
        self._highest_success[numbers] = success.max(axis=1)
        self.is_screened[numbers] = True

    def promising(self, numbers: Array, weight: Array, price: Array, threshold: float) -> Array:
        """Those of these sets whose value would pass the threshold if each vehicle had its own best allocation."""
        sets = self.sets.take(numbers, axis=0)
        terms = self._highest_success.take(numbers, axis=0) * weight.clip(0).take(sets) - price.take(sets)
        return np.asarray(numbers[np.einsum("ns->n", terms) > threshold])

    def values(self, numbers: Array, weight: Array, price: Array) -> Array:
        """(B, A): Σ_k (w_k·p_k − λ_k) for these B sets, from each vehicle's weight w and price λ."""
        sets = self.sets.take(numbers, axis=0)
        # An upper bound on p gives one on the value only where no weight is negative.
        weights = np.where(self._is_accurate[numbers, None], weight.take(sets), weight.clip(0).take(sets))
        gains = self.success.take(numbers, axis=0) @ weights[..., None]
        return np.asarray(gains[..., 0] - np.einsum("bs->b", price.take(sets))[:, None])
