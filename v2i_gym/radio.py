"""The paper's physics, as pure functions. All arguments broadcast, with any leading batch axes.

The total power is P_0·B and the noise N_0·B, so a vehicle's SINR depends on its *share* of the power and not on the
bandwidth. For both precoders Theorem 1 then reads Γ = share / (load − leakage·share).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from v2i_gym.arrays import Real
from v2i_gym.scenario import Scenario

SPEED_OF_LIGHT_MPS = 299_792_458.0
LN2 = math.log(2)
# On a few vehicles NumPy takes longer to convert a float than to compute, so the hot formulas use these.
_ZERO, _ONE = np.array(0.0), np.array(1.0)
# One rounding step above 1 keeps the dispersion positive, so that no power at all gives x/0 and not 0/0.
_ABOVE_ONE = np.array(np.nextafter(1, 2))


class Demand(NamedTuple):
    """What is asked of a link: floats, or arrays over vehicles or service classes."""

    rate_bps: Real
    tail: Real  # Q⁻¹(ε)
    packet_bits: Real

    @classmethod
    def of(cls, rate_bps: Real, error_probability: Real, packet_bits: Real = 0.0) -> "Demand":
        return cls(rate_bps, -ndtri(error_probability), packet_bits)

    def take(self, index: Real) -> "Demand":
        """The demands at these indices."""
        return Demand(self.rate_bps[index], self.tail[index], self.packet_bits[index])

    def only(self) -> "Demand":
        """The one demand of arrays that hold just one, as floats."""
        return Demand(*(values.item() for values in self))

    def worst(self) -> "Demand":
        """The highest rate, reliability and packet size at once, which Stage 1 plans for (Section IV-B)."""
        return Demand(*(float(np.max(values)) for values in self))


def speed_mps(density_per_m: Real, scenario: Scenario) -> Real:
    """Underwood's speed at a density (Section III-A)."""
    return scenario.free_flow_speed_kmh / 3.6 * np.exp(density_per_m / -scenario.max_density_per_m)


def coherence_time_s(speed_mps: Real, carrier_hz: float) -> Real:
    """How long the channel holds still, by the largest Doppler shift (Section IV-B)."""
    return math.sqrt(9 / (16 * math.pi)) * SPEED_OF_LIGHT_MPS / (speed_mps * carrier_hz)


def deadline_s(density_per_m: Real, scenario: Scenario) -> Real:
    """δ·T_C, the latency that Stage 1 plans for (Problem 1)."""
    return scenario.coherence_fraction * coherence_time_s(speed_mps(density_per_m, scenario), scenario.carrier_hz)


def total_power_w(bandwidth_hz: Real, scenario: Scenario) -> Real:
    """P_B = P_0·B."""
    return bandwidth_hz * 10 ** (scenario.power_dbm_per_hz / 10 - 3)


def path_gain_db(position_m: Real, scenario: Scenario) -> Real:
    """β in dB, at a distance from the segment's start (Section VI-A)."""
    squared_m2 = np.square(position_m - scenario.road_length_m / 2)
    squared_m2 += scenario.bs_distance_m**2
    gain_db = np.log(squared_m2)
    gain_db *= -5 * scenario.path_loss_exponent / math.log(10)
    gain_db += 10 * math.log10(scenario.path_gain_constant)
    return gain_db


def snr_gap(gain_db: Real, scenario: Scenario) -> Real:
    """σ² / (P_B·β): the noise over the power that would arrive if one antenna sent it all."""
    exponent = scenario.noise_dbm_per_hz - scenario.power_dbm_per_hz - gain_db
    exponent *= math.log(10) / 10
    return np.exp(exponent)


def load(gain_db: Real, csi_accuracy: Real, vehicles: Real, scenario: Scenario) -> Real:
    """The power share that a unit of SINR costs a vehicle: 1/(P_B·φ) for ZF, (P_B + φ)/(M·P_B) for MF (Theorem 1)."""
    antennas = scenario.antennas
    disturbance = snr_gap(gain_db, scenario) * (antennas / csi_accuracy)
    disturbance += 1 / csi_accuracy - 1
    if scenario.precoder == "zf":
        return disturbance / (antennas - vehicles)
    return disturbance / (antennas - 1) + 1 / antennas


def leakage(scenario: Scenario) -> float:
    """The interference that a vehicle is spared for each unit of share that is its own: 1/M for MF, none for ZF."""
    return 0.0 if scenario.precoder == "zf" else 1 / scenario.antennas


