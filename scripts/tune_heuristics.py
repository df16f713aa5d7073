"""The searches behind the heuristics' options: grids, on training seeds. NAMES are heuristics; by default, all.

Those of JointScheduling begin with joint/.

The name layers compares the default `layers` of sus and edf with fixed numbers, on other roads than the preset's.
"""

import itertools
from functools import lru_cache
from typing import Any, NamedTuple

import click
import gymnasium as gym
import numpy as np

import v2i_agents
from v2i_gym.tasks.lookup import task_of
from v2i_gym.tasks.metrics import Metrics
from v2i_train import rollout


class Search(NamedTuple):
    """A grid of options, and the heuristic that its best point must beat."""

    task: str
    rival: str
    grid: dict[str, list[Any]]
    episodes: int = 200
    episode_steps: int | None = 20  # Short episodes, since neighbouring steps are much alike.


SEARCHES = {
    "fractional": Search("Highway", "inverse-gain", {"exponent": [step / 40 for step in range(12, 33)]}),
    "fade-margin": Search("Fading", "equal-sinr", {"margin": [step / 4 for step in range(8, 19)]}),
    "adaptive-margin": Search("Fading", "fade-margin", {"slope": [step / 2 for step in range(12, 19)]}),
    # Whole episodes, since too few symbols starve the class with the highest rate on a few rare roads.
    "required-sinr": Search("MixedQoS", "equal-sinr", {"symbols": list(range(130, 230, 10))}, episode_steps=None),
    "scaled-bandwidth": Search(
        "TwinTimescale", "equal-sinr", {"factor": [step / 10 for step in range(12, 21)]}, episode_steps=None
    ),
    "fractional-tracker": Search(
        "StaleReports", "tracker", {"exponent": [step / 100 for step in range(95, 101)]}, 100, episode_steps=None
    ),
    # In these two, more is always better and tends to the oracle. The defaults stop at a few.
    "rounding-search": Search("PowerLevels", "equal-sinr", {"offsets": [2, 4, 8]}),
    "power-control": Search("Corridor", "load-proportional", {"rounds": [1, 2, 3]}),
    # Any time to trigger between two of these acts as the next multiple of a step.
    "a3-tuned": Search(
        "Handover",
        "a3",
        {"hysteresis_db": [step / 2 for step in range(17)], "time_to_trigger_s": [0, 0.1, 0.2, 0.3, 0.5]},
        episodes=4000,
        episode_steps=None,
    ),
    "location-aware": Search(
        "Handover",
        "a3-tuned",
        {"hysteresis_db": [4, 4.5, 5], "map_weight": [0.1, 0.15, 0.2, 0.25], "lookahead_s": [2, 3, 4, 5]},
        episodes=2000,
        episode_steps=None,
    ),
    # Long episodes, since a backlog builds up over tens of time slots.
    "edf": Search("Scheduling", "serve-all", {"layers": [1, 2, 3, 4]}, 300, 100),
    "sus": Search("Scheduling", "edf", {"layers": [2, 3, 4], "threshold": [0.1, 0.2, 0.3, 0.4, 0.5]}, 300, 100),
    "max-weight": Search("Scheduling", "sus", {"floor": [0.4, 0.45, 0.5, 0.55], "slope": [0.6, 0.7, 0.8]}, 300, 100),
    "contention-aware": Search(
        "Scheduling", "max-weight", {"access": [0.5, 0.53, 0.56], "contenders": [1.5, 2, 2.5, 3]}, 300, 100
    ),
    "joint/edf": Search("JointScheduling", "random", {"layers": [2, 3, 4]}, 120, 100),
    "joint/sus": Search(
        "JointScheduling", "edf", {"threshold": [0.1, 0.15, 0.2, 0.25], "near": [0.6, 0.7, 0.8, 1]}, 120, 100
    ),
    "joint/equal-power/sus": Search(
        "JointScheduling", "edf", {"threshold": [0.1, 0.15, 0.2, 0.25], "layers": [3, 4], "near": [0]}, 120, 100
    ),
    "joint/max-weight": Search("JointScheduling", "sus", {"decay": [0.7, 0.75, 0.8, 0.85]}, 120, 100),
    "joint/contention-aware": Search(
        "JointScheduling", "max-weight", {"floor": [0.55, 0.65, 0.7, 0.75], "slope": [0.5, 0.8, 1.3]}, 120, 100
    ),
}
OTHER_ROADS: list[dict[str, Any]] = [
    *({"vehicles": vehicles} for vehicles in (12, 20, 40, 64)),
    {"vehicles": 40, "antennas": 8},
    {"vehicles": 40, "antennas": 128},
    {"vehicles": 40, "packet_bits": 1200},
    {"vehicles": 40, "deadline_s": 4e-3},
    {"vehicles": 20, "k_factor_db": None},
]


