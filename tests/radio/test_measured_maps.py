"""Maps as ray tracers and drive tests give them: no misleading number without a word."""

import re
import runpy
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
import v2i_gym
import v2i_train
from v2i_gym import InputError
from v2i_gym.settings.presets import PRESETS

POSITION_M = np.arange(0, 201, 5.0)


def papers_db(position_m):
    return -30 - 38 * np.log10(np.hypot(position_m - 100, 20))


def papers_map(at_150_db=None):
    gain_db = papers_db(POSITION_M)
    return {"position_m": POSITION_M, "gain_db": np.where(POSITION_M == 150, at_150_db, gain_db).astype(float)}


def corridor_map():
    position_m = np.arange(0, 2001, 10.0)
    distance_m = np.hypot(position_m - np.arange(250, 2000, 500)[:, None], 42)
    return {"position_m": position_m} | {f"gain_db_{j}": -15 - 37.6 * np.log10(d) for j, d in enumerate(distance_m)}


def warnings_of(function, *args, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*args, **keywords)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_one_weak_sample_is_named_with_the_bandwidth_and_the_power_that_it_asks_for(make):
    with pytest.raises(InputError, match="narrowband") as refusal:
        make("V2I/Highway-v0", gain_map=papers_map(-140))
    message = str(refusal.value)
    megahertz, kilowatts = map(float, re.search(r"of ([\d.]+) MHz.* of ([\d.]+) kW", message).groups())
    assert megahertz > 417
    assert kilowatts == pytest.approx(megahertz / 10, rel=1e-2)  # -10 dBm/Hz
    assert re.search("-140 dB at 150 m.*bandwidth_hz", message)


@pytest.mark.filterwarnings("ignore:deadline_s")
@pytest.mark.parametrize("env_id", ["V2I/Highway-v0", "V2I/Corridor-v0", "V2I/Handover-v0"])
def test_too_wide_a_band_is_refused_whatever_its_cause(env_id):
    with pytest.raises(InputError, match="narrowband"):
        gym.make(env_id, power_dbm_per_hz=-70)
    assert gym.make(env_id, power_dbm_per_hz=-70, bandwidth_hz=1e6).unwrapped.config.bandwidth_hz == 1e6
    with pytest.raises(InputError, match="narrowband"):
        v2i_gym.allocate([10, 20], v2i_gym.Scenario(rate_bps=1e10))


def test_a_draw_with_too_wide_a_band_is_drawn_again():
    env = v2i_gym.randomised("V2I/Snapshot-v0", {"rate_bps": [1e5, 1e10]})
    assert 1e7 < max(env.reset(seed=seed)[1]["bandwidth_hz"] for seed in range(30)) <= 0.05 * 2e9
    with pytest.raises(InputError, match=r"were refused.*narrowband"):
        v2i_gym.randomised("V2I/Snapshot-v0", {"rate_bps": [1e9, 1e10]})


@pytest.mark.slow
def test_training_refuses_too_wide_a_band(tmp_path):
    pytest.importorskip("stable_baselines3")
    with pytest.raises(InputError, match="narrowband"):
        v2i_train.train(out=tmp_path, steps=64, copies=8, validation_episodes=1, settings={"rate_bps": 1e10})


@pytest.mark.parametrize("name", ["Highway", "Queues", "Scheduling"])
@pytest.mark.parametrize("mark_db", [-200, -250])
def test_a_ray_tracers_mark_for_no_path_is_refused(name, mark_db):
    env_id = f"V2I/{name}-v0"
    with pytest.raises(InputError, match=f'{mark_db} dB at 150 m.*"no path"'):
        gym.make(env_id, gain_map=papers_map(mark_db), bandwidth_hz=1e6)
    with pytest.raises(InputError, match='"no path"'):
        gym.make(env_id, path_loss=lambda distance_m: np.where(distance_m > 90, -mark_db, 90), bandwidth_hz=1e6)
    off_the_road = {"position_m": [-5, 0, 200, 205], "gain_db": [mark_db, -90, -90, mark_db]}
    assert not warnings_of(gym.make, env_id, gain_map=off_the_road)


@pytest.mark.parametrize("name", ["Highway", "MixedQoS", "Corridor"])
@pytest.mark.parametrize("bandwidth_hz", [7e5, 2e7])
def test_a_fixed_bandwidth_holds_and_the_oracle_stays_exact(name, bandwidth_hz):
    channel = {} if name == "Corridor" else {"gain_map": papers_map(-112)}
    env = gym.make(f"V2I/{name}-v0", bandwidth_hz=bandwidth_hz, **channel)
    oracle, (observation, _), feasible = v2i_agents.make("oracle", env), env.reset(seed=1), 0
    for _ in range(30):
        assert observation in env.observation_space
        assert v2i_gym.decode_observation(env, observation).bandwidth_hz == pytest.approx(bandwidth_hz)
        observation, *_, info = env.step(oracle.predict(observation)[0])
        assert info["bandwidth_hz"] == bandwidth_hz
        if np.isfinite(info["optimal_latency_s"]):
            feasible += 1
            assert info["max_latency_s"] == pytest.approx(info["optimal_latency_s"], rel=1e-3)
    assert feasible >= 10


