import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from v2i_gym import InputError, Scenario, allocate
from v2i_gym.solvers import exact


def drop(seed, most=12):
    """A scenario, positions and per-vehicle demands."""
    rng = np.random.default_rng(seed)
    count = rng.integers(2, most + 1)
    scenario = Scenario(precoder=str(rng.choice(["zf", "mf"])), antennas=rng.choice([64, 300]))
    choices = {
        "rate_bps": [0, 2e4, 1e5, 4e5],
        "error_probability": [1e-3, 1e-6, 1e-9],
        "csi_accuracy": [0.6, 0.8, 1.0],
        "packet_bits": [0, 0, 256],
    }
    own = {name: rng.choice(values, count) for name, values in choices.items() if rng.random() < 0.5}
    return scenario, rng.uniform(0, 200, count), own


@pytest.mark.parametrize("number", range(20))
def test_reference_cases(number, outside):
    case = json.loads(outside("reference/allocations.json").read_text("utf-8"))[number]
    keywords = case["input"] | {"scenario": Scenario(**case["input"]["scenario"])}
    plan, optimum_s = allocate(**keywords), case["optimal_max_latency_s"] or np.inf
    assert plan.bandwidth_hz == pytest.approx(case["bandwidth_hz"], rel=1e-9)
    assert plan.max_latency_s == pytest.approx(optimum_s, rel=1e-9, abs=0)
    if case["optimal_power_w"]:
        np.testing.assert_allclose(plan.power_w, case["optimal_power_w"], rtol=1e-9)
    equal_s = case["equal_power_max_latency_s"] or np.inf
    assert allocate(**keywords, method="equal").max_latency_s == pytest.approx(equal_s, rel=1e-9, abs=0)
    assert allocate(**keywords, method="dinkelbach").max_latency_s == pytest.approx(optimum_s, rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_a_general_optimiser_finds_the_same_optimum(seed, printed_latency_s):
    scenario, position_m, own = drop(seed, most=6)
    plan, count = allocate(position_m, scenario, **own), len(position_m)
    total_w = 1e-4 * plan.bandwidth_hz

    def log_latency(log_share):
        latency_s = printed_latency_s(scenario, position_m, total_w * np.exp(log_share), plan.bandwidth_hz, **own)
        return np.log(np.minimum(latency_s, 1e3))

    start = np.full(count, -np.log(count))
    found = minimize(
        lambda x: x[-1],
        [*start, log_latency(start).max()],
        method="SLSQP",
        bounds=[(-14, 0)] * count + [(None, None)],
        constraints=[
            {"type": "ineq", "fun": lambda x: x[-1] - log_latency(x[:-1])},
            {"type": "ineq", "fun": lambda x: 1 - np.exp(x[:-1]).sum()},
        ],
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert plan.max_latency_s == pytest.approx(np.exp(found.x[-1]), rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(60))
def test_optimality_conditions(seed, printed_latency_s):
    scenario, position_m, own = drop(seed, most=30)
    plan = allocate(position_m, scenario, **own)
    assert plan.power_w.sum() == pytest.approx(1e-4 * plan.bandwidth_hz, rel=1e-12)
    latency_s = printed_latency_s(scenario, position_m, plan.power_w, plan.bandwidth_hz, **own)
    np.testing.assert_allclose(latency_s, plan.max_latency_s, rtol=1e-9)
    rng = np.random.default_rng(seed)
    weights = plan.power_w * np.exp(rng.normal(size=(200, len(position_m))) * np.geomspace(1e-4, 2, 200)[:, None])
    others_w = weights / weights.sum(axis=1, keepdims=True) * plan.power_w.sum()
    assert (
        printed_latency_s(scenario, position_m, others_w, plan.bandwidth_hz, **own).max(axis=1).min() > latency_s.max()
    )


@given(st.integers(0, 10**6), st.floats(-2.5, 2))
def test_latencies_stay_equal_from_scarce_to_ample_bandwidth(seed, log_scale):
    scenario, position_m, own = drop(seed)
    bandwidth_hz = allocate(position_m, scenario, **own).bandwidth_hz * 10**log_scale
    plan = allocate(position_m, scenario, bandwidth_hz=bandwidth_hz, **own)
    assert plan.power_w.sum() == pytest.approx(1e-4 * bandwidth_hz)
    if plan.max_latency_s < np.inf:
        np.testing.assert_allclose(plan.latency_s, plan.max_latency_s, rtol=1e-6)
    else:
        assert allocate(position_m, scenario, "dinkelbach", bandwidth_hz=bandwidth_hz, **own).history == ()


@pytest.mark.parametrize("case", [(Scenario(), [0, 90, 110, 200], {}), *(drop(seed, most=6) for seed in range(8))])
def test_the_papers_algorithm_reaches_the_optimum_by_itself(case, monkeypatch):
    scenario, position_m, own = case
    optimum_s = allocate(position_m, scenario, **own).max_latency_s
    for name in ("solve", "shares", "equal_sinr"):
        monkeypatch.delattr(exact, name)
    plan = allocate(position_m, scenario, "dinkelbach", **own)
    assert plan.max_latency_s == pytest.approx(optimum_s, rel=1e-4)
    assert abs(plan.history[-1].value) <= 1e-2 < abs(plan.history[0].value)


def test_the_papers_algorithm_from_a_start_above_the_optimum():
    plans = [allocate([4, 66, 101, 196], method=method, bandwidth_hz=34_000) for method in ("exact", "dinkelbach")]
    assert plans[1].history[0].value < 0
    assert plans[1].max_latency_s == pytest.approx(plans[0].max_latency_s, rel=1e-4)


@pytest.mark.parametrize("method", ["exact", "dinkelbach", "equal"])
def test_edge_cases(method):
    empty, lone = allocate([], method=method), allocate([100.0], method=method)
    assert (empty.max_latency_s, empty.power_w.shape) == (0, (0,))
    # Both are planned for one vehicle; on the empty road it would drive a little faster.
    assert lone.bandwidth_hz < empty.bandwidth_hz < 1.02 * lone.bandwidth_hz
    assert lone.power_w == pytest.approx([1e-4 * lone.bandwidth_hz])
    assert allocate([0, 200], method=method, bandwidth_hz=1e3).max_latency_s == np.inf
    forward, backward = allocate([5, 90, 170], method=method), allocate([170, 90, 5], method=method)
    np.testing.assert_allclose(forward.power_w, backward.power_w[::-1], rtol=1e-4)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"positions_m": [10, 201]}, r"positions_m\[1\]=201 is off the road"),
        ({"positions_m": [np.nan]}, "positions_m"),
        ({"positions_m": [[1, 2]]}, "positions_m has shape"),
        ({"positions_m": ["near"]}, "positions_m"),
        ({"method": "exakt"}, "did you mean 'exact'"),
        ({"rate_bps": True}, "rate_bps=True"),
        ({"bandwidth_hz": 0}, "bandwidth_hz"),
        ({"rate_bps": [1, 2, 3]}, "one for each of the 2 vehicles"),
        ({"error_probability": [1e-3, 0.5]}, "error_probability=0.5"),
        ({"csi_accuracy": [0.5, np.nan]}, "csi_accuracy=nan"),
        ({"scenario": Scenario(antennas=2)}, "more antennas than vehicles"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(InputError, match=message):
        allocate(**{"positions_m": [10, 20]} | keywords)
