"""The handover task: its model, its observations, and what it refuses."""

import json
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image, ImageColor

import v2i_agents
import v2i_gym
from v2i_gym import InputError
from v2i_gym.rendering import canvas
from v2i_gym.tasks.handover import render
from v2i_train.cli import main

HANDOVER = "V2I/Handover-v0"


def drive(env, cells, seed=0):
    return [env.reset(seed=seed), *(env.step(cell) for cell in cells)]


@pytest.mark.parametrize(
    ("settings", "bandwidth_hz", "least_sinr"),
    [
        ({}, 1_513_146.15, 0.410412),
        ({"precoder": "mf"}, 1_762_760.66, 0.346530),
        ({"noise_dbm_per_hz": -125}, 3_902_392.70, 0.148460),
    ],
)
def test_the_worked_bandwidths_and_thresholds(settings, bandwidth_hz, least_sinr):
    env = gym.make(HANDOVER, **settings)
    assert env.reset(seed=0)[1]["bandwidth_hz"] == pytest.approx(bandwidth_hz, rel=1e-8)
    assert env.unwrapped.task.params.link.least_sinr() == pytest.approx(least_sinr, abs=1e-6)


def test_the_worked_link_and_drive():
    flat = {"position_m": [0, 1000], "gain_db_0": [-100, -100], "gain_db_1": [-95, -95]}
    with pytest.warns(UserWarning, match="never missed"):
        env = gym.make(HANDOVER, gain_map=flat, shadowing_db=0, bandwidth_hz=1_513_146.15)
    (_, first), *steps = drive(env, [0] * 211)
    assert env.unwrapped.task.params.link.sinr(first["gain_db"])[0] == pytest.approx(0.777232, abs=1e-6)
    assert steps[0][-1]["max_latency_s"] == pytest.approx(0.288599e-3, abs=1e-9)
    assert (first["position_m"], steps[0][-1]["position_m"]) == pytest.approx((250, 252.358730), abs=1e-6)
    assert [step[2:4] for step in steps] == [(False, False)] * 210 + [(True, False)]


@pytest.mark.parametrize("cells", [2, 5])
def test_each_step_costs_what_the_model_says(cells):
    env = gym.make(HANDOVER, cells=cells, interruption_s=0.025)
    actions = np.random.default_rng(0).integers(cells, size=100).repeat(2)
    (observation, first), *steps = drive(env, actions)
    assert (first["cost"], first["serving_cell"], first["handover"]) == (0, 0, False)
    costs = set()
    for before, cell, (observation, reward, _, _, info) in zip([0, *actions], actions, steps, strict=False):
        gain = 10 ** (info["gain_db"] / 10)
        disturbance = (0.2 + (gain.sum() - gain[cell]) / gain[cell] + 64 * 10**-15.9 / gain[cell]) / 0.8
        missed = (64 - 15) / 15 / disturbance < 0.410412
        costs.add(-reward)
        assert -reward == info["cost"] == (1 if missed else 0.25 * (cell != before))
        assert (info["missed_deadline"], info["handover"], info["serving_cell"]) == (missed, cell != before, cell)
        assert v2i_gym.decode_observation(env, observation).serving_cell == cell
    assert costs == {0, 0.25, 1}


@pytest.mark.slow
def test_the_shadowing_and_the_noise_have_their_stated_statistics():
    env = gym.make_vec(HANDOVER, 3000, cells=3, shadowing_correlation=0.3, road_length_m=100, density_per_m=0.03)
    steps = [env.reset(seed=0), *(env.step(np.zeros(3000, int)) for _ in range(21))]
    seen = v2i_gym.decode_observation(env, np.array([step[0] for step in steps]))
    gain_db = np.array([step[-1]["gain_db"] for step in steps])
    distance_m = np.hypot(seen.position_m[..., None] - [50, 150, 250], 42.2)
    shadowing_db, noise_db = gain_db + 15.3 + 37.6 * np.log10(distance_m), seen.measured_gain_db - gain_db
    assert shadowing_db.mean() == pytest.approx(0, abs=0.3)
    assert shadowing_db[[0, 21]].std(axis=1) == pytest.approx(8, rel=0.04)
    assert np.abs(shadowing_db).max() > 3.5 * 8  # The corridor's cut at three deviations does not apply.
    assert np.corrcoef(shadowing_db[[0, 1, 21], :, 1])[0] == pytest.approx(
        np.exp(-2.35873 / 50 * np.array([0, 1, 21])), rel=0.01, abs=0.04
    )
    assert np.corrcoef(shadowing_db[9].T)[0, 1:] == pytest.approx(0.3, abs=0.05)
    assert noise_db.std() == pytest.approx(3, rel=0.01)
    white = np.corrcoef([noise_db[4, :, 0], noise_db[5, :, 0], noise_db[4, :, 1], shadowing_db[4, :, 0]])
    assert white[0, 1:] == pytest.approx(0, abs=0.06)


def test_the_observation_holds_nothing_of_the_true_gains_but_the_measurements():
    env = gym.make(HANDOVER)
    one, other = (np.array([step[0] for step in drive(env, [0] * 20, seed)]) for seed in (0, 1))
    # Only the four gains differ between episodes, and two of them follow from the other two.
    assert np.any(one != other, axis=0).tolist() == [False] * 4 + [True] * 4
    seen = v2i_gym.decode_observation(env, one)
    filtered_db = seen.measured_gain_db[0]
    for measured_db, observed_db in zip(seen.measured_gain_db, seen.filtered_gain_db, strict=True):
        filtered_db = (filtered_db + measured_db) / 2
        assert observed_db == pytest.approx(filtered_db, abs=1e-4)
    assert seen.density_per_m == pytest.approx(0.03)


