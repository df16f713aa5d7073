"""From the largest latency of a step to its cost and its reward, in the min-max latency tasks."""

import numpy as np

from v2i_gym.arrays import RaggedBatch, Real, SingleRow, negated
from v2i_gym.radio.blocklength import ArrayLibrary
from v2i_gym.settings.config import TaskConfig
from v2i_gym.tasks.reward import Info

# Supplies `minimum`, `maximum`, `log` and `where`: for floats in a single environment, and for arrays in a batch.
Layout = SingleRow | RaggedBatch | type[SingleRow] | type[RaggedBatch]


def cost_ms(config: TaskConfig, layout: Layout | ArrayLibrary, latency_s: Real, shortfall: Real) -> Real:
    """The largest latency in ms, continued past the latency cap so that it stays finite in outage.

        cost = min(latency, cap) + cap · ln max(shortfall, 1)

    `shortfall` is the largest ratio of the SINR that a vehicle needs for the cap to the SINR that it has.
    """
    cap_s = config.latency_cap_s
    return 1e3 * (layout.minimum(latency_s, cap_s) + cap_s * layout.log(layout.maximum(shortfall, 1.0)))


def _log_relative_cost(config: TaskConfig, layout: Layout, cost: Real) -> Real:
    """ln(cost / cap). No cost, as on an empty road, has no logarithm, and counts as ln 1 = 0."""
    cap_ms = 1e3 * config.latency_cap_s
    relative_cost = layout.where(cost == 0, 1.0, cost / cap_ms)
    return layout.log(relative_cost)


def reward_and_info(
    config: TaskConfig, layout: Layout, cost: Real, latency_s: Real, bandwidth_hz: Real
) -> tuple[Real, Info]:
    """The reward, and the scalars of `info` that depend on the action.

    The reward is −cost or, with `reward="log_latency"`, −ln(cost / cap). A cost of 0 gives a reward of 0.
    """
    penalty = _log_relative_cost(config, layout, cost) if config.reward == "log_latency" else cost
    return negated(penalty), {
        "cost": layout.to_numpy(cost),
        "max_latency_s": layout.to_numpy(latency_s),
        "outage": np.asarray(latency_s == np.inf),  # SyncVectorEnv would gather np.bool_ into an array of objects.
        "blocklength": layout.to_numpy(latency_s * bandwidth_hz),
        "bandwidth_hz": layout.to_numpy(bandwidth_hz),
    }
