"""`simulate_step`: the link-level simulation of an environment's step."""

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
from v2i_gym import InputError, radio, simulate_link, simulate_step

DEMAND = ("rate_bps", "error_probability", "packet_bits", "csi_accuracy")


def step(name, **settings):
    env = gym.make(f"V2I/{name}-v0", **settings)
    observation, _ = env.reset(seed=1)
    return env, env.step(v2i_agents.make("oracle", env).predict(observation)[0])[-1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("Fading", {}),
        ("MixedQoS", {"shadowing_db": 4}),
        ("TwinTimescale", {}),
        ("PowerLevels", {}),
        ("StaleReports", {}),
    ],
)
def test_one_cell_is_simulate_link_with_the_steps_own_values(name, settings):
    env, info = step(name, **settings)
    present = info["present"]
    given = {key: info[key][present] for key in (*DEMAND, "gain_db") if key in info}
    given["bandwidth_hz"] = info["bandwidth_hz"]
    keywords = {"draws": 20, "seed": 4, "k_factor_db": 5}
    position_m, power_w = info["position_m"][present], info["power_w"][present]
    by_hand = simulate_link(position_m, power_w, env.unwrapped.config, **given, **keywords)
    link = simulate_step(env, info, **keywords)
    assert link.sinr == pytest.approx(by_hand.sinr, rel=1e-9)
    assert link.latency_s == pytest.approx(by_hand.latency_s, rel=1e-9)


def harmonic_mean(sinr):
    return 1 / np.mean(1 / sinr, axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("precoder", ["zf", "mf"])
def test_on_the_corridor_the_harmonic_mean_is_the_models_sinr(precoder):
    env, info = step("Corridor", precoder=precoder)
    demand = radio.Demand.of_scenario(env.unwrapped.config)
    model_sinr, _ = radio.sinr_for(info["latency_s"][info["present"]], info["bandwidth_hz"], demand)
    assert harmonic_mean(simulate_step(env, info, draws=1000).sinr) == pytest.approx(model_sinr, rel=0.05)


def test_on_the_corridor_each_line_of_sight_comes_from_its_own_base_station():
    env, info = step("Corridor", cells=2, precoder="mf")
    config, present = env.unwrapped.config, info["present"]
    serving = np.nonzero(present)[0]
    received = np.zeros((len(serving), len(serving)))
    for cell in range(2):
        along_m = info["position_m"][present] - (cell + 0.5) * config.road_length_m
        phases = np.outer(along_m / np.hypot(along_m, config.bs_distance_m), np.arange(config.antennas))
        steering = np.exp(1j * np.pi * phases)
        beam_gain = np.abs(steering @ steering[serving == cell].conj().T) ** 2 / config.antennas
        path_gain = 10 ** (info["gain_db"][present][:, [cell]] / 10)
        received[:, serving == cell] = path_gain * beam_gain * info["power_w"][cell, present[cell]] / config.antennas
    noise_w = 10 ** (config.noise_dbm_per_hz / 10 - 3) * info["bandwidth_hz"]
    expected = received.diagonal() / (received.sum(axis=1) - received.diagonal() + noise_w)
    assert simulate_step(env, info, draws=1, k_factor_db=300).sinr[0] == pytest.approx(expected, rel=1e-6)


def test_a_csi_accuracy_replaces_the_tasks():
    env, info = step("Snapshot")
    other = gym.make("V2I/Snapshot-v0", csi_accuracy=0.5)
    given = {"bandwidth_hz": info["bandwidth_hz"], "draws": 9}
    expected = simulate_link(info["position_m"], info["power_w"], other.unwrapped.config, **given)
    assert simulate_step(env, info, draws=9, csi_accuracy=0.5).sinr == pytest.approx(expected.sinr, rel=1e-9)


def test_own_channels_are_for_one_cell():
    env, info = step("Snapshot", antennas=16)
    true = np.random.default_rng(0).normal(size=(7, 10, 16, 2)) @ [1, 1j] / np.sqrt(2)
    given = {"bandwidth_hz": info["bandwidth_hz"], "channels": [(true, true)]}
    by_hand = simulate_link(info["position_m"], info["power_w"], env.unwrapped.config, **given)
    assert simulate_step(env, info, channels=[(true, true)]).sinr == pytest.approx(by_hand.sinr)
    with pytest.raises(InputError, match="one cell only"):
        simulate_step(*step("Corridor"), channels=[(true, true)])


@pytest.mark.parametrize("name", ["Highway", "Corridor"])
def test_an_empty_road_has_no_errors(name):
    env, info = step(name, density_per_m=0)
    link = simulate_step(env, info, draws=3, angular_spread_deg=8)
    assert link.error_probability(info["max_latency_s"]).shape == (0,)


@pytest.mark.parametrize(
    ("name", "reason"),
    [("Queues", "no demand and no latency"), ("Handover", "no power allocation"), ("Scheduling", "already draws")],
)
def test_the_other_tasks_are_refused_with_the_reason(name, reason):
    env = gym.make(f"V2I/{name}-v0")
    with pytest.raises(InputError, match=reason):
        simulate_step(env, env.reset(seed=0)[1])


def test_an_info_that_is_not_the_steps_is_refused():
    env, info = step("Highway")
    many = gym.make_vec("V2I/Highway-v0", 2)
    with pytest.raises(InputError, match="take one row"):
        simulate_step(many, many.reset(seed=0)[1])
    with pytest.raises(InputError, match="info is a tuple"):
        simulate_step(env, env.reset(seed=0))
    with pytest.raises(InputError, match="per_vehicle_info=False"):
        simulate_step(*step("Highway", per_vehicle_info=False))
    with pytest.raises(InputError, match="info has no gain_db"):
        simulate_step(gym.make("V2I/Highway-v0", shadowing_db=4), info)