def sinr(share: Real, load: Real, leakage: float) -> Real:
    """Γ for a share of the total power (Theorem 1)."""
    return share / (load - leakage * share if leakage else load)


def share_for(sinr: Real, load: Real, leakage: float) -> Real:
    """The share of the total power that gives Γ: the inverse of `sinr`."""
    return load * (sinr / (1 + leakage * sinr) if leakage else sinr)


def capacity_and_dispersion(sinr: Real) -> tuple[Real, Real]:
    """ln(1 + Γ) in nats and V = 1 − (1 + Γ)⁻² in nats², per channel use (Section II)."""
    gain = sinr + _ONE
    return np.log(gain), _ABOVE_ONE - _ONE / (gain * gain)


def rate_bps(capacity: Real, dispersion: Real, bandwidth_hz: Real, latency_s: Real, tail: Real) -> Real:
    """The finite-blocklength rate (Theorem 1). It is negative where the latency is out of reach."""
    return (bandwidth_hz * capacity - tail * np.sqrt(bandwidth_hz * dispersion / latency_s)) / LN2


@np.errstate(divide="ignore")
def latency_s(capacity: Real, dispersion: Real, bandwidth_hz: Real, demand: Demand) -> Real:
    """The least latency at which the rate carries the demand (Corollary 1, with packets).

    Infinite where capacity does not exceed the standing rate; the paper's square would hide that.
    """
    rate_bps, tail, packet_bits = demand
    spare = np.maximum(capacity - rate_bps * LN2 / bandwidth_hz, _ZERO)
    if isinstance(packet_bits, float) and not packet_bits:
        return dispersion / (spare * spare) * (tail * tail / bandwidth_hz)
    half = np.sqrt(dispersion) * (tail / 2)
    root = (half + np.sqrt(half * half + spare * (packet_bits * LN2))) / spare
    return root * root / bandwidth_hz


def latency_at_sinr_s(sinr: Real, bandwidth_hz: Real, demand: Demand) -> Real:
    """`latency_s` for a link with SINR Γ."""
    capacity, dispersion = capacity_and_dispersion(sinr)
    return latency_s(capacity, dispersion, bandwidth_hz, demand)


def bandwidth_for_hz(sinr: Real, latency_s: Real, demand: Demand) -> Real:
    """The bandwidth at which a link just meets a latency: `rate_bps` solved for B (Section V-A)."""
    capacity, dispersion = capacity_and_dispersion(sinr)
    nats = (demand.rate_bps * latency_s + demand.packet_bits) * LN2
    half = np.sqrt(dispersion) * demand.tail / 2
    return ((half + np.sqrt(half * half + capacity * nats)) / capacity) ** 2 / latency_s


def outage_sinr(bandwidth_hz: Real, demand: Demand) -> Real:
    """2^(R/B) − 1: at or below this Γ the latency is infinite."""
    return _sinr_at(demand.rate_bps * LN2 / bandwidth_hz)


def sinr_for(latency_s: Real, bandwidth_hz: Real, demand: Demand) -> tuple[Real, Real]:
    """The Γ at which a link just meets a latency, `rate_bps` solved for Γ, and its derivative by ln L."""
    packet = demand.packet_bits * LN2 / (bandwidth_hz * latency_s)
    floor = demand.rate_bps * LN2 / bandwidth_hz + packet
    margin = demand.tail / np.sqrt(bandwidth_hz * latency_s)
    # capacity − margin·√V − floor is convex in the capacity, so Newton's method descends to the root from any point
    # above it. V ≤ min(1, 2·capacity) gives such a point.
    capacity = np.minimum(floor + margin, (margin + np.sqrt(margin * margin + 2 * floor)) ** 2 / 2)
    moving = True
    for _ in range(60):
        dispersion = -np.expm1(-2 * capacity)
        root = np.sqrt(dispersion)
        slope = 1 - margin * (1 - dispersion) / root
        # Each entry stops by itself, so that its result does not depend on the rest of the batch.
        step = (capacity - margin * root - floor) / slope * moving
        capacity = capacity - step
        moving = step > 1e-8 * capacity
        if not np.count_nonzero(moving):
            break
    needed = _sinr_at(capacity)
    return needed, (needed + 1) * (packet + margin * root / 2) / -slope


def _sinr_at(capacity: Real) -> Real:
    # No link reaches 300 nats; the limit only keeps hopeless demands from overflowing.
    return np.expm1(np.minimum(capacity, 300.0))
