import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

import v2i_gym
from v2i_train import benchmark

api = pytest.importorskip("pettingzoo.test")
CORRIDOR = "V2I/Corridor-v0"


def has_agents(env):
    return bool(env.unwrapped.task.agent_splits())


def parallel_forms(variant):
    """The task as a PettingZoo environment, in each way that it can be divided into agents."""
    splits = variant.make().unwrapped.task.agent_splits()
    return [v2i_gym.parallel_env(variant.env_id, agent_per=agent_per, **variant.settings) for agent_per in splits]


@pytest.mark.variants(where=has_agents)
@pytest.mark.filterwarnings("error")
def test_pettingzoos_own_test(variant):
    for env in parallel_forms(variant.lasting(10)):
        api.parallel_api_test(env, num_cycles=25)


@pytest.mark.variants(where=has_agents)
def test_the_agents_together_play_the_episode_of_the_gymnasium_form(variant):
    variant = variant.lasting(12)
    whole = variant.make()
    whole.action_space.seed(0)
    for env in parallel_forms(variant):
        env.reset(seed=5)
        assert np.array_equal(env.state(), whole.reset(seed=5)[0])
        while env.agents:
            action = whole.action_space.sample()
            parts = zip(env.agents, np.split(action, len(env.agents)), strict=True)
            seen, *shared, _ = env.step({agent: part.reshape(env.action_space(agent).shape) for agent, part in parts})
            observation, *expected, _ = whole.step(action)
            assert np.array_equal(env.state(), observation)
            assert shared == [dict.fromkeys(env.possible_agents, value) for value in expected]
            assert all(part in env.observation_space(agent) for agent, part in seen.items())


@pytest.mark.variants(where=lambda env: not has_agents(env))
def test_a_task_with_one_agent_is_refused(variant):
    with pytest.raises(v2i_gym.InputError, match="one agent"):
        v2i_gym.parallel_env(variant.env_id, **variant.settings)


def test_each_cell_of_a_corridor_gets_its_own_part():
    whole, parallel = gym.make(CORRIDOR, episode_steps=210), v2i_gym.parallel_env(CORRIDOR, episode_steps=210)
    parallel.reset(seed=1)
    np.testing.assert_equal(np.concatenate(list(parallel.reset(seed=5)[0].values())), whole.reset(seed=5)[0])
    for actions in np.random.default_rng(0).normal(size=(210, 4, 49)):
        observation, reward, _, truncated, info = whole.step(actions.ravel())
        seen, rewards, _, truncations, infos = parallel.step(
            dict(zip(parallel.agents[::-1], actions[::-1], strict=True))
        )
        np.testing.assert_equal((seen["cell_2"], parallel.state()), (observation.reshape(4, -1)[2], observation))
        assert ({*rewards.values()}, {*truncations.values()}) == ({reward}, {truncated})
        assert seen["cell_3"] in parallel.observation_space("cell_3")
        np.testing.assert_equal(infos["cell_1"]["power_w"], info["power_w"][1])
    assert parallel.agents == []


def test_a_missing_or_misshapen_action_is_named():
    env = v2i_gym.parallel_env(CORRIDOR, cells=2)
    env.reset(seed=0)
    with pytest.raises(v2i_gym.InputError, match="each of cell_0, cell_1"):
        env.step({"cell_0": np.zeros(49)})
    with pytest.raises(v2i_gym.InputError, match=r"cell_0 has shape \(48,\)"):
        env.step({"cell_0": np.zeros(48), "cell_1": np.zeros(50)})


def one_cell(part):
    return np.append(-part[7:].reshape(48, 6)[:, 2], -0.3 * part[0])


one_cell.per_cell = True


class OneCell:
    per_cell = True

    def predict(self, parts, deterministic):
        return np.array([one_cell(part) for part in parts]), None


def test_the_benchmark_applies_a_policy_for_one_cell_to_each():
    settings = {"episode_steps": 4}
    result = benchmark(CORRIDOR, {"function": one_cell, "object": OneCell()}, episodes=1, settings=settings)
    env, costs = v2i_gym.parallel_env(CORRIDOR, **settings), []
    seen, _ = env.reset(seed=result["episode_rows"][0]["episode_seed"])
    while env.agents:
        seen, rewards, *_ = env.step({agent: one_cell(part) for agent, part in seen.items()})
        costs.append(-rewards["cell_0"])
    assert [row["mean_cost"] for row in result["agents"]] == pytest.approx([np.mean(costs)] * 2)


def test_a_policy_that_fits_both_forms_is_played_as_it_says():
    def either(observation):
        parts = observation.reshape(-1, 295)
        return np.ravel([one_cell(part) - parts[:, 0].mean() for part in parts])

    costs = set()
    for either.per_cell in (True, False):
        costs.add(benchmark(CORRIDOR, either, episodes=1, settings={"episode_steps": 2})["agents"][0]["mean_cost"])
    assert len(costs) == 2


def test_a_faulty_policy_for_one_cell_is_told_its_own_fault():
    def typo(part):
        return np.lg(part.reshape(295))

    typo.per_cell = True
    with pytest.raises(v2i_gym.InputError, match="'lg'"):
        benchmark(CORRIDOR, typo, episodes=1, settings={"episode_steps": 2})


def test_one_cells_shares_give_its_part_of_the_action():
    env, shares = v2i_gym.parallel_env(CORRIDOR), np.random.default_rng(0).random((4, 48)) / 48
    parts = [v2i_gym.action_from_shares(env, row) for row in shares]
    np.testing.assert_array_equal(np.concatenate(parts), v2i_gym.action_from_shares(env, shares))


def rest_of_episode(env):
    rewards = []
    while env.agents:
        rewards.append(env.step({agent: np.ones(env.action_space(agent).shape) for agent in env.agents})[1])
    return rewards


def next_start(env, seed=None):
    env.reset(seed=seed)
    return env.state().tobytes()


@pytest.mark.variants(where=has_agents)
@pytest.mark.slow
def test_pickled_copies_finish_the_episode_and_then_draw_their_own(variant):
    env, untouched = (parallel_forms(variant.lasting(230))[0] for _ in range(2))
    assert next_start(env, 3) == next_start(untouched, 3)
    stored = pickle.dumps(env)
    first, second = pickle.loads(stored), pickle.loads(stored)
    assert rest_of_episode(first) == rest_of_episode(second) == rest_of_episode(env) == rest_of_episode(untouched)
    starts = [next_start(one) for one in (first, second, env)]
    assert len(set(starts)) == 3
    assert starts[-1] == next_start(untouched)
    seeded = pickle.loads(stored)
    assert [next_start(seeded, 8), next_start(seeded)] == [next_start(env, 8), next_start(env)]


def test_the_copy_module_and_the_gymnasium_form_keep_the_random_state():
    env, whole = v2i_gym.parallel_env(CORRIDOR), gym.make(CORRIDOR)
    env.reset(seed=3)
    whole.reset(seed=3)
    expected = pickle.loads(pickle.dumps(whole)).reset()[0].tobytes()
    assert next_start(copy.deepcopy(env)) == expected
    assert next_start(copy.copy(env)) == expected
