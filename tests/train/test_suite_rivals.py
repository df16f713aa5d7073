"""The suite's strongest rivals, its winners, and its learning curves."""

import json

import gymnasium as gym
import numpy as np
import pytest

import v2i_agents
from v2i_agents.learnt.recipes import SHIPPED
from v2i_train import benchmark, suite
from v2i_train.evaluation.suite import rivals

pytestmark = pytest.mark.filterwarnings("ignore:too few of the")
SNAPSHOT, STALE = "V2I/Snapshot-v0", "V2I/StaleReports-v0"
CURVE = {"steps": [0, 100, 200], "score": [3.0, 2.5, 2.0]}


def by_method(result):
    return {row["method"]: row for row in result["methods"]}


def with_curve(curve):
    def act(obs):
        return np.zeros(10)

    act.learning_curve = curve
    return act


def only_row(agent):
    return benchmark(SNAPSHOT, {"mine": agent}, episodes=2)["agents"][0]


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    """A suite on Snapshot, in which a method has the name of the best shipped learner."""
    out = tmp_path_factory.mktemp("suite")
    seeds = [with_curve(CURVE), with_curve(None), with_curve({"steps": np.array([5]), "score": (1.5,)})]
    with pytest.warns(UserWarning, match="learning_curve is left out"):
        return suite({"ppo": seeds, "<i>$x": with_curve("<script>")}, [SNAPSHOT], 4, out), out


@pytest.mark.slow
def test_the_differences_are_those_of_a_benchmark_against_the_named_rivals():
    result = suite({"mine": "dead-reckoning"}, [STALE], 2)
    alone = benchmark(STALE, ["dead-reckoning", "fractional-tracker", "learnt-tracker"], episodes=2)
    score = {row["agent"]: row["score"] for row in alone["agents"]}
    rows = by_method(result)
    assert set(rows) == {"mine", "standard heuristic", "best heuristic", "sb3-ppo"}
    assert result["best_learner"] == {
        "agents": ["learnt-tracker"],
        "kinds": ["model-informed"],
        "scores": [[pytest.approx(1 / score["learnt-tracker"])]],
    }
    for key, rival in ("heuristic", "fractional-tracker"), ("learner", "learnt-tracker"):
        (pair,) = rows["mine"][f"differences_from_best_{key}"]
        assert pair["difference"] == pytest.approx(score["dead-reckoning"] - score[rival])
        assert 0 < pair["interval"][0] < pair["difference"] < pair["interval"][1]
    assert rows["best heuristic"]["differences_from_best_heuristic"] == [None]


@pytest.mark.slow
def test_a_method_with_the_learners_name_is_not_taken_for_it(reported):
    result, _ = reported
    assert result["best_learner"]["scores"] == [[pytest.approx(1, abs=0.01)]]
    assert by_method(result)["ppo"]["differences_from_best_learner"][0]["difference"] > 0.1


@pytest.mark.slow
def test_each_seed_that_has_a_curve_brings_it(reported):
    result, out = reported
    rows = by_method(json.loads((out / "results.json").read_text()))
    assert rows["ppo"]["curves"] == [[CURVE, {"steps": [5], "score": [1.5]}]]
    assert rows["best heuristic"]["curves"] == rows["<i>$x"]["curves"] == [[]]
    for seed, curve in enumerate(by_method(result)["sb3-ppo"]["curves"][0]):
        points = json.loads((SHIPPED / f"stock/snapshot-ppo/seed{seed}/run.json").read_text())["curve"]
        assert curve == {
            "steps": [one["steps"] for one in points],
            "score": [one["validation_score"] for one in points],
        }
    assert seed == 2


@pytest.mark.slow
def test_the_report_names_the_winner_and_the_rivals_and_keeps_users_text_as_text(reported):
    _, out = reported
    table, page = ((out / name).read_text("utf-8") for name in ("table.md", "report.html"))
    assert "| Snapshot | best heuristic | equal-sinr | ppo (model-informed) |" in table
    assert "| Snapshot | ppo | loses, +" in table
    assert "learning_curve is left out" in page
    assert "<script>" not in page
    assert "<i>" not in page
    assert "Learning curves on Snapshot" in page
    assert (out / "learning_curves.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize(
    ("difference", "interval", "expected"),
    [
        (-0.2, [-0.3, -0.1], "wins"),
        (0.2, [0.1, 0.3], "loses"),
        (-0.2, [-0.5, 0.1], "ties"),
        (-2e-9, [-3e-9, -1e-9], "ties"),
        (-0.2, None, "undecided"),
    ],
)
def test_a_method_wins_only_by_its_whole_interval(difference, interval, expected):
    assert rivals.outcome({"difference": difference, "interval": interval}) == expected


def test_a_curve_is_found_however_its_agent_is_given():
    env = gym.make(SNAPSHOT)
    made = v2i_agents.make("equal", env)
    marked_factory = v2i_agents.factory(lambda env: "equal")
    made.learning_curve = marked_factory.learning_curve = CURVE
    agent = with_curve(CURVE)
    others = v2i_agents.make(agent, env), v2i_agents.factory(lambda env: agent), v2i_agents.wrapped(agent, env)
    for given in (made, marked_factory, *others):
        assert only_row(given)["members"][0]["learning_curve"] == CURVE


@pytest.mark.parametrize(
    ("curve", "cause"),
    [
        ([1.5, 1.2], "give it as"),
        ({"steps": [1], "scores": [2]}, "give it as"),
        ({"steps": [1, 2], "score": [2]}, "different lengths"),
        ({"steps": [], "score": []}, "one or more finite"),
        ({"steps": [1], "score": [float("nan")]}, "its score must be"),
        ({"steps": ["1"], "score": [2]}, "its steps must be"),
        ({"steps": [1, 2], "score": [[2], [2, 3]]}, "its score must be"),
        ({"steps": [2, 1], "score": [2, 2]}, "rising order"),
        ({"steps": [1, 2], "score": [0.4, 0.8]}, "not a return or a normalised score"),
    ],
)
def test_a_wrong_curve_gets_a_warning_that_stays_and_the_score_is_given(curve, cause):
    with pytest.warns(UserWarning, match=cause):
        row = only_row(with_curve(curve))
    assert cause in row["warnings"][0]
    assert row["score"] == only_row("equal")["score"]
