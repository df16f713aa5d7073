"""The PettingZoo environment with an agent for each vehicle, and policies made for one vehicle."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete

import v2i_agents
import v2i_gym
from v2i_gym import InputError
from v2i_train import benchmark

pytest.importorskip("pettingzoo")
HIGHWAY, LEVELS = "V2I/Highway-v0", "V2I/PowerLevels-v0"
CASES = [(HIGHWAY, {}), (LEVELS, {}), ("V2I/MixedQoS-v0", {"power_levels": 3}), ("V2I/StaleReports-v0", {})]


@pytest.mark.parametrize(("env_id", "settings"), CASES)
def test_each_vehicle_gets_its_own_part(env_id, settings):
    settings = settings | {"episode_steps": 40}
    whole, env = gym.make(env_id, **settings), v2i_gym.parallel_env(env_id, agent_per="vehicle", **settings)
    whole.action_space.seed(0)
    whole.reset(seed=5)
    env.reset(seed=5)
    for _ in range(40):
        assert env.agents == [f"vehicle_{slot}" for slot in range(whole.action_space.shape[0])]
        action = whole.action_space.sample()
        parts = [one.reshape(env.action_space("vehicle_0").shape) for one in action]
        seen, *_, infos = env.step(dict(zip(env.agents, parts, strict=True)))
        observation, *_, info = whole.step(action)
        np.testing.assert_equal(seen["vehicle_2"], observation[[0, 1, 2, *range(17, 24)]])
        assert (infos["vehicle_2"]["power_w"], infos["vehicle_2"]["cost"]) == (info["power_w"][2], info["cost"])
    assert env.agents == []


def test_the_spaces():
    assert v2i_gym.parallel_env(LEVELS, agent_per="vehicle").action_space("vehicle_3") == Discrete(8)
    assert v2i_gym.parallel_env(HIGHWAY, agent_per="vehicle").action_space("vehicle_29") == Box(-4.25, 4.25, (1,))


def test_an_absent_slots_action_is_ignored_and_a_present_ones_is_checked():
    env, other = (v2i_gym.parallel_env(HIGHWAY, agent_per="vehicle", power_levels=4) for _ in range(2))
    (_, infos), _ = env.reset(seed=0), other.reset(seed=0)
    ones = dict.fromkeys(env.agents, 1)
    assert (infos["vehicle_0"]["present"], infos["vehicle_29"]["present"]) == (True, False)
    for bad, message in (4, "power level"), (0.5, "power level"), ([1, 1], "vehicle_0 has shape"):
        with pytest.raises(InputError, match=message):
            env.step(ones | {"vehicle_0": bad})
    with pytest.raises(InputError, match="give an action for each"):
        env.step({"vehicle_0": 1})
    np.testing.assert_equal(env.step(ones | {"vehicle_29": np.nan}), other.step(ones))


@pytest.mark.parametrize(
    ("name", "agent_per", "message"),
    [
        ("Corridor", "vehicle", "needs Scheduling, or one cell"),
        ("Queues", "vehicle", "no queues"),
        ("TwinTimescale", "vehicle", "bandwidth_price_ms_per_mhz"),
        ("Highway", "vehicles", "did you mean 'vehicle'"),
    ],
)
def test_a_task_that_cannot_be_divided_so_is_refused(name, agent_per, message):
    with pytest.raises(InputError, match=message):
        v2i_gym.parallel_env(f"V2I/{name}-v0", agent_per=agent_per)


def one_weight(own):
    (_, _, _, present, _, gain, *_), (_,) = own, own.reshape(-1, 10)
    return np.array([-gain if present else np.nan])


def one_level(own):
    return round(2 - 2 * own.reshape(10)[5].item())


one_weight.per_vehicle = one_level.per_vehicle = True


class Batched:
    per_vehicle = True

    def __init__(self, function):
        self.function = function

    def predict(self, batch, deterministic):
        return np.array([self.function(own) for own in batch]), None


@pytest.mark.parametrize(("env_id", "policy"), [(HIGHWAY, one_weight), (LEVELS, one_level)])
def test_the_benchmark_applies_a_policy_for_one_vehicle_to_each(env_id, policy):
    settings = {"episode_steps": 4}
    result = benchmark(env_id, {"function": policy, "object": Batched(policy)}, episodes=1, settings=settings)
    env, costs = v2i_gym.parallel_env(env_id, agent_per="vehicle", **settings), []
    seen, _ = env.reset(seed=result["episode_rows"][0]["episode_seed"])
    while env.agents:
        seen, rewards, *_ = env.step({agent: policy(own) for agent, own in seen.items()})
        costs.append(-rewards["vehicle_0"])
    assert [row["mean_cost"] for row in result["agents"]] == pytest.approx([np.mean(costs)] * 2)


def test_a_policy_that_takes_both_forms_gets_the_whole_unless_it_says_otherwise():
    def either(observation):
        return observation[5::7] - observation[5::7].mean()

    env = gym.make("V2I/Snapshot-v0")
    observation, _ = env.reset(seed=0)
    assert v2i_agents.make(either, env).predict(observation)[0].any()
    either.per_vehicle = True
    assert not v2i_agents.make(either, env).predict(observation)[0].any()
    with pytest.raises(InputError, match="per_vehicle"):
        v2i_agents.make(either, gym.make("V2I/Corridor-v0"))


@pytest.mark.filterwarnings("ignore:.*executes the code")
def test_an_sb3_zip_for_one_vehicle_is_applied_to_each(tmp_path):
    class OneVehicle(gym.Env):
        observation_space = v2i_gym.parallel_env(LEVELS, agent_per="vehicle").observation_space("vehicle_0")
        action_space = Discrete(8)

    model = pytest.importorskip("stable_baselines3").DQN("MlpPolicy", OneVehicle(), buffer_size=1, seed=0)
    model.save(tmp_path / "one.zip")
    env = v2i_gym.parallel_env(LEVELS, agent_per="vehicle")
    seen, _ = env.reset(seed=0)
    expected = [model.predict(own, deterministic=True)[0] for own in seen.values()]
    assert v2i_agents.make(tmp_path / "one.zip", env).predict(env.state())[0].tolist() == expected