def test_a_users_path_loss_sets_the_gains():
    env = gym.make(HANDOVER, path_loss=lambda distance_m: 40 + 0.2 * distance_m, shadowing_db=0)
    assert env.reset(seed=0)[1]["gain_db"] == pytest.approx(-40 - 0.2 * np.hypot([0, 500], 42.2))


@pytest.mark.parametrize("render_mode", [None, "rgb_array"])
def test_a_pickle_leaves_the_oracles_table_behind(render_mode):
    env = gym.make(HANDOVER, render_mode=render_mode)
    v2i_agents.make("oracle", env)
    drive(env, [0, 1, 1])
    stored = pickle.dumps(env)
    assert len(stored) < 1e6
    np.testing.assert_equal(pickle.loads(stored).step(0), env.step(0))


@pytest.mark.parametrize("bad", ["1", True, 2**70, [[0], [0, 1]]])
def test_what_only_resembles_a_cells_number_is_refused(bad):
    env = gym.make(HANDOVER)
    env.reset(seed=0)
    with pytest.raises(InputError, match="action"):
        env.step(bad)


@pytest.mark.parametrize("action", [np.int32(1), np.array([1]), np.ones((1, 1), "f4"), [1]])
def test_trainers_forms_of_an_action_work(action):
    np.testing.assert_equal(drive(gym.make(HANDOVER), [action]), drive(gym.make(HANDOVER), [1]))


@pytest.mark.parametrize(
    "settings",
    [
        {"trace": "stop-and-go"},
        {"episode_steps": 200},
        {"max_vehicles": 5},
        {"traffic": "snapshot"},
        {"latency_cap_s": 0.1},
        {"report_period_s": 2},
        {"position_noise_m": 1},
        {"optimum_in_info": False},
        {"reward": "log_latency"},
        {"interruption_s": 0.11},
        {"cells": 1},
        {"cells": 33},
        {"antennas": 15},
        {"density_per_m": None},
        {"road_length_m": 2},
        {"free_flow_speed_kmh": 1e-3},
        {"measurement_noise_db": -1},
    ],
    ids=str,
)
def test_a_setting_that_it_cannot_honour_is_refused_by_name(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        gym.make(HANDOVER, **settings)


def test_what_belongs_to_the_other_tasks_is_refused():
    env = gym.make(HANDOVER)
    with pytest.raises(InputError, match="no reset options"):
        env.reset(options={"start_s": 0})
    with pytest.raises(InputError, match="not a power allocation"):
        v2i_gym.action_from_shares(env, [1, 1])
    with pytest.raises(InputError, match="the standard heuristic is 'a3'"):
        v2i_agents.make("equal", env)


def test_the_frame_shows_the_serving_cell_the_handovers_and_the_misses():
    env, cells = gym.make(HANDOVER, render_mode="rgb_array"), [0] * 40 + [1] * 60
    missed = [step[-1]["missed_deadline"] for step in drive(env, cells)[1:]]
    frame, columns_px = env.render(), np.array(env.unwrapped.task.renderer().columns_px)

    def has(colour, y_px, x_px):
        return np.all(frame[y_px, x_px] == ImageColor.getrgb(colour), axis=-1).tolist()

    assert 0 < sum(missed) < 100
    assert has(canvas.OUTAGE, render.MISSED_PX + 2, columns_px[:100] + 1) == missed
    assert has(canvas.cell_colour(1), render.SERVING_PX + 2, columns_px[[20, 70, 150]]) == [False, True, False]
    assert np.flatnonzero(has(canvas.INK, render.SERVING_PX + 9, columns_px)).tolist() == [40]


@pytest.mark.slow
def test_the_commands_draw_a_gif_and_vary_a_setting(tmp_path):
    def run(*words):
        with warnings.catch_warnings():
            done = CliRunner().invoke(main, [*words, "--env", HANDOVER])
        assert done.exit_code == 0, done.output

    run("render", "--steps", "3", "--set", "cells=3", "--out", str(tmp_path / "drive.gif"))
    assert Image.open(tmp_path / "drive.gif").n_frames == 3
    run("benchmark", "--agents", "a3,midpoint", "--episodes", "3", "--vary", "cells=2,3", "--out", str(tmp_path))
    two, three = json.loads((tmp_path / "results.json").read_text("utf-8"))["benchmarks"]
    assert (two["agents"][0]["ratio_to_optimal"] > 1, three["agents"][0]["ratio_to_optimal"]) == (True, None)
    assert "Unavailability (%)" in (tmp_path / "report.html").read_text("utf-8")
    assert "unavailability" in (tmp_path / "vary_cells.csv").read_text("utf-8")


@pytest.mark.slow
def test_a_dataset_replays_and_its_noise_is_a_probability(tmp_path, monkeypatch):
    minari = pytest.importorskip("minari")
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    words = ["dataset", "--env", HANDOVER, "--agent", "midpoint", "--episodes", "5", "--id", "drive-v0", "--noise"]
    assert "probability" in CliRunner().invoke(main, [*words, "1.5"]).output
    assert CliRunner().invoke(main, [*words, "0.3"]).exit_code == 0
    dataset = minari.load_dataset("drive-v0")
    env, episode = dataset.recover_environment(), dataset[0]
    seed = int(next(iter(dataset.storage.get_episode_metadata([0])))["seed"])
    assert [step[1] for step in drive(env, episode.actions, seed)[1:]] == episode.rewards.tolist()
    assert (episode.terminations.tolist(), episode.truncations.any()) == ([False] * 210 + [True], False)
    # A random choice is the agent's own half of the time.
    assert np.mean([one.actions != (np.arange(211) > 105) for one in dataset]) == pytest.approx(0.15, abs=0.035)
