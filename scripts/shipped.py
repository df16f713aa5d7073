"""How the model-informed `ppo` holds on new draws from its training ranges: `scripts/results.py physics`."""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
import pages

import v2i_train
from v2i_gym import InputError
from v2i_train.training import assemble
from v2i_train.training.resolve import ranges_of

DRAWS, EPISODES = 30, 20


def scored_draws() -> Iterator[dict[str, Any]]:
    """The agent's row on one draw after another. As in training, a draw that the task refuses is passed over."""
    config = assemble(pages.ROOT / "configs/highway-ppo.toml", None, {})
    ranges, rng = ranges_of(config), np.random.default_rng(0)
    while True:
        settings = ranges.draw(rng)
        try:
            gym.make(config.env, **settings)
        except InputError:
            continue
        yield v2i_train.benchmark(config.env, ["ppo"], episodes=EPISODES, settings=settings)["agents"][0]


def on_new_draws() -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Some draws are extreme on purpose, and the text gives their outages.
        rows = list(itertools.islice(scored_draws(), DRAWS))
    ratios = [row["ratio_to_optimal"] for row in rows]
    infeasible = max(row["infeasible_rate"] for row in rows)
    excess = max(row["outage_rate"] - row["infeasible_rate"] for row in rows)
    avoidable = f"an outage on up to {100 * excess:.2g}% more" if excess else "no further outage"
    return (
        f"On Highway with {DRAWS} new draws from its training ranges, and {EPISODES} episodes for each, "
        "the ratio to optimal of `ppo` is "
        f"{np.mean(ratios):.4f} on average, and at worst {max(ratios):.4f}. In a draw, up to {infeasible:.2%} of the "
        f"steps have no feasible power allocation. The agent causes {avoidable}."
    )
