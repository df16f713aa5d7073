"""The radiated power, and the warnings that concern every agent of a result."""

import json
import warnings

import gymnasium as gym
import numpy as np
import pytest

from v2i_gym import InputError
from v2i_train import benchmark

SHORT = {"episode_steps": 10}


def warnings_of(task, agents="oracle", episodes=4, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = benchmark(f"V2I/{task}-v0", agents, episodes=episodes, settings=SHORT | settings)
    return " ".join(result["warnings"]), result["agents"][0]


@pytest.mark.slow
def test_the_radiated_power_is_the_budget_that_is_used_over_the_antennas(tmp_path):
    (row,) = benchmark("V2I/Highway-v0", "equal", episodes=2, settings=SHORT | {"bandwidth_hz": 1e6})["agents"]
    assert row["mean_radiated_power_w"] == pytest.approx(1e-4 * 1e6 / 300)  # −10 dBm/Hz
    settings = SHORT | {"density_per_m": 0.05}
    vary = {"bandwidth_hz": [5e6]}
    (result,) = benchmark(
        "V2I/Corridor-v0", ["oracle", "equal"], episodes=2, settings=settings, vary=vary, out=tmp_path
    )
    oracle, equal = result["agents"]
    assert equal["mean_transmitted_power_w"] == pytest.approx(1256, abs=1)
    assert oracle["mean_radiated_power_w"] < equal["mean_radiated_power_w"] == pytest.approx(19.6, abs=0.05)
    assert "| 19.6 |" in (tmp_path / "table.md").read_text("utf-8")
    assert "mean_transmitted_power_w" in (tmp_path / "vary_bandwidth_hz.csv").read_text()


@pytest.mark.slow
def test_a_sweep_over_antennas_says_that_it_changes_the_radiated_power():
    with pytest.warns(UserWarning, match="radiated power"):
        few, many = benchmark("V2I/Packets-v0", "oracle", episodes=2, settings=SHORT, vary={"antennas": [64, 128]})
    assert "3.01 dB for each doubling" in many["warnings"][0]
    power = gym.make("V2I/Packets-v0").unwrapped.config.power_dbm_per_hz
    _, doubled = warnings_of("Packets", antennas=128, power_dbm_per_hz=power + 3.01, episodes=2)
    before = few["agents"][0]
    per_hz = [row["mean_radiated_power_w"] / row["mean_bandwidth_hz"] for row in (before, doubled)]
    assert per_hz[0] == pytest.approx(per_hz[1], rel=1e-3)


@pytest.mark.slow
def test_a_codeword_that_outlasts_the_coherence_time_is_refused_under_block_fading():
    fast = {"carrier_hz": 77e9, "free_flow_speed_kmh": 130, "bandwidth_hz": 5e5}
    with pytest.raises(InputError, match="the optimum's codeword outlasts the channel's coherence time"):
        warnings_of("Fading", **fast)
    text, _ = warnings_of("Fading", ["oracle", "random"], carrier_hz=28e9, bandwidth_hz=5e6, density_per_m=0.05)
    assert "no credit for the diversity" in text
    assert warnings_of("Fading", ["oracle", "random"])[0] == ""


@pytest.mark.slow
@pytest.mark.parametrize("task", ["Highway", "TwinTimescale", "Queues"])
def test_a_mostly_empty_trace_is_warned_of(task):
    seconds = np.arange(10.0)
    times, positions = np.r_[seconds, seconds + 300], np.r_[seconds, seconds] * 20
    trace = {"time_s": times, "id": np.repeat([1, 2], 10), "position_m": positions}
    assert "the road is empty for" in warnings_of(task, "equal", 20, trace=trace, trace_start_m=0)[0]
    assert "empty for" not in warnings_of(task, "equal", trace="stop-and-go")[0]


@pytest.mark.slow
def test_a_minority_of_infeasible_steps_is_warned_of():
    text, row = warnings_of("Highway", episodes=30, bandwidth_hz=5e4)
    assert 0.05 < row["infeasible_rate"] < 0.5
    assert "infeasible" in text


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_combination_that_outlasts_the_coherence_time_does_not_lose_the_others(tmp_path):
    settings = SHORT | {"bandwidth_hz": 5e5, "density_per_m": 0.02}
    with pytest.raises(InputError, match=r"with carrier_hz=.*coherence time"):
        benchmark(
            "V2I/Fading-v0", "equal", episodes=2, settings=settings, vary={"carrier_hz": [2e9, 77e9]}, out=tmp_path
        )
    (kept,) = json.loads((tmp_path / "results.json").read_text("utf-8"))["benchmarks"]
    assert kept["settings"]["carrier_hz"] == 2e9
