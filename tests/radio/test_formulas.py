import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from v2i_gym import Scenario, radio
from v2i_gym.radio import Demand

demands = st.builds(
    Demand.of, st.sampled_from([0.0, 1e4, 1e6]), st.sampled_from([0.4, 1e-3, 1e-9]), st.sampled_from([0.0, 256.0])
)


def test_speed_and_coherence_time_by_hand():
    # 80 km/h over e is 8.175 m/s; at 2 GHz that shifts by 54.54 Hz, and 0.4231 / 54.54 Hz is 7.759 ms.
    speed_mps = radio.speed_mps(0.15, Scenario())
    assert speed_mps == pytest.approx(8.1751, rel=1e-4)
    assert radio.coherence_time_s(speed_mps, 2e9) == pytest.approx(7.759e-3, rel=1e-3)


@pytest.mark.slow
@given(demands, st.floats(-5, -1), st.floats(5, 7))
def test_latency_sinr_bandwidth_and_rate_are_one_equation(demand, log_latency, log_bandwidth):
    latency_s, bandwidth_hz = 10**log_latency, 10**log_bandwidth
    sinr, slope = radio.sinr_for(latency_s, bandwidth_hz, demand)
    if 1e-4 < sinr < 1e60:
        assert radio.latency_at_sinr_s(sinr, bandwidth_hz, demand) == pytest.approx(latency_s, rel=1e-8)
        assert radio.bandwidth_for_hz(sinr, latency_s, demand) == pytest.approx(bandwidth_hz, rel=1e-8)
        rate_bps = radio.rate_bps(*radio.capacity_and_dispersion(sinr), bandwidth_hz, latency_s, demand.q_inverse)
        assert rate_bps == pytest.approx(demand.rate_bps + demand.packet_bits / latency_s, rel=1e-8, abs=1e-3)
        later, _ = radio.sinr_for(latency_s * (1 + 1e-6), bandwidth_hz, demand)
        assert (later - sinr) / 1e-6 == pytest.approx(slope, rel=1e-3)


@given(demands)
def test_a_starved_link_has_infinite_latency(demand):
    sinr = radio.outage_sinr(2e5, demand) * np.array([0.0, 0.5, 0.999])
    assert np.all(radio.latency_at_sinr_s(sinr, 2e5, demand) == np.inf)
