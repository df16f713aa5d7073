"""The agents that play by default are the strongest heuristics known, with defaults that suit the road."""

import gymnasium as gym
import pytest

import v2i_agents
from v2i_agents import built_in
from v2i_gym.tasks.lookup import task_named
from v2i_train import benchmark

pytestmark = pytest.mark.filterwarnings("ignore")
SCHEDULING = "V2I/Scheduling-v0"
STALE = {"position_noise_m": 3, "position_delay_s": 0.4, "episode_steps": 40}


def scheduling_scores(agents, episodes, **settings):
    settings = {"episode_steps": 40} | settings
    env = gym.make(SCHEDULING, **settings)
    made = {label: v2i_agents.make(name, env, **options) for label, (name, options) in agents.items()}
    return {
        row["agent"]: row["score"]
        for row in benchmark(SCHEDULING, made, episodes=episodes, settings=settings)["agents"]
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sus", "edf"])
@pytest.mark.parametrize("settings", [{"vehicles": 20}, {}, {"packet_bits": 1200}, {"antennas": 8}], ids=str)
def test_the_default_layers_are_near_the_best_fixed_number(name, settings):
    agents = {"default": (name, {})} | {str(layers): (name, {"layers": layers}) for layers in (2, 3, 4, 5, 6, 8)}
    loss_rates = scheduling_scores(agents, 6, **{"vehicles": 40} | settings)
    assert loss_rates["default"] < min(loss_rates.values()) + 0.02


@pytest.mark.slow
def test_max_weight_has_its_tuned_values():
    agents = {"default": ("max-weight", {}), "tuned": ("max-weight", {"floor": 0.5, "slope": 0.7})}
    ratios = scheduling_scores(agents, 5)
    assert ratios["default"] == ratios["tuned"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "settings", "episodes", "rivals"),
    [
        ("StaleReports", STALE, 20, ["oracle", "dead-reckoning", "tracker"]),
        ("MixedQoS", STALE, 4, ["oracle", "dead-reckoning", "fractional-tracker"]),
        ("TwinTimescale", STALE, 4, ["oracle", "dead-reckoning", "fractional-tracker"]),
        ("Handover", {"cells": 4}, 200, ["a3-tuned"]),
    ],
)
def test_the_default_benchmark_has_the_strongest_heuristic(task, settings, episodes, rivals):
    by_default, others = (
        benchmark(f"V2I/{task}-v0", agents, episodes=episodes, settings=settings)["agents"][0]
        for agents in (None, rivals)
    )
    assert by_default["score"] < others["score"]


@pytest.mark.parametrize(
    ("task", "settings", "best", "reference"),
    [
        ("StaleReports", {}, "fractional-tracker", "tracker"),
        ("Snapshot", {"position_noise_m": 3}, "tracker", "tracker"),
        ("Handover", {"cells": 4}, "location-aware", "a3-tuned"),
        ("Scheduling", {"vehicles": 20}, "contention-aware", "max-weight"),
    ],
)
def test_a_datasets_reference_does_not_follow_the_best_baseline(task, settings, best, reference):
    task = task_named(f"V2I/{task}-v0", settings)
    assert (built_in.baselines(task)[0], built_in.dataset_reference(task)) == (best, reference)
