"""How fast the traffic drives, and so how long its channel lasts."""

import math

import numpy as np

from v2i_gym.arrays import Real
from v2i_gym.settings.scenario import Scenario

SPEED_OF_LIGHT_MPS = 299_792_458.0


def speed_mps(density_per_m: Real, scenario: Scenario) -> Real:
    """v = v_F·exp(−ρ/ρ_m), Underwood's speed at the density ρ (Section III-A)."""
    return scenario.free_flow_speed_kmh / 3.6 * np.exp(density_per_m / -scenario.max_density_per_m)


def coherence_time_s(speed_mps: Real, carrier_hz: float) -> Real:
    """T_C = √(9/(16π))·c/(v·f_C), the channel's coherence time at the speed v (Section IV-B)."""
    return math.sqrt(9 / (16 * math.pi)) * SPEED_OF_LIGHT_MPS / (speed_mps * carrier_hz)


def deadline_s(density_per_m: Real, scenario: Scenario) -> Real:
    """δ·T_C, the latency that Stage 1 plans for (Problem 1)."""
    return scenario.coherence_fraction * coherence_time_s(speed_mps(density_per_m, scenario), scenario.carrier_hz)
