"""How agents are judged on the corridor: as on one cell, but against the joint optimum of all the cells."""

from typing import Any

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch
from v2i_gym.solvers.corridor import Coupling
from v2i_gym.tasks.corridor.config import CorridorParams
from v2i_gym.tasks.latency.metrics import LatencyMetrics
from v2i_gym.tasks.metrics import Record, Row
from v2i_gym.tasks.reward import Info


class CorridorMetrics(LatencyMetrics):
    """Here the agent chooses how much of its power budget a base station uses, and so what it radiates."""

    def keep(self, transition: Any) -> dict[str, Array]:
        budget_w = radio.total_power_w(transition.info["bandwidth_hz"], self.params.config)
        return super().keep(transition) | {"transmitted_w": budget_w * transition.power_fractions().mean(axis=1)}

    def summary(self, record: Record) -> Row:
        used_w = float(record["transmitted_w"].mean())
        radiated_w = used_w / self.params.config.antennas
        return super().summary(record) | {"mean_transmitted_power_w": used_w, "mean_radiated_power_w": radiated_w}


def optimal_power_fractions(params: CorridorParams, info: Info) -> Array:
    """(cells,): the fraction of its power budget that each cell uses at the optimum of the step in `info`."""
    present = info["present"]
    coupling = Coupling(RaggedBatch(present.sum(axis=1), params.cell_slots), info["gain_db"][present].T, params.config)
    return np.asarray(coupling.optimum()[1][0])
