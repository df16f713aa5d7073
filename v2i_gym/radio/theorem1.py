"""From gains and power shares to the SINR Γ.

The total power is P_0·B and the noise N_0·B, so a vehicle's SINR depends on its *share* of the power and not on the
bandwidth. For both precoders Theorem 1 then reads Γ = share / (load − leakage·share).
"""

import math

import numpy as np

from v2i_gym.arrays import Real
from v2i_gym.settings.scenario import Scenario


def total_power_w(bandwidth_hz: Real, scenario: Scenario) -> Real:
    """P_B = P_0·B."""
    return bandwidth_hz * 10 ** (scenario.power_dbm_per_hz / 10 - 3)


def snr_gap(gain_db: Real, scenario: Scenario) -> Real:
    """σ² / (P_B·β): the noise over the power that would arrive if one antenna sent it all."""
    exponent = scenario.noise_dbm_per_hz - scenario.power_dbm_per_hz - gain_db
    exponent *= math.log(10) / 10
    return np.exp(exponent)


def load(
    gain_db: Real, csi_accuracy: Real, vehicles: Real, scenario: Scenario, spent: Real = 1.0, interference: Real = 0.0
) -> Real:
    """The power share that a unit of SINR costs a vehicle: 1/(P_B·φ) for ZF, (P_B + φ)/(M·P_B) for MF (Theorem 1).

    Its cell has `spent` this part of its budget. `interference` is the sum over the other cells of the part that each
    has spent, times its gain over the serving cell's: their beams arrive as the own cell's CSI error does.
    """
    antennas = scenario.antennas
    disturbance = snr_gap(gain_db, scenario) * (antennas / csi_accuracy)
    disturbance += spent * (1 / csi_accuracy - 1) + interference / csi_accuracy
    if scenario.precoder == "zf":
        return disturbance / (antennas - vehicles)
    return disturbance / (antennas - 1) + spent / antennas


def leakage(scenario: Scenario) -> float:
    """The interference that a vehicle is spared for each unit of share that is its own: 1/M for MF, none for ZF."""
    return 0.0 if scenario.precoder == "zf" else 1 / scenario.antennas


def sinr(share: Real, load: Real, leakage: float) -> Real:
    """Γ for a share of the total power (Theorem 1)."""
    return share / (load - leakage * share if leakage else load)


def share_for(sinr: Real, load: Real, leakage: float) -> Real:
    """The share of the total power that gives Γ: the inverse of `sinr`."""
    return load * (sinr / (1 + leakage * sinr) if leakage else sinr)
