"""The searches behind the options of `fractional`, `fade-margin` and `a3-tuned`: grids, on training seeds."""

import itertools
from typing import Any

import gymnasium as gym

import v2i_agents
from v2i_gym.tasks.lookup import task_of
from v2i_train import rollout


def search(name: str, env: gym.Env, episodes: int, **grid: list[Any]) -> None:
    """Print the three best combinations of an agent's options."""
    task, ratios = task_of(env), {}
    metrics = task.metrics(rollout.seeds(0, "training", episodes))
    for values in itertools.product(*grid.values()):
        options = dict(zip(grid, values, strict=True))
        cost, optimal = metrics.score(rollout.play(task, metrics, v2i_agents.make(name, env, **options).predict).record)
        ratios[str(options)] = cost.sum() / optimal.sum()
    for options in sorted(ratios, key=ratios.get)[:3]:
        print(f"{name} on {env.spec.id} with {options}: {ratios[options]:.4f} times optimal")


if __name__ == "__main__":
    # Short episodes, since neighbouring steps are much alike.
    highway, fading = (gym.make(f"V2I/{task}-v0", episode_steps=20) for task in ("Highway", "Fading"))
    search("fractional", highway, 200, exponent=[step / 40 for step in range(12, 33)])
    search("fade-margin", fading, 200, margin=[step / 4 for step in range(8, 19)])
    # Any time to trigger between two of these acts as the next multiple of a step.
    a3_grid = {"hysteresis_db": [step / 2 for step in range(17)], "time_to_trigger_s": [0, 0.1, 0.2, 0.3, 0.5]}
    search("a3", gym.make("V2I/Handover-v0"), 4000, **a3_grid)
