"""A blocked vehicle among a user's own channel draws loses its packets, and the others keep theirs."""

import numpy as np
import pytest

from v2i_gym import Scenario, simulate_link

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::UserWarning")

POSITIONS_M = np.linspace(60, 140, 9)
PRECODERS = pytest.mark.parametrize("precoder", ["zf", "mf"])


def draw():
    estimate, error = np.random.default_rng(0).normal(size=(2, 60, 9, 64, 2)) @ [1, 1j] / np.sqrt(2)
    return np.sqrt(0.99) * estimate, np.sqrt(0.99) * estimate + np.sqrt(0.01) * error


def simulate(estimates, trues, precoder="zf", vehicles=slice(None), **demand):
    scenario = Scenario(antennas=64, precoder=precoder, **demand)
    positions_m = POSITIONS_M[vehicles]
    channels = [(estimates[:, vehicles], trues[:, vehicles])]
    return simulate_link(positions_m, np.full(len(positions_m), 10.0), scenario, bandwidth_hz=1e6, channels=channels)


@PRECODERS
@pytest.mark.parametrize("vehicle", [0, 4])
@pytest.mark.parametrize("draws", [slice(None), slice(0, None, 3)], ids=["always", "sometimes"])
@pytest.mark.parametrize("true_factor", [0, 1], ids=["blocked", "not estimated"])
def test_with_an_estimate_of_zero_the_others_are_as_on_a_road_without_it(precoder, vehicle, draws, true_factor):
    estimates, trues = draw()
    expected = simulate(estimates, trues, precoder).sinr
    others = np.arange(9) != vehicle
    expected[draws, others] = simulate(estimates, trues, precoder, others).sinr[draws]
    expected[draws, vehicle] = 0
    estimates[draws, vehicle] = 0
    trues[draws, vehicle] *= true_factor
    assert simulate(estimates, trues, precoder).sinr == pytest.approx(expected, rel=1e-9, abs=0)


@pytest.mark.parametrize("rate_bps", [0, 1e5])
def test_one_blocked_vehicle_of_nine_is_a_ninth_of_the_packets(rate_bps):
    estimates, trues = draw()
    estimates[:, 0] = trues[:, 0] = 0
    link = simulate(estimates, trues, packet_bits=256, rate_bps=rate_bps)
    assert link.error_probability(1e-4).mean() == pytest.approx(1 / 9)
    assert link.latency_s[0] == np.inf


def test_it_gets_no_beam_where_two_others_have_one_direction():
    estimates, trues = draw()
    estimates[:, 2], trues[:, 2] = estimates[:, 1], trues[:, 1]
    expected = simulate(estimates, trues, vehicles=slice(1, None)).sinr
    estimates[:, 0] = trues[:, 0] = 0
    assert simulate(estimates, trues).sinr[:, 1:] == pytest.approx(expected, rel=1e-6)


@PRECODERS
@pytest.mark.parametrize("amplitude", [1e-3, 1e-12, 1e-16, 1e-30, 1e-100])
def test_a_nearly_blocked_vehicle_keeps_its_beam_and_leaves_the_others_as_they_were(precoder, amplitude):
    estimates, trues = draw()
    expected = simulate(estimates, trues, precoder).sinr
    estimates[:, 0] *= amplitude
    trues[:, 0] *= amplitude
    sinr = simulate(estimates, trues, precoder).sinr
    assert sinr[:, 1:] == pytest.approx(expected[:, 1:], rel=1e-9)
    assert np.all(sinr[:, 0] < 1e4 * amplitude**2)


@PRECODERS
@pytest.mark.parametrize("draws", [slice(None), slice(0, None, 3)], ids=["always", "sometimes"])
@pytest.mark.parametrize("amplitude", [0, 1e-12])
def test_a_blockage_that_the_estimate_misses_is_an_outage_of_that_vehicle_alone(precoder, draws, amplitude):
    estimates, trues = draw()
    expected = simulate(estimates, trues, precoder).sinr
    expected[draws, 0] = 0
    trues[draws, 0] *= amplitude
    assert simulate(estimates, trues, precoder).sinr == pytest.approx(expected, rel=1e-9, abs=0)


@PRECODERS
def test_all_may_be_blocked_and_such_draws_are_no_repeats(precoder):
    link = simulate(*np.zeros((2, 60, 9, 64)), precoder)
    assert link.error_probability(1e-3).tolist() == [1] * 9
    assert not any("repeats" in text for text in link.warnings)
