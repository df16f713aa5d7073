"""The action: for each cell, a natural-log power weight for each slot, and the log of the part of its budget spent."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch
from v2i_gym.errors import InputError
from v2i_gym.settings.arguments import numbers
from v2i_gym.tasks.spaces import Actions

if TYPE_CHECKING:
    from v2i_gym.tasks.corridor.task import Corridor

LEAST_WEIGHT_BOUND, LEAST_POWER_BOUND = 10.0, 16.0


def bounds(task: "Corridor") -> tuple[float, float]:
    """Of a weight and of ln u: wide enough for the optimum, wherever each vehicle is served by its strongest cell."""
    config, strongest_db = task.config, task.channel.range_db[1]
    weakest_db = task.channel.weakest_db - (strongest_db - task.channel.strongest_db)

    def load(gain_db: float, spent: float = 1.0, interference: float = 0.0) -> float:
        return float(radio.inverse_effective_gain(gain_db, config.csi_accuracy, 1, config, spent, interference))

    # A cell's power is at least its neediest vehicle's share, and all the cell's vehicles suffer from it.
    least_load = max(load(strongest_db, spent=0.0), load(math.inf) / task.cell_slots)
    spread = math.log(load(weakest_db, interference=task.cells - 1) / least_load)
    # A cell that is held above its optimal power must add next to nothing to the load of a vehicle at full power.
    harmless = 1e-5 * load(strongest_db) / load(math.inf, spent=0.0, interference=1.0)
    return max(math.ceil(spread / 2), LEAST_WEIGHT_BOUND), max(math.ceil(-math.log(harmless)), LEAST_POWER_BOUND)


class CorridorActions(Actions):
    def __init__(self, task: "Corridor") -> None:
        self._cells, (bound, self._power_bound) = task.cells, bounds(task)
        super().__init__(task.cell_slots, bound, [*[bound] * task.cell_slots, self._power_bound] * task.cells)

    def split(self, cells: RaggedBatch, action: Array) -> tuple[Array, Array]:
        """The vehicles' packed shares of their cells' budgets, and the part that each cell spends."""
        by_cell = action.reshape(-1, self._slots + 1)
        spent = np.exp(np.minimum(by_cell[:, -1], 0.0)) * (cells.count > 0)
        return self.shares(cells, by_cell[:, :-1]) * cells.broadcast(spent), spent

    def joined(self, weights: Array, spent: Array) -> Array:
        """(..., size), from log weights (..., cells, slots) and the parts to spend (..., cells)."""
        log_spent = np.log(np.maximum(spent, math.exp(-self._power_bound))).astype(np.float32)
        return np.concatenate([weights, log_spent[..., None]], axis=-1).reshape(
            *spent.shape[:-1], spent.shape[-1] * (self._slots + 1)
        )

    def from_shares(self, shares: ArrayLike, bandwidth_scale: ArrayLike = 1.0) -> Array:
        share = numbers("shares", shares)
        if share.ndim == 1:
            share = share[None]
        elif share.shape[-2:-1] != (self._cells,):
            raise InputError(
                f"shares has shape {share.shape}; give (cells, slots) for the {self._cells} cells, or one cell's"
            )
        weights, spent = super().from_shares(share, bandwidth_scale), share.sum(axis=-1)
        if np.any(spent > 1 + 1e-6):
            raise InputError(f"shares are fractions of a cell's budget, and one cell's add up to {spent.max():g}")
        return self.joined(weights, spent)