def test_a_fixed_bandwidth_gives_the_printed_latencies(printed_latency_s):
    info = gym.make("V2I/Snapshot-v0", bandwidth_hz=5e5).reset(seed=0)[1]
    assert info["power_w"].sum() == pytest.approx(50)
    expected_s = printed_latency_s(v2i_gym.Scenario(), info["position_m"], info["power_w"], 5e5)
    assert info["latency_s"] == pytest.approx(expected_s)


def test_a_fixed_bandwidth_cannot_have_a_price():
    with pytest.raises(InputError, match=r"bandwidth_hz.*bandwidth_price_ms_per_mhz"):
        gym.make("V2I/TwinTimescale-v0", bandwidth_hz=1e6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Highway", "Corridor", "Queues"])
def test_the_tables_show_the_bandwidth_and_the_power(name, tmp_path):
    settings = {"bandwidth_hz": 2e6, "power_dbm_per_hz": -10, "episode_steps": 20}
    v2i_train.benchmark(f"V2I/{name}-v0", ["equal"], episodes=2, settings=settings, out=tmp_path)
    header, *_, row = [
        line.split(" | ") for line in (tmp_path / "table.md").read_text("utf-8").splitlines() if "|" in line
    ]
    assert (row[header.index("Bandwidth (kHz)")], row[header.index("Power budget (W)")]) == ("2000", "200.0")


@pytest.mark.parametrize("sign", [1, -1])
def test_linear_gains_are_named_as_such(sign):
    linear = sign * 10 ** (papers_db(POSITION_M) / 10) * (POSITION_M != 150)
    with pytest.raises(InputError, match=r"looks linear.*10 \* log10"):
        gym.make("V2I/Highway-v0", gain_map={"position_m": POSITION_M, "gain_db": linear})
    with pytest.raises(InputError, match="looks linear"):
        v2i_gym.allocate(POSITION_M[:3], gain_db=linear[:3])
    with pytest.raises(InputError, match="looks linear"):
        gym.make("V2I/Highway-v0", path_loss=lambda distance_m: 1e-3 * distance_m**-3.8)


@pytest.mark.parametrize("mark", [0, -999, -999.9, -32768])
def test_a_mark_for_no_value_is_refused_with_its_position(mark):
    with pytest.raises(InputError, match=r"at 150 m, row 30: gain_db is .* no value"):
        gym.make("V2I/Highway-v0", gain_map=papers_map(mark), bandwidth_hz=1e6)
    off_the_road = {"position_m": [-5, 0, 200, 205], "gain_db": [mark, -90, -90, mark]}
    info = gym.make("V2I/Snapshot-v0", gain_map=off_the_road).reset(seed=0)[1]
    assert info["gain_db"] == pytest.approx(-90)


def test_a_long_gap_in_a_dense_map_is_named(wall):
    kept = POSITION_M[(POSITION_M <= 100) | (POSITION_M >= 155)]
    (warning,) = warnings_of(gym.make, "V2I/Queues-v0", gain_map={"position_m": kept, "gain_db": papers_db(kept)})
    assert "between 100 and 155 m" in warning
    assert not warnings_of(gym.make, "V2I/Highway-v0", gain_map=wall)


def test_the_presets_shadowing_on_top_of_a_map_is_named():
    (warning,) = warnings_of(gym.make, "V2I/Corridor-v0", gain_map=corridor_map())
    assert "shadowing_db=0" in warning
    assert not warnings_of(gym.make, "V2I/Corridor-v0", gain_map=corridor_map(), shadowing_db=0)


@pytest.mark.parametrize(("start_m", "end_m", "warned"), [(250, 600, True), (250, 200, False), (0, 600, False)])
def test_a_map_in_the_traces_coordinates_is_named(start_m, end_m, warned):
    settings = {"trace": "stop-and-go", "gain_map": {"position_m": [0, end_m], "gain_db": [-90, -100]}}
    texts = warnings_of(gym.make, "V2I/Highway-v0", trace_start_m=start_m, **settings)
    assert any("gain_map" in text and f"trace_start_m={start_m}" in text for text in texts) == warned


@pytest.mark.parametrize("env_id", PRESETS)
def test_no_preset_warns(env_id):
    assert not warnings_of(gym.make, env_id)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_the_examples_recipes_recover_the_channels_that_their_data_came_from():
    names = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "measured_channels.py"))
    traced, driven = names["traced"], names["driven"]
    shadow = (traced["position_m"] >= 148) & (traced["position_m"] <= 152)
    assert traced["gain_db"] == pytest.approx(np.where(shadow, -120, papers_db(traced["position_m"])), abs=1)
    assert driven["gain_db"] == pytest.approx(papers_db(driven["position_m"].to_numpy()), abs=1.5)
    route, config = names["route"], names["result"]["config"]
    assert (config["cells"], config["road_length_m"]) == (3, pytest.approx(500, abs=2))
    heard = abs(route["position_m"] - 750) < 400
    truth_db = -15 - 37.6 * np.log10(np.hypot(route["position_m"] - 750, 40))
    assert np.mean((route["gain_db_1"] - truth_db)[heard]) == pytest.approx(0, abs=0.5)
    assert names["a3"]["unavailability"] > names["result"]["bound_unavailability"] > 0
