"""Handover on a user's own map, and the doubts about its scores."""

import itertools
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
from v2i_gym import InputError
from v2i_train import benchmark

pytestmark = pytest.mark.filterwarnings("ignore:too few of the", "ignore:without shadowing", "ignore:deadline_s")
HANDOVER = "V2I/Handover-v0"
THREE = [[-90, -100, -130, -140, -150], [-140, -130, -95, -100, -135], [-150, -145, -135, -125, -90]]


def on_map(position_m, columns, **settings):
    gains = {f"gain_db_{cell}": column for cell, column in enumerate(columns)}
    return {"gain_map": {"position_m": position_m} | gains, "cells": len(columns), "shadowing_db": 0} | settings


def figures(settings):
    result = benchmark(HANDOVER, ["oracle", "a3", "strongest"], episodes=6, settings=settings)
    keys = ("score", "unavailability", "ratio_to_bound", "handovers", "ping_pong_rate")
    rows = sorted(result["agents"], key=lambda row: row["agent"])
    return [result["optimal_unavailability"], *(row[key] for row in rows for key in keys)]


@pytest.mark.slow
@pytest.mark.parametrize("shadowing_db", [0, 4])
def test_swapping_two_columns_changes_no_figure(shadowing_db):
    gains = [-90, -100, -130, -140]
    first, swapped = (
        figures(on_map([0, 400, 600, 1000], columns, shadowing_db=shadowing_db))
        for columns in ([gains, gains[::-1]], [gains[::-1], gains])
    )
    assert swapped == pytest.approx(first, rel=1e-5)
    assert shadowing_db or first[0] == pytest.approx(0.4 / 211)  # One handover of 40 ms, in a drive of 211 steps.


@pytest.mark.slow
@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_every_order_of_three_columns_starts_in_the_strongest_cell(order):
    position_m = [0, 400, 750, 1100, 1500]
    settings = on_map(position_m, [THREE[cell] for cell in order])
    assert figures(settings) == pytest.approx(figures(on_map(position_m, THREE)), rel=1e-9)
    assert gym.make(HANDOVER, **settings).reset(seed=0)[1]["serving_cell"] == order.index(0)
    assert gym.make_vec(HANDOVER, 2, **settings).reset(seed=0)[1]["serving_cell"].tolist() == [order.index(0)] * 2


def test_a_route_that_can_be_learnt_by_heart_is_said_to_be(tmp_path):
    with pytest.warns(UserWarning, match="learnt by heart.*shadowing_db.*other drives"):
        result = benchmark(HANDOVER, "a3", episodes=2, settings={"shadowing_db": 0}, out=tmp_path)
    assert any("learnt by heart" in text for text in result["warnings"])
    assert all("learnt by heart" in (tmp_path / name).read_text("utf-8") for name in ("table.md", "table.tex"))


def test_a_map_of_another_size_names_the_settings_to_change():
    three = on_map([0, 200, 400, 600, 900], THREE)
    with pytest.raises(InputError, match=r"set cells=3, and road_length_m"):
        gym.make(HANDOVER, **three | {"cells": 2})
    with pytest.raises(InputError, match=r"must span.*road_length_m long for each of the 3 cells"):
        gym.make(HANDOVER, **three)


@pytest.mark.slow
def test_more_episodes_are_advised_where_few_hold_the_regret():
    def nearly_optimal(env):
        oracle = v2i_agents.make("oracle", env)

        class Agent:
            def predict(self, observation, state):
                action, state = oracle.predict(observation, state)
                action[:3] = 0  # Only three episodes can have regret.
                return action, state

        return Agent()

    with pytest.warns(UserWarning, match=r"regret is rare.*episodes is [123] for mine\."):
        result = benchmark(HANDOVER, {"mine": v2i_agents.factory(nearly_optimal), "a3": "a3"}, episodes=80)
    assert {row["agent"]: list(row["too_few_episodes"]) for row in result["agents"]} == {"mine": ["regret"], "a3": []}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        benchmark(HANDOVER, "oracle", episodes=5)


def test_a_vector_environment_takes_a_limit_that_the_drive_keeps():
    steps = gym.make(HANDOVER).unwrapped.task.params.episode_steps
    env = gym.make_vec(HANDOVER, 2, max_episode_steps=1000)
    env.reset(seed=0)
    assert [env.step(np.zeros(2, int))[2].any() for _ in range(steps)] == [False] * (steps - 1) + [True]
    with pytest.raises(InputError, match=f"max_episode_steps=50.*{steps} steps"):
        gym.make_vec(HANDOVER, 2, max_episode_steps=50)


MEMORY = """
import sys, tracemalloc, warnings, v2i_train
warnings.simplefilter("ignore")
def peak(count):
    tracemalloc.start()
    vary = {"measurement_noise_db": [3 + step / 100 for step in range(count)]}
    v2i_train.benchmark("V2I/Handover-v0", ["oracle", "a3"], episodes=2, settings={"road_length_m": 150}, vary=vary)
    return tracemalloc.get_traced_memory()[1], tracemalloc.stop()
peak(1)
print(peak(6)[0] / peak(2)[0])
"""


@pytest.mark.slow
def test_the_memory_of_vary_does_not_grow_with_the_combinations():
    assert float(subprocess.check_output([sys.executable, "-c", MEMORY], timeout=300)) < 1.2
