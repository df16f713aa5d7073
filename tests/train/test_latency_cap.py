"""Steps on which no action keeps the latency within the cap are left out of every score, and counted."""

import gymnasium as gym
import numpy as np
import pytest

from v2i_agents.agent import Request, policy_for
from v2i_train import benchmark
from v2i_train.training.resolve import resolved
from v2i_train.training.tasks import Tasks, Validation

pytestmark = pytest.mark.filterwarnings("ignore")
SHADOWED = {"episode_steps": 50, "shadowing_db": 8}


def test_steps_past_the_cap_do_not_hide_a_poor_agent():
    oracle, equal = benchmark("V2I/Highway-v0", episodes=40, settings=SHADOWED)["agents"]
    assert [oracle["score"], equal["score"]] == pytest.approx([1, 4.84], rel=2e-3)
    assert equal["optimum_past_cap_steps"] > 0
    assert equal["mean_latency_s"] / oracle["mean_latency_s"] == pytest.approx(equal["score"])
    assert "ratio_within_cap" not in equal


def test_the_corridor_scores_as_a_plain_loop_over_the_steps_within_the_cap():
    cap_s = 7e-5
    settings = {"episode_steps": 10, "latency_cap_s": cap_s}
    result = benchmark("V2I/Corridor-v0", "equal", episodes=6, settings=settings)
    env = gym.make("V2I/Corridor-v0", **settings)
    steps = []
    for episode in result["episode_rows"]:
        env.reset(seed=episode["episode_seed"])
        for _ in range(10):
            info = env.step(np.zeros(env.action_space.shape, np.float32))[-1]
            steps.append([info["max_latency_s"], info["optimal_latency_s"]])
    latency_s, optimal_s = np.array(steps).T
    within = optimal_s <= cap_s
    (row,) = result["agents"]
    assert 0 < row["optimum_past_cap_steps"] == (~within).sum() < 60
    assert row["score"] == pytest.approx(np.minimum(latency_s, cap_s)[within].sum() / optimal_s[within].sum())


def test_a_priced_bandwidth_is_scored_on_the_steps_where_the_largest_one_meets_the_cap():
    settings = {"episode_steps": 20, "shadowing_db": 14}
    result = benchmark("V2I/TwinTimescale-v0", ["oracle", "equal"], episodes=10, settings=settings)
    env = gym.make("V2I/TwinTimescale-v0", **settings)

    def played(log_scale, key):
        values = []
        for episode in result["episode_rows"][:10]:
            env.reset(seed=episode["episode_seed"])
            values += [env.step(np.r_[np.zeros(30), log_scale].astype(np.float32))[-1][key] for _ in range(20)]
        return np.array(values)

    scored = played(2, "optimal_latency_s") <= 1e-3
    oracle, equal = result["agents"]
    assert equal["mean_cost"] == pytest.approx(played(0, "cost")[scored].mean())
    assert equal["score"] == pytest.approx(equal["mean_cost"] / result["hindsight"]["mean_cost"])
    assert oracle["optimum_past_cap_steps"] == equal["optimum_past_cap_steps"] == (~scored).sum() > 0
    assert all((row["ratio_to_optimal"] or 1) >= 1 for row in result["episode_rows"])


@pytest.mark.parametrize(("task", "shadowing_db", "score"), [("Highway", 8, 4.904), ("TwinTimescale", 14, 14.43)])
def test_validation_gives_the_benchmarks_score(task, shadowing_db, score):
    settings = SHADOWED | {"shadowing_db": shadowing_db}
    config = resolved({"env": f"V2I/{task}-v0", "settings": settings, "validation_episodes": 40})
    point = Validation(config, Tasks(config)).evaluate(lambda task: policy_for("equal", Request(task)))
    (row,) = benchmark(config.env, "equal", episodes=40, settings=settings, split="validation")["agents"]
    assert row["optimum_past_cap_steps"] > 0
    assert point["validation_score"] == pytest.approx(row["score"])
    assert point["validation_score"] == pytest.approx(score, rel=1e-3)
