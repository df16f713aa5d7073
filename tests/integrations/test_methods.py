"""The examples of Q-learning, of training by the gradient and of stock PPO reach their stated scores."""

import re

import pytest

pytestmark = pytest.mark.integration


def ratios(printed):
    return {agent: float(ratio) for agent, ratio in re.findall(r"^(\S+): ratio to optimal (\S+),", printed, re.M)}


def test_q_learning_beats_equal_power_and_stays_above_the_best_levels(python, checkout):
    ratio = ratios(python(checkout / "examples/q_learning_levels.py"))
    assert ratio["oracle"] <= ratio["iql"] <= 2.2
    assert ratio["oracle"] <= ratio["vdn"] <= 1.45
    assert ratio["equal"] == pytest.approx(3.97, abs=0.1)


def test_the_graph_network_beats_the_best_heuristic(python, checkout):
    ratio = ratios(python(checkout / "examples/gnn_corridor.py"))
    assert 1 <= ratio["gnn"] < ratio["load-proportional"]


def test_the_network_trained_by_the_gradient_is_within_one_percent(python, checkout, tmp_path):
    curve = re.findall(r"steps: gradient (\S+),", python(checkout / "examples/gradient_highway.py"))
    assert 1 <= float(curve[-1]) <= 1.01
    assert (tmp_path / "gradient_highway.png").read_bytes().startswith(b"\x89PNG")


def test_plain_stable_baselines3_reproduces_the_published_stock_score(python, checkout):
    page = (checkout / "docs/results.md").read_text("utf-8").partition("| Highway |")[2]
    low, high = map(float, re.findall(r"\((\S+) to (\S+)\)", page)[1])
    score = float(python(checkout / "examples/stock_ppo.py").split()[0])
    assert low <= score <= high
