"""The benchmark of JointScheduling: which packets count, and where its bound comes from."""

import json
from unittest import mock

import gymnasium as gym
import highspy
import numpy as np
import pytest
from click.testing import CliRunner

import v2i_agents
import v2i_gym
import v2i_train
from v2i_gym.solvers import loss_bounds
from v2i_gym.solvers.loss_bounds import StandingRoad
from v2i_gym.tasks.lookup import task_named
from v2i_train import rollout
from v2i_train.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:too few of the")
ENV_ID = "V2I/JointScheduling-v0"
# Overloaded, and quick to solve.
SMALL = {"density_per_m": 0.03, "max_layers": 2, "period_s": 1e-3, "deadline_s": 1e-3, "episode_steps": 20}


@pytest.fixture(autouse=True)
def solve(monkeypatch):
    """Counts the roads that are solved, in a process that has solved none."""
    monkeypatch.setattr(loss_bounds, "_solved", {})
    with mock.patch.object(StandingRoad, "solve", autospec=True, side_effect=StandingRoad.solve) as counted:
        yield counted


def roads_of(episodes, **settings):
    return list(task_named(ENV_ID, settings).metrics(rollout.seeds(0, "benchmark", episodes)).roads())


def test_the_row_counts_what_the_steps_show():
    settings = {"deadline_s": 3e-3, "episode_steps": 80, "density_per_m": 0.15}
    result = v2i_train.benchmark(ENV_ID, "edf", episodes=1, settings=settings, bound=False)
    env = gym.make(ENV_ID, **settings)
    agent = v2i_agents.make("edf", env)
    obs, _ = env.reset(seed=result["episode_rows"][0]["episode_seed"])
    lost, latencies = 0, []
    for step in range(80):
        slots_left = v2i_gym.decode_observation(env, obs).slots_left
        obs, _, _, _, info = env.step(agent.predict(obs)[0])
        last_step = step + slots_left - 1
        counts = (last_step >= 8) & (last_step < 80)
        lost += info["dropped"][counts].sum()
        latencies += list((7 - slots_left[counts & (info["delivered"] == 1)]) * 5e-4)
    (row,) = result["agents"]
    assert lost > 0
    assert (row["lost_packets"], row["packets"]) == (lost, lost + len(latencies))
    assert row["mean_latency_s"] == pytest.approx(np.mean(latencies))
    assert row["worst_latency_s"] == pytest.approx(max(latencies))
    assert row["tail"]["share_later"][-1] == pytest.approx(row["loss_rate"])


def test_the_bound_is_the_roads_mean_by_their_vehicles(solve):
    result = v2i_train.benchmark(ENV_ID, ["sus", "edf"], episodes=3, settings=SMALL)
    assert solve.call_count == 3
    roads = [one.road for one in roads_of(3, **SMALL)]
    expected = sum(road.solve().lost_packets for road in roads) / sum(road.vehicles for road in roads)
    assert result["bound_loss_rate"] == pytest.approx(expected)
    for row in result["agents"]:
        assert row["ratio_to_bound"] == pytest.approx(row["loss_rate"] / expected)


def test_equal_roads_are_solved_once_and_stale_reports_do_not_change_them(solve):
    exact, stale = v2i_train.benchmark(ENV_ID, "sus", episodes=2, settings=SMALL, vary={"position_noise_m": [0, 5]})
    assert solve.call_count == 2
    assert exact["bound_loss_rate"] == stale["bound_loss_rate"] > 0


def test_a_longer_episode_has_a_road_for_each_tenth_of_a_second():
    settings = {"slot_s": 0.01, "period_s": 0.03, "deadline_s": 0.03, "episode_steps": 25}
    roads = roads_of(1, **settings)
    assert [one.periods * 3 for one in roads] == pytest.approx([7, 10, 5])
    env = gym.make(ENV_ID, **settings)
    obs, _ = env.reset(seed=rollout.seeds(0, "benchmark", 1)[0])
    for one in roads[:-1]:
        seen = v2i_gym.decode_observation(env, obs)
        assert one.road.direction == pytest.approx(seen.direction[seen.present], abs=1e-6)
        assert one.road.slots_to_next.tolist() == seen.slots_to_next[seen.present].tolist()
        for _ in range(10):
            obs, *_ = env.step(np.ones(env.action_space.shape, int))


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [({"bound": False}, "not asked for"), ({"settings": {"max_layers": 8}}, "limit is 1,000,000")],
)
def test_without_a_bound_the_scores_stay(solve, keywords, reason):
    result = v2i_train.benchmark(ENV_ID, "edf", episodes=2, seed=1, **keywords)
    assert not solve.called
    assert result["bound_loss_rate"] is result["agents"][0]["ratio_to_bound"] is None
    assert reason in result["no_bound_reason"]
    assert result["agents"][0]["loss_rate"] > 0


def test_a_failing_solver_gives_a_warning_and_keeps_the_scores(monkeypatch):
    monkeypatch.setattr(highspy.Highs, "run", mock.Mock(side_effect=RuntimeError))
    with pytest.warns(UserWarning, match="did not finish on 2 of the roads"):
        result = v2i_train.benchmark(ENV_ID, "sus", episodes=2, settings=SMALL)
    assert result["bound_loss_rate"] == 0
    assert result["agents"][0]["loss_rate"] > 0


def test_falling_below_the_bound_is_no_fault(solve):
    solve.side_effect = lambda road: loss_bounds.Bound(road.vehicles)
    (row,) = v2i_train.benchmark(ENV_ID, "sus", episodes=4, settings=SMALL)["agents"]
    assert row["ratio_to_bound_interval"][0] < row["ratio_to_bound"] < 1


@pytest.mark.slow
def test_the_command_and_a_sweep_can_leave_the_bound_out(solve, tmp_path):
    sweep = tmp_path / "sweep.toml"
    sweep.write_text(
        'envs = "JointScheduling"\nalgos = []\n[benchmark]\nagents = "sus"\nepisodes = 1\nseed = 1\nbound = false\n'
    )
    benchmark = ["benchmark", "--env=JointScheduling", "--agents=sus", "--episodes=1", "--seed=1", "--no-bound"]
    for arguments in benchmark, ["sweep", str(sweep)]:
        out = tmp_path / arguments[0]
        assert CliRunner().invoke(main, [*arguments, "--out", str(out)]).exit_code == 0
        assert json.loads((out / "results.json").read_text())["benchmarks"][0]["bound_loss_rate"] is None
    assert not solve.called


@pytest.mark.parametrize("settings", [{}, {"position_noise_m": 1}, {"position_delay_s": 0.1}])
@pytest.mark.slow
def test_the_published_roads_are_shipped(settings):
    assert {one.road.key() for one in roads_of(200, **settings)} == set(loss_bounds.shipped())


@pytest.mark.slow
def test_the_shipped_bounds_are_what_the_solver_gives():
    roads = sorted((one.road for one in roads_of(200)), key=lambda road: road.vehicles)
    shipped = loss_bounds.shipped()
    light = [road for road in roads if shipped[road.key()] == 0]
    overloaded = [road for road in roads if shipped[road.key()] > 0]
    for road in light[-1], *overloaded[:3]:
        assert road.solve().lost_packets == pytest.approx(shipped[road.key()], abs=5e-4 * road.vehicles)
