"""Log weights that leave their bounds are centred and then clipped, on every way into a task."""

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
import v2i_gym
import v2i_train

BEST = {"Highway": "oracle", "TwinTimescale": "oracle", "Corridor": "oracle", "Queues": "equal-sinr"}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def is_continuous(env):
    return isinstance(env.action_space, gym.spaces.Box)


def by_the_rule(env, observation, action):
    """The rule of the docs, one cell at a time."""
    seen = v2i_gym.decode_observation(env, observation)
    counts = np.atleast_2d(seen.waiting_bits.any(-1) if hasattr(seen, "waiting_bits") else seen.present)
    by_cell = action.reshape(len(counts), -1).copy()
    for row, counting in zip(by_cell, counts, strict=True):
        weights = row[: len(counting)]
        if np.any(np.abs(weights[counting]) > env.action_space.high[0]):
            weights -= (weights[counting].max() + weights[counting].min()) / 2
    return by_cell.ravel().clip(env.action_space.low, env.action_space.high)


def shifted(env, action, offset):
    """The action with an offset on its log weights, which is another for each cell."""
    task = env.unwrapped.task
    by_cell = np.array(action, float).reshape(*np.shape(action)[:-1], task.parts, -1)
    by_cell[..., : task.slots_per_cell] += offset * (-1.0) ** np.arange(task.parts)[:, None]
    return by_cell.reshape(np.shape(action))


@pytest.mark.variants(where=is_continuous)
def test_a_step_follows_the_rule(variant):
    env, other = variant.make(), variant.make()
    observation, _ = env.reset(seed=0)
    other.reset(seed=0)
    rng = np.random.default_rng(0)
    for offset, spread in (30, 1), (0, 1), (-4, 3), (0, 20), (0, 1e30), (1e308, 1), (7, 1):
        action = rng.normal(offset / 2, spread, env.action_space.shape)
        given = action.copy()
        expected = other.step(by_the_rule(env, observation, action))
        observation, *outcome = env.step(given)
        np.testing.assert_equal((observation, *outcome), expected)
        np.testing.assert_equal(given, action)


@pytest.mark.parametrize("task", BEST)
@pytest.mark.parametrize("make", [gym.make, lambda env_id: gym.make_vec(env_id, 3)], ids=["single", "vector"])
def test_a_common_offset_leaves_the_power_alone(task, make):
    env, other = make(f"V2I/{task}-v0"), make(f"V2I/{task}-v0")
    agent = v2i_agents.make(BEST[task], env)
    observation, _ = env.reset(seed=1)
    other.reset(seed=1)
    for offset in 3, 5, 20, -20, 1e3:
        action = agent.predict(observation)[0]
        power_w = other.step(shifted(env, action, offset))[-1]["power_w"]
        observation, *_, info = env.step(action)
        np.testing.assert_allclose(power_w, info["power_w"], rtol=1e-9)


@pytest.mark.parametrize("mask", [-1e3, -1e9, np.finfo(np.float32).min])
@pytest.mark.parametrize("offset", [0, 20])
def test_a_mask_switches_a_vehicle_off_and_leaves_the_others_their_ratios(mask, offset):
    env = gym.make("V2I/Snapshot-v0")
    env.reset(seed=0)
    weights = np.linspace(-1, 1, 9)
    power_w = env.step(np.append(weights + offset, mask))[-1]["power_w"]
    np.testing.assert_allclose(power_w[:9] / power_w[8], np.exp(weights - 1))
    assert power_w[9] / power_w[8] == pytest.approx(np.exp(-2 * env.action_space.high[0]), rel=1e-5)


def test_the_offset_is_found_from_the_state_and_not_from_an_observation_that_the_user_has_changed():
    envs, others = gym.make_vec("V2I/Highway-v0", 2), gym.make_vec("V2I/Highway-v0", 2)
    observations, info = envs.reset(seed=0)
    others.reset(seed=0)
    action = v2i_agents.make("oracle", envs).predict(observations)[0].astype(float)
    observations[:] = 1
    np.testing.assert_allclose(envs.step(np.where(info["present"], action + 20, -99))[1], others.step(action)[1])


