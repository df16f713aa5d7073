"""The link-level simulation, against the paper's printed equations and the distributions behind them."""

import tracemalloc

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from v2i_gym.errors import InputError
from v2i_gym.radio import link
from v2i_gym.radio.link import simulate_link
from v2i_gym.settings.scenario import Scenario
from v2i_gym.solvers.allocate import allocate

CASES = pytest.mark.parametrize(("precoder", "csi"), [("zf", 1.0), ("zf", 0.8), ("mf", 1.0), ("mf", 0.8)])
EVEN_M = np.arange(10.0, 200.0, 20.0)
POSITIONS_M = np.array([150.0, 3.0, 100.0, 62.0])
POWER_W = np.array([1.0, 12.0, 0.3, 4.0])
BANDWIDTH_HZ = 2e5
SMALL = Scenario(antennas=12)


def gain(position_m):
    return 1e-3 * ((position_m - 100) ** 2 + 20**2) ** -1.9


def theorem1_sinr(position_m, power_w, bandwidth_hz, precoder, csi, antennas):
    """Γ as printed, in watts, with none of the package's code."""
    beta, total_w = gain(position_m), power_w.sum()
    disturbance = total_w * beta * (1 - csi) + antennas * 1e-16 * bandwidth_hz
    if precoder == "zf":
        return power_w * csi * beta * (antennas - len(power_w)) / disturbance
    return antennas * power_w / (total_w - power_w + disturbance / (csi * beta) * antennas / (antennas - 1))


def simulate(scenario=SMALL, **changes):
    given = {"positions_m": POSITIONS_M, "power_w": POWER_W, "bandwidth_hz": BANDWIDTH_HZ, "draws": 50} | changes
    return simulate_link(scenario=scenario, **given)


def capacity_gap(position_m, precoder, csi, method, antennas, draws):
    scenario = Scenario(precoder=precoder, csi_accuracy=csi, antennas=antennas)
    plan = allocate(position_m, scenario, method)
    result = simulate_link(position_m, plan.power_w, scenario, bandwidth_hz=plan.bandwidth_hz, draws=draws)
    sinr = theorem1_sinr(position_m, plan.power_w, plan.bandwidth_hz, precoder, csi, antennas)
    return np.abs(plan.bandwidth_hz * np.log2(1 + sinr) / result.capacity_bps - 1).max()


@pytest.mark.parametrize("precoder", ["zf", "mf"])
@pytest.mark.parametrize("csi", [1.0, 0.8, np.array([0.5, 1.0, 0.9, 0.7])], ids=["perfect", "imperfect", "mixed"])
@pytest.mark.parametrize(("antennas", "draws"), [(12, 20_000), (300, 1500)])
def test_harmonic_mean_sinr_is_theorem_1(precoder, csi, antennas, draws):
    """With 12 antennas, M for M − 1 or K for K − 1 would be off by many standard errors."""
    inverse = 1 / simulate(Scenario(precoder=precoder, antennas=antennas), csi_accuracy=csi, draws=draws).sinr
    expected = 1 / theorem1_sinr(POSITIONS_M, POWER_W, BANDWIDTH_HZ, precoder, csi, antennas)
    assert np.all(np.abs(inverse.mean(axis=0) - expected) < 4 * stats.sem(inverse))
    assert np.all(stats.sem(inverse) < 0.03 * expected)


def test_zero_forcing_with_perfect_csi_has_a_gamma_distribution():
    sinr = simulate(csi_accuracy=1.0, draws=5000).sinr
    unit = POWER_W / 12 * gain(POSITIONS_M) / (1e-16 * BANDWIDTH_HZ)
    assert min(stats.kstest(one, stats.gamma(12 - 4 + 1).cdf).pvalue for one in (sinr / unit).T) > 1e-3


@pytest.mark.slow
@CASES
@pytest.mark.parametrize("method", ["equal", "exact"])
def test_capacity_gap_is_small_at_300_antennas(precoder, csi, method):
    gap = capacity_gap(EVEN_M, precoder, csi, method, antennas=300, draws=2000)
    assert gap < (0.01 if (precoder, method) == ("zf", "equal") else 0.05)
    with_50_antennas = capacity_gap(EVEN_M, precoder, csi, method, antennas=50, draws=2000)
    if (precoder, method) == ("mf", "exact"):
        # A few strong beams cause most of the interference, and more antennas do not average it out.
        assert gap == pytest.approx(with_50_antennas, rel=0.3)
    else:
        assert gap < 0.8 * with_50_antennas


def test_capacity_gap_passes_5_percent_when_one_vehicle_takes_most_of_the_power():
    position_m = np.r_[0.0, np.linspace(80, 120, 9)]
    assert 0.05 < capacity_gap(position_m, "zf", 0.8, "exact", antennas=300, draws=2000) < 0.1


def test_rate_is_the_mean_over_the_draws_and_meets_each_demand_at_its_latency():
    rate_bps, error, packet_bits = np.array([1e5, 0, 5e4, 2e5]), np.array([1e-3, 1e-6, 1e-9, 1e-5]), [0, 256, 0, 64]
    result = simulate(rate_bps=rate_bps, error_probability=error, packet_bits=packet_bits)
    bits = np.log2(1 + result.sinr)
    backoff = np.sqrt((1 - (1 + result.sinr) ** -2) / (result.latency_s * BANDWIDTH_HZ)) * stats.norm.isf(error)
    expected_bps = BANDWIDTH_HZ * (bits - backoff * np.log2(np.e)).mean(axis=0)
    assert result.capacity_bps == pytest.approx(BANDWIDTH_HZ * bits.mean(axis=0))
    assert expected_bps == pytest.approx(rate_bps + packet_bits / result.latency_s)
    assert [result.ergodic_rate_bps(value)[k] for k, value in enumerate(result.latency_s)] == pytest.approx(
        expected_bps
    )


