import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
import v2i_gym
from v2i_agents.agent import Request, policy_for
from v2i_agents.policy import Stateless
from v2i_train import rollout


def ratio(env_id, policy, episodes=40, **settings):
    task = gym.make(env_id, **settings).unwrapped.task
    metrics = task.metrics(range(episodes))
    played = rollout.play(
        task, metrics, policy_for(policy, Request(task)) if isinstance(policy, str) else Stateless(policy)
    )
    own, least = metrics.score(played.record)
    return own.sum() / least.sum()


@pytest.mark.parametrize("name", ["Snapshot", "Highway", "MixedQoS", "Packets", "TwinTimescale"])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"precoder": "mf", "antennas": 64},
        {"csi_accuracy": 1, "bs_distance_m": 2},
        {"trace": "stop-and-go", "trace_start_m": 200},
    ],
)
def test_the_oracle_is_optimal_at_every_step(name, settings):
    if name == "MixedQoS":  # Each service class has its own.
        settings = {key: value for key, value in settings.items() if key != "csi_accuracy"}
    env = gym.make(f"V2I/{name}-v0", episode_steps=30, **settings)
    agent = v2i_agents.make("oracle", env)
    for seed in range(3):
        observation, _ = env.reset(seed=seed)
        for _ in range(30):
            action, state = agent.predict(observation, deterministic=True)
            assert (action in env.action_space, state) == (True, None)
            observation, *_, info = env.step(action)
            assert info["max_latency_s"] == pytest.approx(info["optimal_latency_s"], rel=1e-4, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Highway", "MixedQoS", "Packets"])
def test_the_papers_algorithm_is_optimal(name):
    assert ratio(f"V2I/{name}-v0", "dinkelbach", episodes=5, episode_steps=2) == pytest.approx(1, abs=1e-4)


def test_equal_power_is_about_four_times_optimal():
    assert ratio("V2I/Snapshot-v0", "equal") == pytest.approx(4, abs=0.1)


def test_ignoring_demand_costs_a_third_or_more():
    env = gym.make("V2I/MixedQoS-v0")

    def blind(observations):
        seen = v2i_gym.decode_observation(env, observations)
        power_w = np.zeros(seen.present.shape)
        for row, here in enumerate(seen.present):
            plan = v2i_gym.allocate(seen.position_m[row, here].clip(0, 200), csi_accuracy=seen.csi_accuracy[row, here])
            power_w[row, here] = plan.power_w
        return v2i_gym.action_from_shares(env, power_w)

    assert ratio("V2I/MixedQoS-v0", blind, episode_steps=5) > 1.3


def test_the_order_on_stale_reports():
    reckoning, oracle, equal = (ratio("V2I/StaleReports-v0", name) for name in ("dead-reckoning", "oracle", "equal"))
    assert 1.1 < reckoning < oracle < equal


def test_inverse_gain_gives_all_the_same_received_power():
    env = gym.make("V2I/Snapshot-v0")
    info = env.step(v2i_agents.make("inverse-gain", env).predict(env.reset(seed=0)[0])[0])[4]
    received = info["power_w"] * np.hypot(info["position_m"] - 100, 20) ** -3.8
    np.testing.assert_allclose(received, received[0], rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["oracle", "dead-reckoning", "equal", "inverse-gain", "random"])
@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_a_batch_gets_the_actions_of_its_rows(cell_variant, name, mode):
    env = gym.make_vec(cell_variant[0], 3, mode, **cell_variant[1])
    observations, _ = env.reset(seed=0)
    actions, agent = v2i_agents.make(name, env).predict(observations)[0], v2i_agents.make(name, env)
    assert actions in env.action_space
    np.testing.assert_allclose(actions, [agent.predict(row)[0] for row in observations], atol=1e-6)


@pytest.mark.parametrize("name", ["oracle", "dinkelbach", "dead-reckoning", "equal", "inverse-gain"])
def test_an_empty_road_gets_zeros(name):
    env = gym.make("V2I/MixedQoS-v0", density_per_m=0, bandwidth_price_ms_per_mhz=1)
    assert not v2i_agents.make(name, env).predict(env.reset(seed=0)[0])[0].any()


def test_mistakes_are_named():
    env = gym.make("V2I/Highway-v0")
    with pytest.raises(v2i_gym.InputError, match="did you mean 'oracle'"):
        v2i_agents.make("orakel", env)
    with pytest.raises(v2i_gym.InputError, match="no such run folder"):
        v2i_agents.make("runs/absent", env)
    with pytest.raises(v2i_gym.InputError, match="not a v2i-gym environment"):
        v2i_agents.make("oracle", gym.make("CartPole-v1"))
    with pytest.raises(v2i_gym.InputError, match="NaN"):
        v2i_agents.make("oracle", env).predict(np.full(213, np.nan))
    with pytest.raises(v2i_gym.InputError, match="last axis is 213"):
        v2i_agents.make("oracle", env).predict(np.zeros(73))


@pytest.mark.slow
def test_the_core_loads_no_heavy_library_and_imports_run_one_way():
    script = """
import sys, gymnasium, v2i_gym
env = gymnasium.make("V2I/MixedQoS-v0")
assert not {"v2i_agents", "v2i_train"} & set(sys.modules)
import v2i_agents
env.step(v2i_agents.make("oracle", env).predict(env.reset()[0])[0])
print(sorted({"torch", "matplotlib", "pandas", "v2i_train"} & set(sys.modules)))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"
