"""How agents are judged on the corridor: as on one cell, but against the joint optimum of all the cells."""

import numpy as np

from v2i_gym.arrays import Array, RaggedBatch
from v2i_gym.solvers.corridor import Coupling
from v2i_gym.tasks.corridor.config import CorridorParams
from v2i_gym.tasks.latency_metrics import LatencyMetrics
from v2i_gym.tasks.reward import Info

CorridorMetrics = LatencyMetrics


def optimal_power_fractions(params: CorridorParams, info: Info) -> Array:
    """(cells,): the fraction of its power budget that each cell uses at the optimum of the step in `info`."""
    present = info["present"]
    coupling = Coupling(RaggedBatch(present.sum(axis=1), params.cell_slots), info["gain_db"][present].T, params.config)
    return np.asarray(coupling.optimum()[1][0])
