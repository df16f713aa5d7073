"""The physics, as pure functions. All arguments broadcast, with any leading batch axes.

`channel` turns positions into gains, `theorem1` gains and power into SINRs, and `blocklength` those into latencies.
"""

from v2i_gym.radio.blocklength import (
    LN2,
    Demand,
    bandwidth_for_hz,
    bits,
    capacity_and_dispersion,
    latency_at_sinr_s,
    latency_s,
    outage_sinr,
    rate_bps,
    sinr_for,
)
from v2i_gym.radio.coherence import coherence_time_s, deadline_s, speed_mps
from v2i_gym.radio.theorem1 import leakage, load, share_for, sinr, snr_gap, total_power_w

__all__ = [
    "LN2",
    "Demand",
    "bandwidth_for_hz",
    "bits",
    "capacity_and_dispersion",
    "coherence_time_s",
    "deadline_s",
    "latency_at_sinr_s",
    "latency_s",
    "leakage",
    "load",
    "outage_sinr",
    "rate_bps",
    "share_for",
    "sinr",
    "sinr_for",
    "snr_gap",
    "speed_mps",
    "total_power_w",
]
