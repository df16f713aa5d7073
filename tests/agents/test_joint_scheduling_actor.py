"""The model-informed policy for JointScheduling, and its training."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from safetensors.torch import load_file

import v2i_agents
import v2i_train
from v2i_agents.learnt.model_informed.joint_scheduling import JointSchedulingActor
from v2i_train.training import assemble, start

JOINT = "V2I/JointScheduling-v0"
TINY = {
    "env": JOINT,
    "settings": {"episode_steps": 12},
    "choices": {"road": [{}, {"density_per_m": 0.05, "max_vehicles": 12, "period_s": 2e-3, "deadline_s": 1.5e-3}]},
    "width": 4,
    "copies": 8,
    "shared_traffic": 2,
    "rollout_steps": 4,
    "steps": 192,
    "checkpoints": 3,
    "validation_episodes": 2,
}


def random_actor():
    torch.manual_seed(0)
    actor = JointSchedulingActor(8).requires_grad_(False)
    for head in actor.network.vehicle_head, actor.network.pair_head:
        head.weight.normal_(0, 0.1)
    return actor


@pytest.mark.parametrize(("method", "name"), [("act", "contention-aware"), ("play", "lookahead")])
def test_untrained_it_is_the_heuristic(method, name):
    envs = gym.make_vec(JOINT, 3)
    act, heuristic = getattr(JointSchedulingActor(8), method), v2i_agents.make(name, envs)
    observations, _ = envs.reset(seed=0)
    same = []
    for _ in range(20):
        actions, _ = heuristic.predict(observations)
        same += (act(envs.unwrapped.task, observations).numpy() == actions).all(axis=1).tolist()
        observations = envs.step(actions)[0]
    assert np.mean(same) > 0.9  # Rounding decides between choices of equal worth.


def test_the_lookahead_from_one_candidate_is_none():
    envs = gym.make_vec(JOINT, 3)
    plain, ahead = v2i_agents.make("contention-aware", envs), v2i_agents.make("lookahead", envs, candidates=1)
    observations, _ = envs.reset(seed=0)
    actions = [agent.predict(observations)[0] for agent in (plain, ahead)]
    np.testing.assert_array_equal(actions[0] > 0, actions[1] > 0)


def test_a_roads_costs_do_not_depend_on_the_empty_slots_or_on_the_other_roads():
    actor = random_actor()
    small, large = gym.make(JOINT, max_vehicles=25), gym.make(JOINT, max_density_per_m=0.3, density_per_m=0.25)
    options = {"position_m": np.linspace(3, 190, 11), "slots_to_next": np.arange(11) % 8 + 1}
    alone = actor.inputs(small.unwrapped.task, small.reset(seed=0, options=options)[0][None])
    observations = np.stack([large.reset(seed=1)[0], large.reset(seed=0, options=options)[0]])
    together = actor.inputs(large.unwrapped.task, observations)
    for of_one, of_both in zip(actor(torch.from_numpy(alone)), actor(torch.from_numpy(together)), strict=True):
        np.testing.assert_allclose(of_one[0], of_both[1], rtol=1e-4, atol=1e-5)


@pytest.mark.slow
def test_the_control_variate_has_the_mean_0_and_takes_the_luck_out_of_the_reward():
    task = gym.make(JOINT, max_vehicles=4, density_per_m=0.02, period_s=1e-3, deadline_s=1e-3).unwrapped.task
    options = task.parse_options({"position_m": [10, 30, 60, 185], "slots_to_next": [1, 1, 2, 1]})
    simulator = task.start(range(2000), [options] * 2000)
    actor = random_actor()
    inputs = torch.from_numpy(actor.inputs(task, simulator.observation))
    choice = actor(inputs)[0].argmax(-1, keepdim=True)
    transition = simulator.step(actor.action(task, choice, inputs).numpy())
    luck = actor.luck(transition, choice, inputs).numpy()
    assert abs(luck.mean()) < 0.06  # The estimates have only 128 draws.
    assert (transition.reward - luck).std() < 0.6 * transition.reward.std()


def test_training_plays_crowded_roads_most():
    task = gym.make(JOINT, density_per_m=None).unwrapped.task
    seeds = JointSchedulingActor.episode_seeds(task, np.random.default_rng(0), 40).tolist()
    chosen, usual = (task.observations.present(task.start(some).observation).sum(1) for some in (seeds, range(40)))
    assert chosen.mean() > usual.mean() + 5


@pytest.mark.filterwarnings("ignore:the weights in")
@pytest.mark.parametrize(
    "settings",
    [
        {"density_per_m": 0},
        {"max_vehicles": 1, "density_per_m": 0.005},
        {"power_levels": 1},
        {"max_layers": 1},
        {"density_per_m": 0.28, "max_density_per_m": 0.36, "period_s": 8e-3, "deadline_s": 5e-3},
    ],
)
def test_the_shipped_agent_acts_on_any_number_of_vehicles(settings):
    env = gym.make(JOINT, **settings)
    agent = v2i_agents.make("ppo", env)
    observation, _ = env.reset(seed=2)
    for _ in range(3):
        waiting = env.unwrapped.task.observations.decode(observation).waiting
        action, _ = agent.predict(observation)
        assert env.action_space.contains(action)
        assert action.any() == waiting.any()
        assert not action[~waiting].any()
        observation = env.step(action)[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*executes the code")
def test_a_stopped_and_resumed_run_ends_with_the_same_weights_and_its_zip_acts_alike(tmp_path):
    def interrupt(steps, run):
        if run.curve:
            raise KeyboardInterrupt

    unbroken = v2i_train.train(out=tmp_path / "unbroken", **TINY)
    with pytest.raises(KeyboardInterrupt):
        start(assemble(None, None, TINY), tmp_path / "stopped", False, interrupt)
    resumed = v2i_train.train(out=tmp_path / "stopped", resume=True)
    for name in "policy.safetensors", "checkpoint.safetensors":
        one, other = load_file(unbroken / name), load_file(resumed / name)
        assert all(torch.equal(one[key], other[key]) for key in one)
    assert load_file(unbroken / "policy.safetensors")["network.vehicle_head.weight"].any()

    envs = gym.make_vec(JOINT, 3, episode_steps=12)
    observations, _ = envs.reset(seed=0)
    of_run, of_zip = (v2i_agents.make(one, envs).predict(observations)[0] for one in (resumed, resumed / "model.zip"))
    np.testing.assert_array_equal(of_zip, of_run)
