"""What sets StaleReports and TwinTimescale apart."""

import gymnasium as gym
import numpy as np
import pytest

import v2i_gym
from v2i_agents.agent import Request, policy_for
from v2i_agents.built_in import names_for
from v2i_gym.tasks.cell.dynamics import class_totals
from v2i_gym.tasks.cell.metrics import least_cost_ms
from v2i_train import rollout


def test_with_no_noise_and_no_delay_stale_reports_is_highway():
    envs = [gym.make("V2I/Highway-v0"), gym.make("V2I/StaleReports-v0", position_noise_m=0, position_delay_s=0)]
    assert (envs[0].observation_space, envs[0].action_space) == (envs[1].observation_space, envs[1].action_space)
    np.testing.assert_equal(*(env.reset(seed=3) for env in envs))
    for _ in range(200):
        action = envs[0].action_space.sample()
        np.testing.assert_equal(*(env.step(action) for env in envs))


def test_a_report_is_the_position_four_steps_ago():
    env = gym.make("V2I/StaleReports-v0", position_noise_m=0, episode_steps=420)
    observation, _ = env.reset(seed=1)
    past, upstream = [], 0
    for _ in range(420):
        seen = v2i_gym.decode_observation(env, observation)
        observation, *_, info = env.step(np.zeros(30))
        past.append(info["position_m"][info["present"]])
        reported_m = seen.position_m[seen.present]
        upstream += np.count_nonzero(reported_m < 0)
        if len(past) > 4:
            inside_m = reported_m[reported_m > 0]
            np.testing.assert_allclose(inside_m, past[-5][: len(inside_m)], atol=1e-4)
    assert upstream


def test_nothing_but_the_noisy_report_is_seen():
    env = gym.make_vec("V2I/StaleReports-v0", 400, density_per_m=0.1)
    observation, info = env.reset(seed=0)
    seen, here = v2i_gym.decode_observation(env, observation), info["present"]
    error_m = (seen.position_m - info["position_m"])[here]
    assert error_m.mean() == pytest.approx(-0.4 * 80 / 3.6 * np.exp(-0.1 / 0.15), abs=0.1)
    assert error_m.std() == pytest.approx(3, rel=0.03)
    assert np.all(np.diff(seen.position_m)[here[:, 1:]] >= 0)
    assert np.any(np.diff(info["position_m"])[here[:, 1:]] < 0)
    gain = 1e-3 * np.hypot(seen.position_m - 100, 20) ** -3.8
    np.testing.assert_allclose(seen.gain_db[here], 10 * np.log10(gain[here]), rtol=1e-6)


def test_the_last_element_counts_at_reports_alone():
    env, other, highway = gym.make("V2I/TwinTimescale-v0"), gym.make("V2I/TwinTimescale-v0"), gym.make("V2I/Highway-v0")
    for each in (env, other, highway):
        each.reset(seed=0)
    rng = np.random.default_rng(0)
    for step in range(60):
        element = rng.uniform(0, 2)
        if step % 10 == 0:
            chosen = element
        result = env.step(np.r_[np.zeros(30), element])
        np.testing.assert_equal(result, other.step(np.r_[np.zeros(30), -element if step % 10 else element]))
        observation, reward, _, _, info = result
        assert info["bandwidth_hz"] == pytest.approx(highway.step(np.zeros(30))[4]["bandwidth_hz"] * np.exp(chosen))
        assert reward == pytest.approx(-1e3 * info["max_latency_s"] - 0.05 * info["bandwidth_hz"] / 1e6)
        if step % 10 < 9:
            assert v2i_gym.decode_observation(env, observation).bandwidth_hz == pytest.approx(info["bandwidth_hz"])


@pytest.mark.parametrize("settings", [{}, {"bandwidth_price_ms_per_mhz": 30}, {"density_per_m": 0.005}])
def test_hindsight_matches_a_grid_search_through_the_environment(settings):
    grid = np.linspace(-2, 2, 801)
    env = gym.make_vec("V2I/TwinTimescale-v0", len(grid), episode_steps=35, **settings)
    seen, _ = env.reset(seed=[6] * len(grid))
    costs = []
    for _ in range(35):
        actions = policy_for("oracle", Request(env.task))(seen[:1], None, None)[0].repeat(len(grid), axis=0)
        actions[:, -1] = grid
        seen, rewards, *_ = env.step(actions)
        costs.append(-rewards)
    searched = np.add.reduceat(costs, [0, 10, 20, 30]).min(axis=1).sum()
    least = env.task.metrics([6]).hindsight.cost[0]
    assert searched * (1 - 3e-4) < least <= searched * (1 + 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("precoder", ["zf", "mf"])
def test_past_the_cap_the_minimum_cost_is_still_the_minimum(precoder):
    settings = {"traffic": "snapshot", "density_per_m": 0.02, "bandwidth_price_ms_per_mhz": 0.05, "precoder": precoder}
    env = gym.make_vec("V2I/MixedQoS-v0", 100, latency_cap_s=5e-5, episode_steps=1, **settings)
    rng, best = np.random.default_rng(0), np.zeros(4)
    for spread in np.geomspace(2, 1e-6, 60):
        _, info = env.reset(seed=[1] * 100)
        loads, weights = (
            class_totals(env.task.params, env._simulator.state)[:, :1],
            best + rng.normal(0, spread, (100, 4)),
        )
        cost = env.step(np.c_[weights, np.full(100, -2)])[4]["cost"]
        best = weights[cost.argmin()]
    least = least_cost_ms(env.task.params, loads, info["bandwidth_hz"][:1] * np.exp(-2))
    assert 0.07 < least <= cost.min() < least * (1 + 1e-5)


@pytest.mark.slow
def test_no_agent_costs_less_than_hindsight():
    task = gym.make("V2I/TwinTimescale-v0", episode_steps=20).unwrapped.task
    metrics, names = task.metrics(range(12)), set(names_for(task)) - {"ppo", "sb3-ppo"}
    least = metrics.hindsight.cost
    costs = {name: rollout.play(task, metrics, policy_for(name, Request(task))).record["cost"].sum(1) for name in names}
    assert all(np.all(cost >= least) for cost in costs.values())
    assert costs["oracle"].sum() < 1.02 * least.sum() < costs["dinkelbach"].sum()


def test_the_best_bandwidth_is_well_inside_the_range_and_grows_with_density():
    best_hz = []
    for density_per_m in (0.02, 0.05, 0.15):
        task = gym.make("V2I/TwinTimescale-v0", density_per_m=density_per_m, episode_steps=10).unwrapped.task
        best_hz.append(task.metrics(range(40)).hindsight.bandwidth_hz.mean())
        assert 0.1 < np.log(best_hz[-1] / task.params.planned_hz[round(200 * density_per_m)]) < 1.2
    assert best_hz == sorted(best_hz)
