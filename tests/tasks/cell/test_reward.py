import copy

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import brentq

import v2i_gym


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ["V2I/Snapshot-v0", "V2I/MixedQoS-v0", "V2I/Packets-v0"])
@pytest.mark.parametrize("reward", ["latency", "log_latency"])
def test_starving_a_vehicle_never_pays(env_id, reward):
    env = gym.make_vec(env_id, 1500, reward=reward)
    _, info = env.reset(seed=[4] * 1500)
    here = info["present"][0]
    own = {name: info[name][0, here] for name in ("rate_bps", "error_probability", "csi_accuracy", "packet_bits")}
    best_w = v2i_gym.allocate(info["position_m"][0, here], bandwidth_hz=info["bandwidth_hz"][0], **own).power_w
    for victim in (0, best_w.argmax(), own["rate_bps"].argmax()):
        power_w = np.tile(best_w, (1500, 1))
        power_w[:, victim] *= np.geomspace(1, best_w.min() / best_w[victim] / 60, 1500)
        _, rewards, _, _, served = copy.deepcopy(env).step(v2i_gym.action_from_shares(env, power_w))
        assert np.all(np.diff(rewards) < 0)
        assert np.diff(np.log(served["cost"])).max() < 0.1
        assert served["max_latency_s"][0] < 1e-3 < served["max_latency_s"][-1]
    assert served["outage"][-1] or env_id == "V2I/Packets-v0"


def test_the_reward_on_both_sides_of_the_cap(printed_latency_s):
    env, logarithmic = gym.make("V2I/Snapshot-v0"), gym.make("V2I/Snapshot-v0", reward="log_latency")
    env.reset(seed=0)
    logarithmic.reset(seed=0)
    _, reward, _, _, info = env.step(np.zeros(10))
    assert reward == -info["cost"] == pytest.approx(-1e3 * info["max_latency_s"])
    assert logarithmic.step(np.zeros(10))[1] == pytest.approx(-np.log(info["cost"]))

    _, reward, _, _, info = env.step(np.r_[-4, np.zeros(9)])
    assert info["outage"]

    def excess_s(factor):
        # Under ZF the SINR is proportional to the power, so this factor is the SINR's shortfall.
        latency_s = printed_latency_s(
            v2i_gym.Scenario(), info["position_m"], info["power_w"] * factor, info["bandwidth_hz"]
        )
        return min(latency_s.max(), 1) - 1e-3

    assert reward == pytest.approx(-1 - np.log(brentq(excess_s, 1, 1e4)))


@pytest.mark.parametrize("env_id", ["V2I/Highway-v0", "V2I/Snapshot-v0", "V2I/MixedQoS-v0", "V2I/StaleReports-v0"])
@pytest.mark.parametrize("reward", ["latency", "log_latency"])
def test_an_empty_road_gives_nothing(env_id, reward):
    for env in (
        gym.make(env_id, density_per_m=0, reward=reward),
        gym.make_vec(env_id, 2, density_per_m=0, reward=reward),
    ):
        env.reset(seed=0)
        _, rewards, _, _, info = env.step(env.action_space.sample())
        assert not np.any([rewards, info["cost"], info["optimal_latency_s"], info["max_latency_s"], info["outage"]])
        assert np.all(info["bandwidth_hz"] > 0)
