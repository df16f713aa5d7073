"""The link of one vehicle among fully loaded cells, for each cell that could serve it."""

from dataclasses import dataclass

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.settings.scenario import Scenario


@dataclass(frozen=True)
class LoadedCells:
    """Every cell serves so many `vehicles`, at equal power and with its whole power budget."""

    scenario: Scenario
    vehicles: int
    bandwidth_hz: float
    deadline_s: float

    def sinr(self, gain_db: Array) -> Array:
        """The SINR if each cell served the vehicle, from its path gains to all of them. The cells are the last axis."""
        gain = np.exp(gain_db * (np.log(10) / 10))
        others = gain @ (1 - np.eye(gain.shape[-1]))
        csi_accuracy, scenario = self.scenario.csi_accuracy, self.scenario
        inverse_gain = radio.inverse_effective_gain(gain_db, csi_accuracy, self.vehicles, scenario, 1.0, others / gain)
        sinr: Array = radio.sinr(1 / self.vehicles, inverse_gain, radio.self_interference(scenario))
        return sinr

    def latency_s(self, gain_db: Array) -> Array:
        """The latency if each cell served the vehicle."""
        demand = radio.Demand.of_scenario(self.scenario)
        latency_s: Array = radio.latency_at_sinr_s(self.sinr(gain_db), self.bandwidth_hz, demand)
        return latency_s

    def misses_deadline(self, gain_db: Array) -> Array:
        return self.latency_s(gain_db) > self.deadline_s

    def least_sinr(self) -> float:
        """The SINR at which the latency just meets the deadline."""
        return float(radio.sinr_for(self.deadline_s, self.bandwidth_hz, radio.Demand.of_scenario(self.scenario))[0])
