"""The heuristics for a corridor.

They differ in each cell's power fraction. Given those, all but `equal` allocate a cell's power optimally, which gives
all its vehicles the same SINR.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from v2i_agents.heuristics.generic import equal
from v2i_gym.arrays import Array
from v2i_gym.settings.checks import Integer
from v2i_gym.solvers.corridor import Coupling
from v2i_gym.tasks.corridor.task import CorridorTask

Rounds = Annotated[Integer, Field(ge=0, le=1000)]


def oracle(coupling: Coupling) -> Array:
    """The power fractions of the joint optimum."""
    return coupling.optimum()[1]


def uncoordinated(coupling: Coupling) -> Array:
    """Every cell at full power: the paper's algorithm in each cell, for the interference that results."""
    return np.ones(coupling.counts.shape)


def load_proportional(coupling: Coupling) -> Array:
    """A cell's power fraction is its number of vehicles over the busiest cell's."""
    return np.asarray(coupling.counts / np.maximum(coupling.counts.max(axis=1, keepdims=True), 1))


def fixed_point(coupling: Coupling, rounds: int) -> Array:
    """Fixed-point power control, from `load_proportional`. With more rounds it converges to the joint optimum.

    In a round, a cell's power becomes the sum of its vehicles' inverse effective gains at the last round's
    interference. All are then scaled so that the largest has its whole budget.
    """
    power_fraction = load_proportional(coupling)
    for _ in range(rounds):
        needed = coupling.cells.reduce(np.add, coupling.inverse_gain(power_fraction)).reshape(power_fraction.shape)
        largest = needed.max(axis=1, keepdims=True)
        power_fraction = needed / np.where(largest > 0, largest, 1.0)  # An empty corridor needs nothing.
    return power_fraction


def _act(heuristic: Callable[[Coupling], Array], task: CorridorTask, observation: Array) -> Array:
    coupling = Coupling(*task.observations.vehicles(observation), task.config)
    power_fraction = heuristic(coupling)
    weights = task.actions.log_weights(coupling.cells, coupling.inverse_gain(power_fraction))
    return task.actions.with_power(weights.reshape(*power_fraction.shape, task.params.cell_slots), power_fraction)


def power_control(task: CorridorTask, observations: Array, *, rounds: Rounds = 3) -> Array:
    """Plays `fixed_point`. The default is as many rounds as the model-informed `ppo` unrolls."""
    return _act(partial(fixed_point, rounds=rounds), task, observations)


HEURISTICS = {
    "oracle": partial(_act, oracle),
    "power-control": power_control,
    "load-proportional": partial(_act, load_proportional),
    "uncoordinated": partial(_act, uncoordinated),
    "equal": equal,
}
