"""Several cells that share a band (the paper's Remark 1): how their powers couple, and the exact joint optimum.

At the optimum all vehicles have one SINR Γ. Each then has the share t·g, where g is its inverse effective gain, and
t = Γ for ZF and Γ/(1 + Γ/M) for MF. g is linear in the fractions u of their power budgets that the cells use. Summing
the shares over each cell therefore gives u = t·(A·u + b), and the optimum is the largest t with u ≤ 1.
"""

import math
from functools import partial

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch, Real
from v2i_gym.settings.scenario import Scenario

TOLERANCE = 1e-11
MOST_ROUNDS = 200


class Coupling:
    """The inverse effective gains of V vehicles on N corridors, as a function of the cells' power fractions u.

    They are `noise` (V,) + u · `interference` (cells, V), with the vehicles packed cell by cell.
    """

    def __init__(self, cells: RaggedBatch, gain_db: Array, scenario: Scenario) -> None:
        """`cells` has a row for each cell of each corridor, and `gain_db` (cells, V) is from every base station."""
        self.cells, self._self_interference, count = cells, radio.self_interference(scenario), len(gain_db)
        self.counts = cells.count.reshape(-1, count)
        self.corridors = RaggedBatch(self.counts.sum(axis=1), 0)
        serving = cells.broadcast(np.tile(np.arange(count), len(self.counts))), np.arange(gain_db.shape[1])
        own_db, csi = gain_db[serving], scenario.csi_accuracy
        self.noise = radio.inverse_effective_gain(own_db, csi, cells.broadcast(cells.count), scenario, 0.0)

        # With an infinite gain there is no noise, and what is left is in proportion to a cell's power.
        noiseless = partial(radio.inverse_effective_gain, np.full(len(cells.count), np.inf), csi, cells.count, scenario)
        self.interference: Array = np.exp((gain_db - own_db) * (math.log(10) / 10))
        self.interference *= cells.broadcast(noiseless(power_fraction=0.0, interference=1.0))
        self.interference[serving] = cells.broadcast(noiseless(power_fraction=1.0))

    def inverse_gain(self, power_fraction: Array) -> Real:
        """(V,), for the cells' power fractions (N, cells). An empty cell is silent, whatever its fraction."""
        per_vehicle = (power_fraction * (self.counts > 0)).T.repeat(self.corridors.count, axis=1)
        return inverse_gain_at(per_vehicle, self.noise, self.interference)

    def optimum(self) -> tuple[Array, Array]:
        """The max-min SINR (N,), which is inf on an empty corridor, and the power fractions that achieve it."""
        b, *a = (self.cells.reduce(np.add, one).reshape(self.counts.shape) for one in (self.noise, *self.interference))
        total, power_fraction = _least_total(np.stack(a, axis=-1), b)
        with np.errstate(divide="ignore"):
            return np.where(total > 0, radio.sinr(1.0, total, self._self_interference), np.inf), power_fraction


def inverse_gain_at(power_fraction: Real, noise: Real, interference: Real) -> Real:
    """For power fractions of shape (cells, V) or (cells, 1), in NumPy or torch."""
    return noise + (interference * power_fraction).sum(0)


def _least_total(a: Array, b: Array) -> tuple[Array, Array]:
    """The least λ = 1/t (N,) for which λ·u = A·u + b has a solution with 0 ≤ u ≤ 1, and that u (N, cells).

    For any positive u with a largest entry of 1, the ratios (A·u + b)/u bracket λ (Collatz and Wielandt). Each round
    solves the system at the bracket's upper end, where the solution is sure to be positive, and takes a Newton step on
    u and λ together. That is Noda's iteration, which converges quadratically.
    """
    busy = b > 0
    u, least = busy.astype(float), np.zeros(len(b))
    rows, identity = np.flatnonzero(busy.any(axis=1)), np.eye(b.shape[1])
    for _ in range(MOST_ROUNDS):
        ratio = ((a[rows] * u[rows, None]).sum(axis=-1) + b[rows]) / np.where(busy[rows], u[rows], 1.0)
        least[rows], low = ratio.max(axis=1), ratio.min(axis=1, where=busy[rows], initial=np.inf)
        rows = rows[least[rows] - low > TOLERANCE * low]
        if not len(rows):
            return least, u
        # Each cell's power is in units of its last one, so that a faint cell keeps its digits beside a loud one.
        unit = np.where(busy[rows], u[rows], 1.0)
        # A hair above the bracket, since with next to no noise the matrix is singular there.
        matrix = (least[rows] * (1 + TOLERANCE / 100))[:, None, None] * identity
        matrix -= a[rows] * busy[rows, None] * unit[:, None] / unit[:, :, None]
        solved = np.linalg.solve(matrix, np.stack([b[rows] / unit, np.ones_like(unit)], axis=-1)) * unit[:, :, None]
        base, slope = solved[..., 0], solved[..., 1]
        # Lowering λ adds a multiple of the slope to the powers: go on until the first cell is at full power.
        step = ((1 - base) / slope).min(axis=1, where=busy[rows], initial=np.inf)
        u[rows] = (base + step[:, None] * slope) * busy[rows]
    raise ArithmeticError("the corridor's optimum did not converge")
