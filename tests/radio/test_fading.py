"""Block fading against values from another program, an exact quadrature of its definition, and drawn precoders."""

import warnings

import numpy as np
import pytest
from scipy.stats import norm, poisson

from v2i_gym import InputError, Scenario, allocate, radio, simulate_link
from v2i_gym.radio import rcus
from v2i_gym.radio.fading import design_point

pytestmark = pytest.mark.filterwarnings("error")
POSITIONS_M = [10, 60, 100, 130, 190]
PACKETS = {"packet_bits": 256, "rate_bps": 0, "error_probability": 1e-5}
# Latencies are in µs.
WORKED = {
    "zf": {
        "equal power": [126.23, 53.74, 46.11, 49.43, 126.23],
        "needed by the paper's optimum": [86.02, 106.90, 169.35, 126.11, 86.02],
        "its errors": [7.1e-5, 0.0119, 0.128, 0.0441, 7.1e-5],
        "shares": [0.4291, 0.0572, 0.0385, 0.0461, 0.4291],
        "optimum": 88.70,
    },
    "mf": {
        "equal power": [132.64, 75.48, 71.43, 73.12, 132.64],
        "needed by the paper's optimum": [93.73, 153.42, 188.19, 170.33, 93.73],
        "its errors": [2.6e-4, 0.0785, 0.138, 0.109, 2.6e-4],
        "shares": [0.3306, 0.1194, 0.1071, 0.1122, 0.3306],
        "optimum": 103.17,
    },
}


def noise_terms(position_m, antennas):
    """ν at the paper's Table I."""
    return antennas * 1e-12 / (1e-3 * np.hypot(np.asarray(position_m) - 100, 20) ** -3.8)


def exact_error(k, share, noise, csi, scenario, symbols, nats):
    """The definition. γ < t if a Poisson count, mixed over the disturbance, reaches m; its terms add by convolution."""
    zf = scenario.precoder == "zf"
    order = scenario.antennas - (len(share) - 1) * zf
    leakage = share * np.where(zf | (np.arange(len(share)) == k), 1 - csi[k], 1)
    edges = share[k] * csi[k] * order / (leakage.sum() + noise[k]) * np.geomspace(5e-3, 3, 1200)
    scale = edges / (share[k] * csi[k])
    pmf = poisson.pmf(np.arange(order)[:, None], scale * noise[k])
    for mean in leakage[:, None] * scale:  # Each beam adds a geometric count.
        pmf /= 1 + mean
        for count in range(1, order):
            pmf[count] += pmf[count - 1] * mean / (1 + mean)
    sinr = np.sqrt(edges[1:] * edges[:-1])
    errors = norm.sf((symbols * np.log1p(sinr) - nats) / np.sqrt(symbols * (1 - (1 + sinr) ** -2.0)))
    return np.diff(1 - pmf.sum(axis=0)) @ errors


@pytest.mark.parametrize("precoder", WORKED)
def test_the_worked_values(precoder):
    scenario, worked = Scenario(precoder=precoder, **PACKETS), WORKED[precoder]
    plans = {
        method: allocate(POSITIONS_M, scenario, method, bandwidth_hz=1e6, block_fading=True)
        for method in ("equal", "dinkelbach", "exact")
    }
    assert plans["equal"].latency_s * 1e6 == pytest.approx(worked["equal power"], rel=5e-3)
    assert plans["dinkelbach"].latency_s * 1e6 == pytest.approx(worked["needed by the paper's optimum"], rel=5e-3)
    assert plans["exact"].latency_s * 1e6 == pytest.approx([worked["optimum"]] * 5, rel=5e-3)
    assert plans["exact"].power_w / plans["exact"].power_w.sum() == pytest.approx(worked["shares"], rel=2e-2)


@pytest.mark.parametrize("precoder", WORKED)
def test_the_quadrature_gives_the_worked_errors_of_the_papers_optimum(precoder):
    scenario = Scenario(precoder=precoder, **PACKETS)
    plan = allocate(POSITIONS_M, scenario, bandwidth_hz=1e6)
    road = plan.power_w / plan.power_w.sum(), noise_terms(POSITIONS_M, 300), np.full(5, 0.8), scenario
    errors = [exact_error(k, *road, plan.max_latency_s * 1e6, 256 * np.log(2)) for k in range(5)]
    assert errors == pytest.approx(WORKED[precoder]["its errors"], rel=0.025)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_the_latency_agrees_with_a_quadrature_of_the_definition(seed):
    rng = np.random.default_rng(seed)
    count, hz = rng.integers(1, 31), 10 ** rng.uniform(5.5, 6.5)
    scenario = Scenario(precoder=("zf", "mf")[seed % 2], antennas=rng.choice([64, 128, 300]))
    noise, csi = noise_terms(rng.uniform(0, 200, count), scenario.antennas), rng.uniform(0.6, 1.05, count).clip(max=1)
    weight = np.exp(rng.uniform(-4.25, 4.25, count) * rng.choice([0.2, 0.5, 1]))
    rate_bps, bits = rng.choice([0, 1e4, 1e5, 1e6], count), rng.choice([0.0, 64, 256], count)
    rate_bps[(bits == 0) & (rate_bps == 0)] = 1e5
    target = 10 ** rng.uniform(-9, -2, count)
    road = weight / weight.sum(), noise, csi
    latency_s = design_point(np.array([count]), *road, hz, radio.Demand.of(rate_bps, target, bits), scenario).latency_s

    def error(k, duration_s):
        return exact_error(k, *road, scenario, duration_s * hz, (bits[k] + rate_bps[k] * duration_s) * np.log(2))

    for k in {weight.argmax(), weight.argmin(), 0}:
        factor = 1.3 if bits[k] else 1.5
        if latency_s[k] == np.inf:
            assert error(k, 1e3) > target[k] / factor
        elif not 1 / factor < error(k, latency_s[k]) / target[k] < factor:
            assert error(k, latency_s[k] * 1.01) < target[k] < error(k, latency_s[k] / 1.01)


