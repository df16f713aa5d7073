"""The agents `tracker` and `learnt-tracker`, against the true positions and the other agents."""

import gymnasium as gym
import numpy as np
import pytest
from safetensors import safe_open

import v2i_agents
import v2i_train
from v2i_agents.learnt import learnt_tracker
from v2i_agents.learnt.recipes import LEARNT_TRACKER
from v2i_gym import InputError

TASK = "V2I/StaleReports-v0"


def ratios(agents, episodes=12, **settings):
    rows = v2i_train.benchmark(TASK, agents, episodes=episodes, seed=3, settings=settings)["agents"]
    return {row["agent"]: row["ratio_to_optimal"] for row in rows}


@pytest.mark.slow
def test_the_tracker_is_within_13_percent_and_the_learnt_one_is_better():
    result = v2i_train.benchmark(TASK, ["tracker", "learnt-tracker", "ppo"], episodes=24)
    assert [row["agent"] for row in result["agents"]] == ["learnt-tracker", "tracker", "ppo"]
    assert result["agents"][1]["ratio_to_optimal"] <= 1.13
    assert result["differences"][0]["interval"][1] < 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {"position_noise_m": 0},
        {"position_noise_m": 1, "position_delay_s": 0},
        {"position_noise_m": 8, "position_delay_s": 2},
        {"precoder": "mf"},
        {"trace": "stop-and-go"},
        {"power_levels": 16},
        {"bandwidth_price_ms_per_mhz": 0.05},
    ],
    ids=str,
)
def test_the_trackers_beat_dead_reckoning(settings):
    ratio = ratios(["tracker", "learnt-tracker", "dead-reckoning"], episodes=6, episode_steps=100, **settings)
    assert 1 <= ratio["tracker"] < ratio["dead-reckoning"]
    assert 1 <= ratio["learnt-tracker"] < ratio["dead-reckoning"]


def test_with_true_reports_it_ties_the_oracle():
    assert ratios(["tracker"], 2, position_noise_m=0, position_delay_s=0)["tracker"] == pytest.approx(1, abs=1e-4)


def test_snapshots_cannot_be_tracked():
    ratio = ratios(["tracker", "learnt-tracker", "dead-reckoning"], 2, traffic="snapshot", density_per_m=0.05)
    assert len(set(ratio.values())) == 1


def test_the_filters_error_is_below_a_reports_and_near_its_own_variance():
    envs = gym.make_vec(TASK, 32, density_per_m=0.02)  # Few vehicles, so that slots seldom swap.
    agent, tracks, errors_m, variances = v2i_agents.make("tracker", envs), None, [], []
    observations, _ = envs.reset(seed=0)
    for step in range(120):
        actions, tracks = agent.predict(observations, tracks)
        observations, *_, info = envs.step(actions)
        if step >= 40:
            errors_m += list((tracks.position_m - info["position_m"])[tracks.present])
            variances += list(tracks.position_variance[tracks.present])
    assert np.median(np.abs(errors_m)) < 1  # Half a report's, which is 2 m, even if the delay were known.
    assert np.median(np.abs(errors_m) / np.sqrt(variances)) == pytest.approx(0.674, abs=0.2)  # That of N(0, 1).


@pytest.mark.parametrize("name", ["tracker", "learnt-tracker"])
def test_a_batch_acts_as_single_environments_do_and_forgets_at_an_episodes_start(name):
    envs, env = gym.make_vec(TASK, 3, autoreset_mode="SameStep", episode_steps=15), gym.make(TASK)
    batched, single = v2i_agents.make(name, envs), v2i_agents.make(name, env)
    (observations, _), starts, state, own_state = envs.reset(seed=0), np.ones(3, bool), None, None
    for _ in range(30):
        actions, state = batched.predict(observations, state, starts)
        action, own_state = single.predict(observations[1], None if starts[1] else own_state)
        np.testing.assert_allclose(actions[1], action, atol=1e-4)
        assert action in env.action_space
        observations, _, _, starts, _ = envs.step(actions)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tracker", "learnt-tracker"])
@pytest.mark.parametrize("settings", [{"density_per_m": 0.001}, {"density_per_m": 0.002, "max_vehicles": 1}], ids=str)
def test_empty_roads_give_finite_actions(name, settings):
    assert 1 <= ratios([name], 8, **settings)[name] < 1.1


def test_a_forgotten_or_foreign_state_is_named():
    env = gym.make(TASK)
    agent = v2i_agents.make("tracker", env)
    observation = env.step(agent.predict(env.reset(seed=0)[0])[0])[0]
    with pytest.raises(InputError, match="pass its state back"):
        agent.predict(observation)
    with pytest.raises(InputError, match="state is not the tracker's"):
        agent.predict(observation, np.zeros(3))


def test_the_learnt_weights_carry_their_version(tmp_path):
    learnt_tracker.save(learnt_tracker.new_network(), tmp_path / "new.safetensors")
    with safe_open(tmp_path / "new.safetensors", "pt") as file:
        assert file.metadata() == {"version": str(learnt_tracker.VERSION)}
    with safe_open(LEARNT_TRACKER, "pt") as file:
        assert 1 <= int(file.metadata()["version"]) <= learnt_tracker.VERSION
