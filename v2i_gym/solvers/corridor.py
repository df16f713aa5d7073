"""Several cells that share a band (the paper's Remark 1): how their powers couple, and the exact joint optimum.

At the optimum all vehicles have one SINR Γ, and so the shares t·load, with t = Γ for ZF and Γ/(1 + Γ/M) for MF. A load
is linear in the parts u of their budgets that the cells spend. Summed over each cell, that gives u = t·(A·u + b).
"""

import math

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, Roads
from v2i_gym.settings.scenario import Scenario

TOLERANCE = 1e-11
MOST_ROUNDS = 200


class Coupling:
    """The loads of the vehicles on N corridors, packed cell by cell: `floor` (V,) + u · `slope` (cells, V)."""

    def __init__(self, cells: Roads, gain_db: Array, scenario: Scenario) -> None:
        """`cells` has a road for each cell of each corridor, and `gain_db` (cells, V) is from every base station."""
        self.cells, self._leakage, count = cells, radio.leakage(scenario), len(gain_db)
        self.counts = cells.count.reshape(-1, count)
        self.corridors = Roads(self.counts.sum(axis=1), 0)
        serving = cells.each(np.tile(np.arange(count), len(self.counts))), np.arange(gain_db.shape[1])
        own_db = gain_db[serving]

        def load(gain_db: Array, vehicles: Array, spent: float, interference: float) -> Array:
            loads: Array = radio.load(gain_db, scenario.csi_accuracy, vehicles, scenario, spent, interference)
            return loads

        # With an infinite gain there is no noise, and what is left is in proportion to a cell's power.
        noiseless_db = np.full(len(cells.count), np.inf)
        self.floor = load(own_db, cells.each(cells.count), 0.0, 0.0)
        self.slope: Array = np.exp((gain_db - own_db) * (math.log(10) / 10))
        self.slope *= cells.each(load(noiseless_db, cells.count, 0.0, 1.0))
        self.slope[serving] = cells.each(load(noiseless_db, cells.count, 1.0, 0.0))

    def load(self, spent: Array) -> Array:
        """(V,), where the cells spend these parts (N, cells). An empty cell is silent, whatever its part."""
        each_spent = (spent * (self.counts > 0)).T.repeat(self.corridors.count, axis=1)
        return load_at(each_spent, self.floor, self.slope)

    def optimum(self) -> tuple[Array, Array]:
        """The largest Γ (N,) that all vehicles can have at once, inf if there are none, and the parts spent for it."""
        sums = [self.cells.reduce(np.add, values).reshape(self.counts.shape) for values in (self.floor, *self.slope)]
        total_load, spent = _least_total_load(np.stack(sums[1:], axis=-1), sums[0])
        with np.errstate(divide="ignore"):
            return np.where(total_load > 0, radio.sinr(1.0, total_load, self._leakage), np.inf), spent


def load_at(spent: Array, floor: Array, slope: Array) -> Array:
    """For the parts spent, (cells, V) or (cells, 1)."""
    load: Array = floor + (slope * spent).sum(axis=0)
    return load


def _least_total_load(a: Array, b: Array) -> tuple[Array, Array]:
    """The least λ = 1/t (N,) for which λ·u = A·u + b has a solution with 0 ≤ u ≤ 1, and that u (N, cells).

    For any positive u with a largest entry of 1, the ratios (A·u + b)/u bracket λ (Collatz and Wielandt). Each round
    solves the system at the bracket's upper end, where the solution is sure to be positive, and takes a Newton step on
    u and λ together. That is Noda's iteration, which converges quadratically.
    """
    busy = b > 0
    spent, least = busy.astype(float), np.zeros(len(b))
    rows, identity = np.flatnonzero(busy.any(axis=1)), np.eye(b.shape[1])
    for _ in range(MOST_ROUNDS):
        ratio = ((a[rows] * spent[rows, None]).sum(axis=-1) + b[rows]) / np.where(busy[rows], spent[rows], 1.0)
        least[rows], low = ratio.max(axis=1), ratio.min(axis=1, where=busy[rows], initial=np.inf)
        rows = rows[least[rows] - low > TOLERANCE * low]
        if not len(rows):
            return least, spent
        # Each cell's power is in units of its last one, so that a faint cell keeps its digits beside a loud one.
        unit = np.where(busy[rows], spent[rows], 1.0)
        # A hair above the bracket, since with next to no noise the matrix is singular there.
        matrix = (least[rows] * (1 + TOLERANCE / 100))[:, None, None] * identity
        matrix -= a[rows] * busy[rows, None] * unit[:, None] / unit[:, :, None]
        solved = np.linalg.solve(matrix, np.stack([b[rows] / unit, np.ones_like(unit)], axis=-1)) * unit[:, :, None]
        base, slope = solved[..., 0], solved[..., 1]
        # Lowering λ adds a multiple of the slope to the powers: go on until the first cell is at full power.
        step = ((1 - base) / slope).min(axis=1, where=busy[rows], initial=np.inf)
        spent[rows] = (base + step[:, None] * slope) * busy[rows]
    raise ArithmeticError("the corridor's optimum did not converge")