# From the authors' public code for Östman, Lancho, Durisi and Sanguinetti, "URLLC with Massive MIMO".
@pytest.mark.parametrize(
    ("symbols", "bits", "sinr", "s", "error"),
    [
        (100, 60, 0.4, 1, 0.879452201),
        (100, 60, 1.5, 0.7, 1.00090261e-7),
        (100, 60, 4, 0.5, 2.23698655e-30),
        (106, 256, 8, 1, 4.81708139e-5),
        (106, 256, 8, None, 7.92434e-6),
        (180, 256, 3, None, 1.11197e-6),
        (7, 4, 10, None, 5.70198e-5),
    ],
)
def test_the_rcus_bound_gives_its_authors_values(symbols, bits, sinr, s, error):
    link = sinr, symbols, bits * np.log(2)
    found = rcus.bound(*link, s) if s else rcus.tightest_bound(*link)
    assert found == pytest.approx(error, rel=1e-6 if s else 1e-4, abs=0)


@pytest.mark.parametrize("precoder", ["zf", "mf"])
@pytest.mark.slow
def test_on_drawn_precoders_the_new_optimum_meets_its_target_and_the_papers_does_not(precoder):
    scenario = Scenario(precoder=precoder, **PACKETS | {"error_probability": 1e-3})
    new, papers = (allocate(POSITIONS_M, scenario, bandwidth_hz=1e6, block_fading=on) for on in (True, False))
    links = [
        simulate_link(POSITIONS_M, plan.power_w, scenario, bandwidth_hz=1e6, draws=draws)
        for plan, draws in ((new, 40_000), (papers, 2000))
    ]
    errors = links[0].error_probability(new.max_latency_s)
    assert errors == pytest.approx([1e-3] * 5, rel=0.5)
    # The bound is above the approximation, and certifies the target with a little more latency.
    assert np.all(links[0].error_probability(new.latency_s, "rcus") > errors)
    assert np.all(links[0].error_probability(new.latency_s * 1.06, "rcus") < errors)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The far vehicles' errors may rest on few draws.
        assert links[1].error_probability(new.max_latency_s).max() > 1e-2


def test_a_mean_that_few_draws_hold_is_warned_of():
    scenario = Scenario(**PACKETS)
    link = simulate_link([10, 100], [50, 0.5], scenario, bandwidth_hz=1e6, draws=1e3)
    with pytest.warns(UserWarning, match=r"vehicles \[0\], 5 of the 1,000 draws.*too low to trust: more draws"):
        assert link.error_probability(1e-4)[1] > 0.01


@pytest.mark.parametrize("method", ["normal", "rcus"])
def test_no_power_always_fails_and_an_endless_codeword_fails_only_in_outage(method):
    link = simulate_link([10, 100], [0, 1], bandwidth_hz=1e5, rate_bps=[1e5, 9.2e5], draws=400)
    outage = (np.log2(1 + link.sinr) < [1, 9.2]).mean(axis=0)
    assert link.error_probability(np.inf, method) == pytest.approx(outage, abs=1e-4)
    assert 0.05 < outage[1] < 0.95
    assert simulate_link([], [], bandwidth_hz=1e5).error_probability(1e-3, method).shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((0,), "latency_s"), ((np.nan,), "latency_s"), (([1, 1, 1],), "2 vehicles"), ((1, "rcu"), "'rcus'")],
)
def test_bad_arguments_of_the_error_probability_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        simulate_link([10, 100], [1, 1], bandwidth_hz=1e5, draws=5).error_probability(*arguments)


def test_allocate_refuses_too_few_antennas_and_warns_of_few():
    with pytest.raises(InputError, match=r"antennas=9.*twice"):
        allocate(POSITIONS_M, Scenario(antennas=9, precoder="mf"), block_fading=True)
    with pytest.warns(UserWarning, match="four times.*10% too short"):
        allocate(POSITIONS_M, Scenario(antennas=19), block_fading=True)
    with pytest.raises(InputError, match="block_fading='no'"):
        allocate(POSITIONS_M, block_fading="no")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert allocate(POSITIONS_M, Scenario(antennas=20), block_fading=True).max_latency_s < np.inf


def test_allocate_on_an_empty_road_and_an_infeasible_one():
    assert allocate([], block_fading=True).max_latency_s == 0
    plan = allocate(POSITIONS_M, bandwidth_hz=1e5, rate_bps=[1e7, 0, 1e5, 1e5, 0], packet_bits=32, block_fading=True)
    assert plan.max_latency_s == np.inf
    assert plan.power_w.sum() == pytest.approx(10)
    assert plan.power_w.min() > 0.1
