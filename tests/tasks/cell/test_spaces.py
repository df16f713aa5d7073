import dataclasses

import gymnasium as gym
import numpy as np
import pytest

import v2i_gym
from v2i_gym import InputError, Scenario


def test_an_observation_decodes_to_what_info_says():
    env = gym.make("V2I/MixedQoS-v0")
    observation, _ = env.reset(seed=2)
    for step in range(25):
        seen = v2i_gym.decode_observation(env, observation)
        observation, *_, info = env.step(env.action_space.sample())
        assert (seen.new_report, seen.time_to_report_s) == (step % 10 == 0, pytest.approx(1 - step % 10 / 10, abs=1e-6))
        for name in info.keys() & vars(seen).keys():
            np.testing.assert_allclose(getattr(seen, name), info[name], rtol=2e-6, atol=2e-5 * (name == "position_m"))
        gain = 1e-3 * np.hypot(info["position_m"] - 100, 20) ** -3.8
        np.testing.assert_allclose(seen.gain_db, 10 * np.log10(gain) * info["present"], rtol=1e-7)


def test_shares_survive_the_action():
    env = gym.make("V2I/TwinTimescale-v0")
    _, before = env.reset(seed=0)
    shares = np.random.default_rng(0).uniform(0.1, 1, 30) * before["present"]
    action = v2i_gym.action_from_shares(env, shares, bandwidth_scale=1.5)
    assert action in env.action_space
    np.testing.assert_array_equal(action, v2i_gym.action_from_shares(env, [shares[shares > 0]], bandwidth_scale=1.5)[0])
    info = env.step(action)[4]
    np.testing.assert_allclose(info["power_w"] / info["power_w"].sum(), shares / shares.sum(), rtol=1e-6)
    assert info["bandwidth_hz"] == pytest.approx(1.5 * before["bandwidth_hz"])
    assert v2i_gym.action_from_shares(env, [1, 0, 1])[:3].tolist() == [0, -4.25, 0]


@pytest.mark.parametrize("shares", [[-1, 2], [np.nan], np.ones(31), 1.0])
def test_bad_shares_are_refused(shares):
    with pytest.raises(InputError, match="shares"):
        v2i_gym.action_from_shares(gym.make("V2I/Highway-v0"), shares)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"antenas": 64}, "did you mean 'antennas'"),
        ({"precoder": "ZF"}, "did you mean 'zf'"),
        ({"reward": "log"}, "did you mean 'log_latency'"),
        ({"error_probability": 0.5}, "error_probability=0.5"),
        ({"error_probability": 0}, "error_probability=0"),
        ({"csi_accuracy": 0}, "csi_accuracy=0"),
        ({"csi_accuracy": 1.01}, "csi_accuracy=1.01"),
        ({"antennas": 30}, "antennas=30.*more antennas than vehicles"),
        ({"antennas": 64.5}, "antennas=64.5"),
        ({"antennas": True}, "antennas=True"),
        ({"carrier_hz": float("nan")}, "carrier_hz=nan"),
        ({"road_length_m": -1}, "road_length_m=-1"),
        ({"bs_distance_m": 1e200}, "bs_distance_m"),
        ({"position_noise_m": 1e200}, "position_noise_m"),
        ({"free_flow_speed_kmh": 1e15}, "free_flow_speed_kmh"),
        ({"episode_steps": 0}, "episode_steps=0"),
        ({"density_per_m": 0.2}, "above max_density_per_m"),
        ({"density_per_m": 0.1, "max_vehicles": 5}, "set max_vehicles=20"),
        ({"report_period_s": 0.25}, "multiple of the step"),
        ({"service_classes": []}, "service_classes"),
        ({"service_classes": [{"rate": 1}]}, "did you mean 'rate_bps'"),
        ({"service_classes": [{"csi_accuracy": [0.9, 0.5]}]}, "csi_accuracy"),
        ({"power_dbm_per_hz": -300, "noise_dbm_per_hz": 300}, "no finite bandwidth"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        gym.make("V2I/Highway-v0", **settings)


def test_a_scenario_is_frozen_and_checked_when_replaced():
    scenario = Scenario(antennas=np.int64(64))
    assert scenario == Scenario(antennas=64)
    with pytest.raises(dataclasses.FrozenInstanceError):
        scenario.antennas = 1
    with pytest.raises(InputError, match="rate_bps"):
        dataclasses.replace(scenario, rate_bps=-1)


def test_classes_inherit_the_scenarios_demand_and_a_setting_with_no_effect_is_refused():
    _, info = gym.make("V2I/Packets-v0", service_classes=[{"rate_bps": 5}], density_per_m=0.1).reset(seed=0)
    assert [info[name][0] for name in ("rate_bps", "packet_bits", "error_probability")] == [5, 256, 1e-5]
    with pytest.raises(InputError, match="csi_accuracy has no effect"):
        gym.make("V2I/MixedQoS-v0", csi_accuracy=1)
    with pytest.raises(InputError, match="density_per_m has no effect"):
        gym.make("V2I/Highway-v0", density_per_m=0.1, trace="stop-and-go", trace_start_m=200)