def test_an_environments_info_can_be_simulated():
    env = gym.make("V2I/MixedQoS-v0")
    env.reset(seed=0)
    info = env.step(np.linspace(-0.2, 0.2, env.action_space.shape[0], dtype=np.float32))[-1]
    present = info["present"] > 0
    names = ("power_w", "rate_bps", "error_probability", "csi_accuracy", "packet_bits")
    given = {name: info[name][present] for name in names}
    result = simulate_link(info["position_m"][present], **given, bandwidth_hz=info["bandwidth_hz"], draws=300)
    assert 1 < present.sum() < len(present)
    assert result.latency_s == pytest.approx(info["latency_s"][present], rel=0.05)


@CASES
def test_at_the_optimum_the_largest_latency_is_what_the_model_says(precoder, csi):
    scenario = Scenario(precoder=precoder, csi_accuracy=csi)
    plan = allocate(EVEN_M, scenario)
    result = simulate_link(EVEN_M, plan.power_w, scenario, bandwidth_hz=plan.bandwidth_hz, draws=500)
    assert result.latency_s.max() == pytest.approx(plan.max_latency_s, rel=0.015)


def test_a_starved_vehicle_is_in_outage():
    assert np.isinf(simulate(power_w=[0.0, 1e-6, 5.0, 5.0]).latency_s).tolist() == [True, True, False, False]


def test_an_empty_road_gives_empty_arrays():
    result = simulate(positions_m=[], power_w=[])
    assert result.sinr.shape == (50, 0)
    assert result.latency_s.shape == result.capacity_bps.shape == result.ergodic_rate_bps(1e-3).shape == (0,)


def test_the_seed_decides_the_result_and_the_chunk_size_does_not(monkeypatch):
    whole = simulate(seed=3)
    monkeypatch.setattr(link, "CHUNK_ENTRIES", 7 * 4 * 12)
    assert simulate(seed=3).sinr == pytest.approx(whole.sinr, rel=1e-12)
    assert simulate(seed=3).latency_s == pytest.approx(whole.latency_s, rel=1e-12)
    assert not np.isclose(simulate(seed=4).sinr, whole.sinr).any()


def test_channels_are_not_kept():
    tracemalloc.start()
    simulate(Scenario(), draws=2000)  # 77 MB of channels
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 10e6


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"power_w": [1.0, 2.0]}, "one power for each of the 4"),
        ({"power_w": [1, -1, 1, 1]}, r"power_w\[1\]"),
        ({"power_w": [1, 1, np.nan, 1]}, r"power_w\[2\]"),
        ({"positions_m": [0, 1, 2, 201]}, "off the road"),
        ({"bandwidth_hz": 0}, "bandwidth_hz"),
        ({"draws": 0}, "draws"),
        ({"draws": 2.5}, "draws"),
        ({"seed": -1}, "seed"),
        ({"csi_accuracy": [0.8, 0.8, 0.8, 0.0]}, "csi_accuracy"),
        ({"scenario": Scenario(antennas=4)}, "more antennas than vehicles"),
        ({"scenario": "zf"}, "give a Scenario"),
    ],
)
def test_bad_input_names_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        simulate(**changes)


@pytest.mark.parametrize("latency_s", [0, -1, np.nan, [1e-3, 2e-3]])
def test_a_rate_needs_one_positive_latency(latency_s):
    with pytest.raises(InputError, match="latency_s"):
        simulate().ergodic_rate_bps(latency_s)


@pytest.mark.filterwarnings("ignore:for the vehicles")
@pytest.mark.parametrize("method", ["normal", "rcus"])
@pytest.mark.parametrize("packet_bits", [0, 256])
@pytest.mark.parametrize("latency_s", [1e-4, 1e8, np.inf])
def test_a_vehicle_with_no_power_always_fails(method, packet_bits, latency_s):
    result = simulate(power_w=[0, 1, 1, 1], rate_bps=0, packet_bits=packet_bits, bandwidth_hz=1e6)
    assert result.error_probability(latency_s, method)[0] == 1


@pytest.mark.filterwarnings("ignore:for the vehicles")
def test_the_bound_holds_for_a_vehicle_with_next_to_no_power():
    result = simulate(power_w=[1e-20, 1, 1, 1], rate_bps=0, packet_bits=256, bandwidth_hz=1e6)
    assert 1e15 * result.sinr[:, 0].max() < 1  # The capacity of the whole codeword, in nats.
    assert result.error_probability(1e9, "rcus")[0] == 1


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"draws": 10**13}, "draws=10,000,000,000,000"),
        ({"draws": np.int64(2**62)}, "draws="),
        ({"scenario": Scenario(antennas=10**13)}, "antennas="),
    ],
)
def test_a_simulation_too_large_for_the_memory_is_refused(changes, cause):
    with pytest.raises(InputError, match=f"{cause}.*GiB"):
        simulate(**changes)