@lru_cache(maxsize=1)
def training_episodes(task: str, episodes: int, episode_steps: int | None) -> tuple[gym.Env, Metrics]:
    """Successive searches on the same episodes share them, so that Scheduling's roads are solved once."""
    settings = {"episode_steps": episode_steps} if episode_steps else {}
    env = gym.make(f"V2I/{task}-v0", **settings)
    metrics = task_of(env).metrics(rollout.seeds(0, "training", episodes))
    if task != "JointScheduling":  # Its score needs no optimum, and the bound would take long.
        metrics.prepare(lambda episodes: None)
    return env, metrics


def run(name: str, search: Search) -> None:
    """Print the three best combinations of a heuristic's options, and their paired differences from its rival."""
    env, metrics = training_episodes(search.task, search.episodes, search.episode_steps)
    task = task_of(env)
    name = name.rpartition("/")[2]

    def scores(agent: str, **options: Any) -> np.ndarray:
        """Each episode's part of the score: its cost over the optimum's mean cost, or over the mean packets."""
        played = rollout.play(task, metrics, v2i_agents.make(agent, env, **options).predict)
        cost, reference = metrics.score(played.record)
        return cost / reference.mean()

    found = {}
    for values in itertools.product(*search.grid.values()):
        options = dict(zip(search.grid, values, strict=True))
        found[str(options)] = scores(name, **options)

    rival = scores(search.rival)
    for options in sorted(found, key=lambda options: found[options].mean())[:3]:
        difference = found[options] - rival
        half_width = 1.96 * difference.std(ddof=1) / np.sqrt(len(difference))
        print(
            f"{name} on {search.task} with {options}: {metrics.SCORE} {found[options].mean():.4f}, "
            f"{difference.mean():+.4f} ± {half_width:.4f} against {search.rival}"
        )


def compare_layers(settings: dict[str, Any]) -> None:
    """Print the loss rates of sus and edf with their default layers, and with the best fixed number."""
    env = gym.make("V2I/Scheduling-v0", episode_steps=60, **settings)
    task = task_of(env)
    metrics = task.metrics(rollout.seeds(0, "training", 10))

    def loss_rate(agent: str, **options: Any) -> float:
        played = rollout.play(task, metrics, v2i_agents.make(agent, env, **options).predict)
        lost, packets = metrics.score(played.record)
        return float(lost.sum() / packets.sum())

    for agent in "sus", "edf":
        least, layers = min((loss_rate(agent, layers=layers), layers) for layers in range(2, 13))
        print(f"{agent} with {settings}: {loss_rate(agent):.1%} by default, and {least:.1%} with layers={layers}")


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice([*SEARCHES, "layers"]))
def main(names: tuple[str, ...]) -> None:
    for name in names or [*SEARCHES, "layers"]:
        if name == "layers":
            for settings in OTHER_ROADS:
                compare_layers(settings)
        else:
            run(name, SEARCHES[name])


if __name__ == "__main__":
    main()
