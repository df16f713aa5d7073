"""`wrapped` on a randomised environment scores as the same agent does on the benchmark's own."""

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
import v2i_gym
import v2i_train
from v2i_gym import InputError, randomised

HIGHWAY = "V2I/Highway-v0"
SHORT = {"episode_steps": 8}
RANGES = {"antennas": [64, 512], "max_density_per_m": [0.05, 0.25]}
PRECODERS = {"precoder": ["zf", "mf"]}
pytestmark = pytest.mark.filterwarnings("ignore")


def rows(env_id, agents, **settings):
    return v2i_train.benchmark(env_id, agents, episodes=2, settings=settings)["agents"]


def doubts(row):
    return " ".join(row["warnings"])


def by_gain(observation, env):
    seen = v2i_gym.decode_observation(env, observation)
    shares = seen.present * 10 ** (-seen.gain_db / 10)
    return v2i_gym.action_from_shares(env, shares)


@pytest.mark.parametrize(
    ("name", "agent", "ranges", "settings"),
    [
        ("Highway", "oracle", RANGES, SHORT),
        ("Highway", by_gain, RANGES, SHORT),
        ("TwinTimescale", "oracle", RANGES, SHORT),
        ("PowerLevels", "oracle", {"density_per_m": [0.01, 0.1]}, SHORT),
        ("Corridor", "oracle", {"max_density_per_m": [0.01, 0.06]}, SHORT | {"max_density_per_m": 0.01}),
        ("Queues", "random", {"road_length_m": [100, 300]}, {"episode_steps": 30}),
        ("Handover", "random", {"measurement_noise_db": [0, 6]}, {}),
        ("Scheduling", "sus", {"antennas": [16, 64]}, SHORT | {"vehicles": 4}),
    ],
)
def test_the_score_is_that_on_the_ordinary_task(name, agent, ranges, settings):
    env_id = f"V2I/{name}-v0"
    env = randomised(env_id, ranges, **settings)
    fixed = gym.make(env_id, **settings)
    if isinstance(agent, str):
        env = gym.wrappers.FlattenObservation(gym.wrappers.FrameStackObservation(env, 2))
    agents = {"randomised": v2i_agents.wrapped(agent, env), "fixed": v2i_agents.wrapped(agent, fixed)}
    mine, plain = rows(env_id, agents, **settings)
    assert mine["score"] == pytest.approx(plain["score"], rel=1e-6)
    assert doubts(mine) == doubts(plain)


def test_vary_needs_no_factory_and_settings_outside_the_ranges_are_doubted():
    env = randomised(HIGHWAY, RANGES, PRECODERS, **SHORT)
    endings = []

    def agent(observation):
        endings.append(observation[[-4, -2, -1]].tolist())
        return np.zeros(50)

    vary = {"antennas": [64, 1024], "precoder": ["mf"]}
    agents = [v2i_agents.wrapped(agent, env), "equal"]
    inside, outside = v2i_train.benchmark(HIGHWAY, agents, episodes=2, settings=SHORT, vary=vary)
    assert endings == [[-1, 0, 1]] * 16 + [[1, 0, 1]] * 16
    for result in (inside, outside):
        assert result["agents"][0]["score"] == result["agents"][1]["score"]
    assert not doubts(inside["agents"][0])
    assert "no draw of the randomised environment given to wrapped has antennas=1024" in doubts(outside["agents"][0])
    assert "csi_accuracy=0.9" in doubts(rows(HIGHWAY, agents, csi_accuracy=0.9, **SHORT)[0])
    assert env.reset(seed=0)[1]["draw"].tolist() != env.reset(seed=1)[1]["draw"].tolist()


@pytest.mark.parametrize(
    ("env_id", "settings", "message"),
    [
        (HIGHWAY, {"max_density_per_m": 0.3}, "max_density_per_m=0.3.* needs 60 vehicle slots"),
        (HIGHWAY, {"power_levels": 4}, "power_levels=4.* another form"),
        ("V2I/Queues-v0", {}, "has a cell task, and the benchmark a queues task"),
    ],
)
def test_a_benchmark_that_does_not_fit_is_refused_by_name(env_id, settings, message):
    with pytest.raises(InputError, match=message):
        rows(env_id, v2i_agents.wrapped(by_gain, randomised(HIGHWAY, RANGES)), **settings)


def test_wrapped_passes_on_the_learning_curve():
    def agent(observation):
        return np.zeros(30)

    paired = v2i_agents.wrapped(agent, gym.make(HIGHWAY))
    assert not hasattr(paired, "learning_curve")
    agent.learning_curve = {"steps": [1, 2], "score": [3.0, 2.0]}
    assert paired.learning_curve is agent.learning_curve


@pytest.mark.slow
@pytest.mark.parametrize("normalised", [False, True])
def test_a_model_trains_under_make_vec_env_and_is_scored_with_its_statistics(normalised, tmp_path):
    from stable_baselines3 import PPO
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.vec_env import VecNormalize

    def make():
        return randomised(HIGHWAY, RANGES | {"max_density_per_m": [0.05, 0.4]}, PRECODERS, **SHORT)

    envs = make_vec_env(make, 2, seed=0)
    envs = VecNormalize(envs) if normalised else envs
    model = PPO("MlpPolicy", envs, n_steps=32, n_epochs=2, seed=0).learn(64)
    model.save(tmp_path / "mine.zip")
    if normalised:
        envs.save(tmp_path / "mine_vecnormalize.pkl")

    def by_hand(observation):
        return model.predict(envs.normalize_obs(observation) if normalised else observation, deterministic=True)[0]

    agents = {"by hand": by_hand, "model": model, "zip": tmp_path / "mine.zip"}
    options = {"zip": {"statistics": tmp_path / "mine_vecnormalize.pkl"}} if normalised else None
    env = make()
    agents = {label: v2i_agents.wrapped(agent, env) for label, agent in agents.items()}
    found = v2i_train.benchmark(HIGHWAY, agents, episodes=2, settings=SHORT, options=options)["agents"]
    assert [row["score"] for row in found] == pytest.approx([found[0]["score"]] * 3)
    assert [doubts(row) for row in found] == [""] * 3
