"""From path gains and power shares to the SINR Γ, under zero-forcing (ZF) or matched-filter (MF) precoding.

The total power is P_0·B and the noise N_0·B, so a vehicle's SINR depends on its share s of the power and not on the
bandwidth B. For both precoders, the paper's Theorem 1 then takes the form

    Γ = s / (g − c·s)

where g is the vehicle's inverse effective gain, and c is the MF self-interference term.
"""

import math

import numpy as np

from v2i_gym.arrays import Real
from v2i_gym.settings.scenario import Scenario


def total_power_w(bandwidth_hz: Real, scenario: Scenario) -> Real:
    """A base station's power budget, P_B = P_0·B. A beam carries p/M, so its M antennas radiate at most P_B/M."""
    return bandwidth_hz * 10 ** (scenario.power_dbm_per_hz / 10 - 3)


def inverse_snr(gain_db: Real, scenario: Scenario) -> Real:
    """σ² / (P_B·β): the noise over the power that would arrive through the path gain β if one antenna sent it all."""
    exponent = scenario.noise_dbm_per_hz - scenario.power_dbm_per_hz - gain_db
    exponent *= math.log(10) / 10
    return np.exp(exponent)


def inverse_effective_gain(
    gain_db: Real,
    csi_accuracy: Real,
    vehicles: Real,
    scenario: Scenario,
    power_fraction: Real = 1.0,
    interference: Real = 0.0,
) -> Real:
    """g, the share of the power that a vehicle needs for each unit of SINR.

        d = (u·(1 − χ) + I + M·σ²/(P_B·β)) / χ
        ZF:  g = d / (M − K)          MF:  g = d / (M − 1) + u / M

    Its cell serves K `vehicles` with M antennas and CSI accuracy χ, and uses the `power_fraction` u of its budget. The
    inter-cell `interference` I is the sum, over the other cells, of their u times their gain over the serving cell's.
    """
    antennas = scenario.antennas
    disturbance = inverse_snr(gain_db, scenario) * (antennas / csi_accuracy)
    disturbance += power_fraction * (1 / csi_accuracy - 1) + interference / csi_accuracy
    if scenario.precoder == "zf":
        return disturbance / (antennas - vehicles)
    return disturbance / (antennas - 1) + power_fraction / antennas


def self_interference(scenario: Scenario) -> float:
    """c = 1/M for MF, and 0 for ZF. Under MF, g counts all the cell's power as interference, the vehicle's own too."""
    return 0.0 if scenario.precoder == "zf" else 1 / scenario.antennas


def sinr(share: Real, inverse_gain: Real, self_interference: float) -> Real:
    """Γ = s / (g − c·s), for a share s of the power budget."""
    return share / (inverse_gain - self_interference * share if self_interference else inverse_gain)


def share_for(sinr: Real, inverse_gain: Real, self_interference: float) -> Real:
    """s = g·Γ / (1 + c·Γ), the share of the power budget that gives the SINR Γ."""
    return inverse_gain * (sinr / (1 + self_interference * sinr) if self_interference else sinr)
