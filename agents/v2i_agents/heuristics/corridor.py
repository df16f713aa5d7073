"""The heuristics for a corridor.

They differ in each cell's power fraction. Given those, all but `equal` allocate a cell's power optimally, which gives
all its vehicles the same SINR.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from v2i_agents.heuristics.generic import equal
from v2i_gym.arrays import Array
from v2i_gym.solvers.corridor import Coupling
from v2i_gym.tasks.corridor.task import CorridorTask


def oracle(coupling: Coupling) -> Array:
    """The power fractions of the joint optimum."""
    return coupling.optimum()[1]


def uncoordinated(coupling: Coupling) -> Array:
    """Every cell at full power: the paper's algorithm in each cell, for the interference that results."""
    return np.ones(coupling.counts.shape)


def load_proportional(coupling: Coupling) -> Array:
    """A cell's power fraction is its number of vehicles over the busiest cell's."""
    return np.asarray(coupling.counts / np.maximum(coupling.counts.max(axis=1, keepdims=True), 1))


def _act(heuristic: Callable[[Coupling], Array], task: CorridorTask, observation: Array) -> Array:
    coupling = Coupling(*task.observations.vehicles(observation), task.config)
    power_fraction = heuristic(coupling)
    weights = task.actions.log_weights(coupling.cells, coupling.inverse_gain(power_fraction))
    return task.actions.with_power(weights.reshape(*power_fraction.shape, task.params.cell_slots), power_fraction)


_POWER_CONTROL = {"oracle": oracle, "load-proportional": load_proportional, "uncoordinated": uncoordinated}
HEURISTICS = {name: partial(_act, heuristic) for name, heuristic in _POWER_CONTROL.items()} | {"equal": equal}
BASELINES = ("oracle", "equal")
REFUSED = {"dinkelbach": "the paper's algorithm in each cell is 'uncoordinated'"}
