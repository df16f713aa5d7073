"""What a step costs, and the least that it can."""

import numpy as np

from v2i_gym.arrays import Array, Real, Road, Roads
from v2i_gym.solvers import exact
from v2i_gym.solvers.bandwidth import search
from v2i_gym.task import BANDWIDTH_BOUND, Task


def cost_ms(
    task: Task, roads: Road | type[Roads] | Roads, latency_s: Real, shortfall: Real, bandwidth_hz: Real
) -> Real:
    """The largest latency in ms, continued past the cap by the log of the SINR shortfall, plus the bandwidth's price.

    `shortfall` is the largest ratio of the SINR that a vehicle needs for the cap to its own: 1 at the cap.
    """
    cap_s, price = task.config.latency_cap_s, task.config.bandwidth_price_ms_per_mhz
    cost = 1e3 * (roads.least(latency_s, cap_s) + cap_s * roads.log(roads.most(shortfall, 1.0)))
    return cost + price * 1e-6 * bandwidth_hz if price else cost


def reward(task: Task, roads: Road | Roads, cost: Real) -> Real:
    """Minus the cost or, for `log_latency`, minus the log of the cost in caps. A cost of 0 gives 0 either way."""
    if task.config.reward == "latency":
        return 0.0 - cost
    return 0.0 - roads.log(cost / (1e3 * task.config.latency_cap_s) + (cost == 0))


def least_cost_ms(task: Task, loads: Array, bandwidth_hz: Array) -> Array:
    """(N,): the cost under the best split, for class loads (C, N) at N bandwidths."""
    latency_s, _ = exact.solve(loads, bandwidth_hz, task.demand, task.leakage)
    shortfall, late = np.ones_like(latency_s), latency_s > task.config.latency_cap_s
    if late.any():
        shortfall[late] = exact.least_shortfall(loads[:, late], task.cap_sinr(bandwidth_hz[late]), task.leakage)
    cost: Array = cost_ms(task, Roads, latency_s, shortfall, bandwidth_hz)
    return cost


def best_bandwidth(task: Task, loads: Array, stage1_hz: Array, steps: Array) -> tuple[Array, Array]:
    """For each of P periods, the ln(B / B*) that costs least in total when held throughout, and that total.

    `loads` is (C, N) for consecutive steps; period p has `steps[p]` of them, and B* = `stage1_hz[p]`.
    """
    periods = Roads(steps, 0)

    def total(log_scale: Array) -> Array:
        bandwidth_hz = (stage1_hz * np.exp(log_scale)).repeat(steps, axis=1)
        cost = least_cost_ms(task, np.tile(loads, len(log_scale)), bandwidth_hz.ravel())
        return np.add.reduceat(cost.reshape(bandwidth_hz.shape), periods.start, axis=1)

    return search(total, BANDWIDTH_BOUND, len(steps))
