"""A lower bound on the long-run loss of periodic packets with deadlines: a linear programme, by column generation.

A choice c is a served set with its levels, and y(t, c) is the share of periods in which it is made at the phase t.
With t(k, a) for the phase at which vehicle k's packet has the age a < T, every causal policy obeys

    Σ_c y(t, c) ≤ 1                                                              for each phase t
    Σ_{c ∋ k} y(t(k, a), c) + Σ_{a' < a} Σ_c p_k(c)·y(t(k, a'), c) ≤ 1           for each vehicle k and age a

The programme maximises the deliveries Σ y·p. For any prices λ(k, a) ≥ 0 of the second line, and the weights
w(k, a) = 1 − Σ_{a' > a} λ(k, a'), they are at most the Lagrangian value

    Σ λ + Σ_t max(0, max_c Σ_{k ∈ c} (w(k, a)·p_k(c) − λ(k, a)))                 a is k's age at the phase t

The bound comes from that value, and so holds wherever the iteration stops.
"""

from typing import NamedTuple

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.solvers.choices import Choices

NEGLIGIBLE_LOSS_RATE = 1e-4  # If some choices deliver all but this share of the packets, the bound is 0.
GAP = 2e-4  # The iteration ends when the bound is within this share of the packets of the programme's optimum.
NEW_COLUMNS = 20  # For each phase, in each round.
MOST_ROUNDS = 1000
OUT_OF_REACH = 1e9  # The price of a vehicle whose deadline has passed, so that no choice with it is ever the best.


class Bound(NamedTuple):
    lost_packets: float
    """In each period, in which every vehicle gets one."""
    has_converged: bool = True
    """If not, the bound is still valid, but may be lower than the programme's."""


class Column(NamedTuple):
    """A served set at a phase, as a candidate for the programme."""

    value: float
    phase: int
    choices: Choices
    number: int


def solve(by_size: list[Choices], first_age: Array, period: int, deadline: int, rng: np.random.Generator) -> Bound:
    """The bound for a road with these choices, whose K packets have these ages (K,) at the phase 0.

    The search begins within a sample of the sets, since on most roads those already deliver everything.
    """
    vehicles = len(first_age)
    programme = _Programme(first_age, period, deadline)
    for choices in by_size:
        choices.screen_sample(rng)
    most_deliveries = float(vehicles)
    within_sample = True
    for _ in range(MOST_ROUNDS):
        by_phase = [_best_columns(by_size, programme, phase, within_sample) for phase in range(period)]
        best_values = [columns[0].value if columns else programme.phase_prices[t] for t, columns in enumerate(by_phase)]
        lagrangian = programme.prices.sum() + sum(best_values)
        if within_sample:
            if lagrangian - programme.deliveries < GAP * vehicles:
                within_sample = False
                continue
        else:
            most_deliveries = min(most_deliveries, float(lagrangian))
            if most_deliveries - programme.deliveries < GAP * vehicles:
                return Bound(vehicles - most_deliveries)

        _add_columns(by_size, programme, [column for columns in by_phase for column in columns])
        if not programme.solve():
            break
        if programme.deliveries > (1 - NEGLIGIBLE_LOSS_RATE) * vehicles:
            return Bound(0.0)
    return Bound(vehicles - most_deliveries, has_converged=False)


def _best_columns(by_size: list[Choices], programme: "_Programme", phase: int, within_sample: bool) -> list[Column]:
    """The best sets at a phase, the best first, among those that are worth more than the phase's own price."""
    weight, price = programme.weights_and_prices(phase)
    threshold = programme.phase_prices[phase]
    found = []
    for choices in by_size:
        numbers = np.flatnonzero(choices.is_screened) if within_sample else np.arange(len(choices.sets))
        numbers = choices.promising(numbers, weight, price, threshold)
        choices.screen(numbers)
        values = choices.values(numbers, weight, price).max(axis=1)
        (improving,) = (values > threshold).nonzero()
        best = improving[np.argsort(-values[improving])[:NEW_COLUMNS]]
        found += [Column(float(values[index]), phase, choices, numbers[index]) for index in best]
    return sorted(found, key=lambda column: -column.value)[:NEW_COLUMNS]


