"""The model-informed policy for Scheduling, and its training."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from stable_baselines3 import PPO

import v2i_agents
import v2i_train
from v2i_agents.learnt.model_informed.distributions import Softmax
from v2i_agents.learnt.model_informed.scheduling import SchedulingActor
from v2i_agents.sb3 import make_vec_env
from v2i_gym.errors import InputError
from v2i_gym.solvers import roads
from v2i_gym.tasks.lookup import build, configure
from v2i_train.training import assemble, start

ENV = "V2I/Scheduling-v0"
SMALL = {"vehicles": 4, "episode_steps": 12}
TINY = {"env": ENV, "settings": SMALL, "steps": 384, "copies": 16, "width": 8, "validation_episodes": 4}


@pytest.fixture(autouse=True)
def seeded():
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        yield


def task_and_observations(seeds=range(6), **settings):
    """After two time slots in which nobody is served, so that most vehicles wait."""
    task = build(configure({"kind": "scheduling"} | settings))
    simulator = task.start(list(seeds))
    for _ in range(2):
        simulator.step(simulator.checked(np.zeros((len(seeds), task.config.vehicles), int)))
    return task, simulator.observation


def random_actor():
    actor = SchedulingActor(8)
    actor.pair_head.weight.data.normal_()
    return actor.requires_grad_(False)


def test_each_environment_of_a_group_draws_from_the_softmax():
    probability = torch.tensor([0.0, 0.5, 0.2, 0.0, 0.3, 0.0])
    distribution = Softmax(probability.log().expand(5000, 4, 1, -1))
    drawn = distribution.sample(4)
    for of_one in drawn.flatten(1).T:
        np.testing.assert_allclose(of_one.bincount(minlength=6) / 5000, probability, atol=0.025)
    assert ((drawn == 1).sum(1) == 2).all()  # The draws are stratified.
    torch.testing.assert_close(distribution.log_prob(drawn).exp(), probability[drawn[..., 0, 0]])
    assert (distribution.mode() == 1).all()


def test_a_sets_cost_is_the_mean_over_all_the_ways_in_which_it_can_fail():
    task, observations = task_and_observations(vehicles=4)
    actor, seen = random_actor(), task.observations.decode(observations)
    inputs = torch.from_numpy(actor.inputs(task, observations, roads.DRAWS))
    vehicle, pair, _ = (one.numpy() for one in actor.weights(inputs))
    costs = -actor(inputs)[0][:, 0].numpy()
    assert np.abs(pair).max() > 0.01
    assert not seen.waiting.all()
    for env, road in enumerate(task.observations.roads(seen)):
        waiting = np.flatnonzero(seen.waiting[env])
        for served in range(16):
            if any(served >> k & 1 and k not in waiting for k in range(4)):
                assert costs[env, served] > 1000
                continue
            errors, expected = road.table[served, waiting], 0
            for fails in itertools.product([False, True], repeat=len(waiting)):
                left = waiting[list(fails)]
                cost = vehicle[env, left].sum() + sum(pair[env, k, j] for k, j in itertools.combinations(left, 2))
                expected += np.where(fails, errors, 1 - errors).prod() * cost
            assert costs[env, served] == pytest.approx(expected, abs=1e-5)


def test_a_road_gets_the_same_output_alone_as_beside_its_copies():
    task, observations = task_and_observations([0, 0, 0, 1, 1, 0], vehicles=4)
    observations = observations.copy()
    task.observations.flags(observations)[1] = 1
    actor = random_actor()
    inputs = torch.from_numpy(actor.inputs(task, observations))
    for together, alone in zip(actor(inputs), zip(*(actor(one[None]) for one in inputs), strict=True), strict=True):
        torch.testing.assert_close(together, torch.cat(alone))


def test_permuting_the_vehicles_permutes_the_weights():
    task, observations = task_and_observations(vehicles=4)
    actor, order = random_actor(), [2, 0, 3, 1]
    permuted = task.observations.rows(observations)[:, order].reshape(observations.shape)
    one, other = (actor.weights(torch.from_numpy(actor.inputs(task, x, roads.DRAWS))) for x in (observations, permuted))
    torch.testing.assert_close(one.vehicle[:, order], other.vehicle, atol=1e-3, rtol=0.02)
    torch.testing.assert_close(one.pair[:, order][:, :, order], other.pair, atol=1e-3, rtol=0.05)


@pytest.mark.parametrize("settings", [{"vehicles": 1}, {"vehicles": 12}, {"deadline_s": 5e-4}, {"deadline_s": 5e-3}])
def test_the_shipped_agent_plays_other_sizes_with_a_warning(settings, monkeypatch):
    if settings.get("vehicles", 0) > 10:
        monkeypatch.delattr(roads.Road, "table")
    env = gym.make(ENV, **settings)
    with pytest.warns(UserWarning, match=next(iter(settings))):
        agent = v2i_agents.make("ppo", env)
    observation, _ = env.reset(seed=0)
    delivered = 0
    for _ in range(20):
        action, _ = agent.predict(observation)
        observation, *_, info = env.step(action)
        assert np.array_equal(info["served"], action)  # It chooses only among those who wait.
        delivered += info["delivered"].sum()
    assert delivered >= 4


@pytest.mark.parametrize(
    "keys",
    [
        {"settings": {"vehicles": 11}},
        {"ranges": {"vehicles": [4, 8]}},
        {"choices": {"road": [{"vehicles": 4}, {"antennas": 16}]}},
    ],
)
def test_training_refuses_what_has_no_table_of_one_size(keys, tmp_path):
    with pytest.raises(InputError, match="vehicles"):
        v2i_train.train(env=ENV, out=tmp_path / "run", **keys)
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_a_run_over_several_deadlines_resumes_to_the_same_weights(tmp_path):
    config = assemble(None, None, TINY | {"checkpoints": 3, "choices": {"deadline_s": [1e-3, 3e-3]}})
    whole = start(config, tmp_path / "whole", False)

    def interrupt(steps, run):
        if run.curve:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        start(config, tmp_path / "broken", False, interrupt)
    resumed = start(config, tmp_path / "broken", True)
    assert [point["training_reward"] for point in resumed.curve] == [point["training_reward"] for point in whole.curve]
    first, second = (load_file(tmp_path / name / "checkpoint.safetensors") for name in ("whole", "broken"))
    torch.testing.assert_close(first, second, atol=0, rtol=0)


@pytest.mark.slow
def test_the_zip_acts_as_the_run_and_goes_on_learning(tmp_path):
    v2i_train.train(**TINY, checkpoints=1, out=tmp_path)
    _, observations = task_and_observations(range(40), **SMALL)
    expected, _ = v2i_agents.make(tmp_path, gym.make(ENV, **SMALL)).predict(observations)
    assert 0 < expected.mean() < 1
    model = PPO.load(tmp_path / "model.zip", make_vec_env(ENV, n_envs=16, **SMALL))
    assert np.array_equal(model.predict(observations, deterministic=True)[0], expected)

    before = model.policy.actor.vehicle_head.weight.clone()
    after = model.learn(128).policy.actor.vehicle_head.weight
    assert after.isfinite().all()
    assert not torch.equal(before, after)


@pytest.mark.slow
def test_the_shipped_agent_has_less_regret_than_max_weight():
    rows = v2i_train.benchmark(ENV, ["ppo", "max-weight"], episodes=20, seed=77)["agents"]
    ours, heuristic = (row["ratio_to_optimal"] for row in rows)
    assert 1 < ours < min(heuristic, 1.2)
