"""The rules for a corridor. Given the cells' powers, each but `equal` splits them exactly: to one SINR in each cell."""

import numpy as np

from v2i_agents.heuristics.generic import equal
from v2i_gym.arrays import Array
from v2i_gym.solvers.corridor import Coupling
from v2i_gym.tasks.corridor.task import CorridorTask


def _coupling(task: CorridorTask, observation: Array) -> Coupling:
    return Coupling(*task.observations.vehicles(observation), task.config)


def _exact_split(task: CorridorTask, coupling: Coupling, spent: Array) -> Array:
    weights = task.actions.log_weights(coupling.cells, coupling.inverse_gain(spent))
    return task.actions.with_power(weights.reshape(*spent.shape, task.params.cell_slots), spent)


def oracle(task: CorridorTask, observation: Array) -> Array:
    """The joint optimum."""
    coupling = _coupling(task, observation)
    return _exact_split(task, coupling, coupling.optimum()[1])


def uncoordinated(task: CorridorTask, observation: Array) -> Array:
    """Every cell at full power: the paper's algorithm in each cell, for the interference that results."""
    coupling = _coupling(task, observation)
    return _exact_split(task, coupling, np.ones(coupling.counts.shape))


def load_proportional(task: CorridorTask, observation: Array) -> Array:
    """A cell's power is its number of vehicles over the busiest cell's."""
    coupling = _coupling(task, observation)
    return _exact_split(task, coupling, coupling.counts / np.maximum(coupling.counts.max(axis=1, keepdims=True), 1))


HEURISTICS = {"oracle": oracle, "load-proportional": load_proportional, "uncoordinated": uncoordinated, "equal": equal}
BASELINES = ("oracle", "equal")
REFUSED = {"dinkelbach": "the paper's algorithm in each cell is 'uncoordinated'"}