def _add_columns(by_size: list[Choices], programme: "_Programme", columns: list[Column]) -> None:
    """Estimate these sets accurately, and put each into the programme with its best power allocation."""
    for choices in by_size:
        numbers = np.array([column.number for column in columns if column.choices is choices], np.intp)
        phases = np.array([column.phase for column in columns if column.choices is choices], np.intp)
        choices.refine(numbers)
        for phase in np.unique(phases):
            of_phase = numbers[phases == phase]
            allocations = choices.values(of_phase, *programme.weights_and_prices(phase)).argmax(axis=1)
            programme.add(phase, choices.sets[of_phase], choices.success[of_phase, allocations])


class _Programme:
    """The linear programme over the choices found so far. Its rows are the P phases, and then each vehicle's T ages.

    Attributes:
        deliveries: Its optimum.
        phase_prices: (P,): the dual variables of the first line.
        prices: (K, T): λ, those of the second.
    """

    def __init__(self, first_age: Array, period: int, deadline: int) -> None:
        import highspy

        self._first_age = first_age
        self._period = period
        self._deadline = deadline
        self._optimal = highspy.HighsModelStatus.kOptimal
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        # New columns leave the last solution feasible, so the primal simplex method can go on from it.
        self._highs.setOptionValue("simplex_strategy", 4)
        self._highs.setOptionValue("presolve", "off")
        rows = period + len(first_age) * deadline
        no_entries = np.zeros(0, np.int32)
        self._highs.addRows(rows, np.full(rows, -np.inf), np.ones(rows), 0, no_entries, no_entries, np.zeros(0))
        self.deliveries = 0.0
        self._take_duals(np.zeros(rows))

    def _take_duals(self, duals: Array) -> None:
        self.phase_prices = duals[: self._period]
        self.prices = duals[self._period :].reshape(-1, self._deadline)
        later_prices = self.prices.sum(axis=1, keepdims=True) - self.prices.cumsum(axis=1)
        self._weights = 1 - later_prices

    def _ages(self, phase: int) -> Array:
        return np.asarray((self._first_age + phase) % self._period)

    def weights_and_prices(self, phase: int) -> tuple[Array, Array]:
        """Each vehicle's w and λ, (K,), at its age in this phase."""
        ages = self._ages(phase)
        entries = np.arange(len(ages)), np.minimum(ages, self._deadline - 1)
        price = np.where(ages < self._deadline, self.prices[entries], OUT_OF_REACH)
        return self._weights[entries].astype(np.float32), price.astype(np.float32)

    def add(self, phase: int, sets: Array, success: Array) -> None:
        """Add a column for each of B choices at a phase, from their vehicles and their p, both (B, S)."""
        count = len(sets)
        ages = np.arange(self._deadline)
        sent_at = self._ages(phase)[sets][..., None]
        of_packets = (ages == sent_at) + (ages > sent_at) * success[..., None]
        rows_of_packets = self._period + sets[..., None] * self._deadline + ages
        entries = np.column_stack([np.ones(count), of_packets.reshape(count, -1)])
        rows = np.column_stack([np.full(count, phase), rows_of_packets.reshape(count, -1)])

        is_entry = entries > 0
        lengths = is_entry.sum(axis=1)
        starts = (lengths.cumsum() - lengths).astype(np.int32)
        matrix = int(lengths.sum()), starts, rows[is_entry].astype(np.int32), entries[is_entry]
        costs = -success.sum(axis=1, dtype=float)
        self._highs.addCols(count, costs, np.zeros(count), np.full(count, np.inf), *matrix)

    def solve(self) -> bool:
        """Solve it again, from the last solution. Returns False if the solver fails."""
        try:
            self._highs.run()
        except (RuntimeError, MemoryError):
            return False
        if self._highs.getModelStatus() != self._optimal:
            return False
        self.deliveries = -self._highs.getInfo().objective_function_value
        self._take_duals(np.maximum(-np.array(self._highs.getSolution().row_dual), 0))
        return True
