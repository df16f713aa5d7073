"""The physics, as pure functions. All arguments broadcast, with any leading batch axes.

`channel` turns positions into gains, `precoding` gains and power into SINRs, and `blocklength` SINRs into latencies.
"""

from v2i_gym.radio.blocklength import (
    LN2,
    Demand,
    bandwidth_for_hz,
    bits,
    capacity_and_dispersion,
    latency_at_sinr_s,
    latency_s,
    max_latency_s,
    outage_sinr,
    rate_bps,
    sinr_for,
)
from v2i_gym.radio.coherence import coherence_time_s, deadline_s, speed_mps
from v2i_gym.radio.precoding import (
    inverse_effective_gain,
    inverse_snr,
    self_interference,
    share_for,
    sinr,
    total_power_w,
)

__all__ = [
    "LN2",
    "Demand",
    "bandwidth_for_hz",
    "bits",
    "capacity_and_dispersion",
    "coherence_time_s",
    "deadline_s",
    "inverse_effective_gain",
    "inverse_snr",
    "latency_at_sinr_s",
    "latency_s",
    "max_latency_s",
    "outage_sinr",
    "rate_bps",
    "self_interference",
    "share_for",
    "sinr",
    "sinr_for",
    "speed_mps",
    "total_power_w",
]