def test_an_offset_of_the_agents_of_pettingzoo():
    pytest.importorskip("pettingzoo")
    env, other = (v2i_gym.parallel_env("V2I/Highway-v0", agent_per="vehicle") for _ in range(2))
    env.reset(seed=0)
    other.reset(seed=0)
    actions = dict(zip(env.agents, np.random.default_rng(0).normal(size=(30, 1)), strict=True))
    rewards = other.step({agent: action + 20 for agent, action in actions.items()})[1]
    assert rewards == pytest.approx(env.step(actions)[1])


@pytest.mark.parametrize("task", ["Highway", "Corridor", "Queues"])
def test_an_offset_in_a_randomised_environment_with_empty_slots(task):
    env, other = (v2i_gym.randomised(f"V2I/{task}-v0", choices={"max_vehicles": [32, 40]}) for _ in range(2))
    slots = set()
    for seed in range(4):
        env.reset(seed=seed)
        other.reset(seed=seed)
        slots.add(env.unwrapped.config.max_vehicles)
        by_cell = (
            np.random.default_rng(seed).uniform(-1, 1, env.action_space.shape).reshape(env.unwrapped.task.parts, -1)
        )
        power_w = env.step(by_cell.ravel())[-1]["power_w"]
        by_cell[:, :40] += 20
        np.testing.assert_allclose(other.step(by_cell.ravel())[-1]["power_w"], power_w, rtol=1e-9)
    assert slots == {32, 40}


@pytest.mark.parametrize("wrap", [False, True], ids=["bare", "wrapped"])
def test_the_oracle_plus_an_offset_scores_as_the_oracle(wrap):
    @v2i_agents.factory
    def offset_oracle(env):
        oracle = v2i_agents.make("oracle", env)

        def act(observation):
            return oracle.predict(observation)[0] + 20.0

        return v2i_agents.wrapped(act, gym.Wrapper(env)) if wrap else act

    (row,) = v2i_train.benchmark("V2I/Highway-v0", offset_oracle, episodes=2, settings={"episode_steps": 10})["agents"]
    assert row["score"] == pytest.approx(1, abs=1e-4)
    assert not [text for text in row["warnings"] if "bound" in text or "clip" in text]


def test_a_dataset_stores_the_centred_action(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    from v2i_train.cli import main

    (tmp_path / "offset_agent.py").write_text(
        "import v2i_agents\ndef act(obs, env):\n    return v2i_agents.make('oracle', env).predict(obs)[0] + 20.0"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    flags = "--agent offset_agent:act --episodes 1 --noise 0 --id offset-v0 --set episode_steps=5"
    main(["dataset", "--env", "V2I/Highway-v0", *flags.split()], standalone_mode=False)
    episode = minari.load_dataset("offset-v0")[0]
    assert np.abs(episode.actions).max() <= gym.make("V2I/Highway-v0").action_space.high[0]
    np.testing.assert_allclose(episode.infos["max_latency_s"][1:], episode.infos["optimal_latency_s"][1:], rtol=1e-4)


@pytest.mark.parametrize("task", ["Highway", "Corridor"])
def test_the_differentiable_cost_and_its_gradient_ignore_an_offset(task):
    torch = pytest.importorskip("torch")
    from v2i_agents import differentiable

    envs = gym.make_vec(f"V2I/{task}-v0", 3)
    observations, _ = envs.reset(seed=0)
    action = np.random.default_rng(0).uniform(-1, 0, envs.action_space.shape)
    plain, offset = (torch.tensor(shifted(envs, action, by), requires_grad=True) for by in (0, 20))
    costs = [differentiable.cost(envs, observations, one) for one in (plain, offset)]
    sum(costs).sum().backward()
    torch.testing.assert_close(costs[1], costs[0])
    torch.testing.assert_close(offset.grad, plain.grad)

    # Where clipping remains, the cost is the step's, and the gradient is that of finite differences.
    action *= 3 * envs.single_action_space.high
    action[0, 0] = -1e9
    wide = torch.tensor(action, requires_grad=True)
    assert torch.autograd.gradcheck(lambda one: differentiable.cost(envs, observations, one), wide, fast_mode=True)
    cost = differentiable.cost(envs, observations, wide).detach()
    np.testing.assert_allclose(cost, envs.step(wide.detach().numpy())[-1]["cost"], rtol=1e-3)
