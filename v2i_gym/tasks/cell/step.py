"""A step, for one road or many: `links` is what is known before the action, and `score` the outcome after it."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch, Real, SingleRow
from v2i_gym.settings.config import STEP_S
from v2i_gym.solvers import exact
from v2i_gym.tasks import latency
from v2i_gym.tasks.reward import Info
from v2i_gym.traffic.positions import Positions

if TYPE_CHECKING:
    from v2i_gym.tasks.cell.task import Cell


class Links(NamedTuple):
    """N roads before the action: the steps of one episode, or one step of N episodes."""

    roads: RaggedBatch
    reported_count: Array
    observation: Array  # It shows B*.
    inverse_gain: Array  # Packed, at the true positions.
    service: Array | None  # Packed; None where all have the scenario's demand.
    class_totals: Array  # (C, N)
    vehicles: dict[str, Real]  # The per-slot entries of `info` that no action changes: packed, or one value for all.


def links(task: "Cell", positions: Positions, step: Array, reported_count: Array, fields: Array) -> Links:
    """For roads that are `step` (N,) steps into their episodes. The shadowing's `fields` are of one episode or of N."""
    config, channel, roads = task.config, task.channel, RaggedBatch(positions.counts, task.slots)
    packed = positions.vehicles(roads)
    gain_db = channel.gain_db(packed["position_m"], fields, roads)[0]

    vehicles = {"present": True, "position_m": packed["position_m"], **task.shared_demand}
    if not channel.is_papers:
        vehicles["gain_db"] = gain_db
    seen = {"position_m": packed["position_m"], "gain_db": gain_db}
    if task.stale:
        seen = {
            "position_m": packed["reported_m"],
            "gain_db": channel.gain_db(packed["reported_m"], fields, roads)[0],
        }
    service = None
    if task.mixed:
        service = packed["service"]
        vehicles["csi_accuracy"] = seen["csi_accuracy"] = packed["csi_accuracy"]
        if task.payer.detailed:
            vehicles |= {name: values.take(service) for name, values in task.class_values.items()}
    road = {
        "density_per_m": reported_count / config.road_length_m,
        "bandwidth_hz": task.stage1_hz[reported_count],
        "time_to_report_s": (task.report_steps - step % task.report_steps) * STEP_S,
    }
    observation = task.observer.encode(roads, road, seen, service)

    inverse_gain = radio.inverse_effective_gain(
        gain_db, vehicles["csi_accuracy"], roads.broadcast(roads.count.astype(float)), config
    )
    class_totals = exact.class_totals(roads, inverse_gain, service, len(task.classes))
    return Links(
        roads, reported_count, observation, inverse_gain, service, class_totals, vehicles if task.payer.detailed else {}
    )


def optimal_latency_s(task: "Cell", class_totals: Array, bandwidth_hz: Real) -> Array:
    return exact.solve(class_totals, bandwidth_hz, task.demand, task.self_interference)[0]


def cost_ms(task: "Cell", layout: latency.Layout, latency_s: Real, shortfall: Real, bandwidth_hz: Real) -> Real:
    """The latency's cost, plus the bandwidth's price."""
    cost, price = latency.cost_ms(task.config, layout, latency_s, shortfall), task.config.bandwidth_price_ms_per_mhz
    return cost + price * 1e-6 * bandwidth_hz if price else cost


def score(
    task: "Cell",
    roads: SingleRow | RaggedBatch,
    weights: Array,
    inverse_gain: Array,
    service: Array | None,
    bandwidth_hz: Real,
    cap_sinr: Real,
) -> tuple[Real, Info]:
    """The reward, and the entries of `info` that depend on the action.

    `cap_sinr` is for each road or, with service classes, for each vehicle.
    """
    share = task.actions.shares(roads, weights)
    sinr = radio.sinr(share, inverse_gain, task.self_interference)
    if service is None:
        least_sinr = roads.reduce(np.minimum, sinr)
        demand, shortfall = task.worst_demand, cap_sinr / least_sinr
    else:
        demand, shortfall = task.demand.take(service), roads.reduce(np.maximum, cap_sinr / sinr)

    if service is None and not task.payer.detailed:
        worst_s = latency.of_least_sinr_s(roads, least_sinr, bandwidth_hz, demand)
    else:
        each_hz = roads.broadcast(bandwidth_hz)
        latency_s = radio.latency_at_sinr_s(sinr, each_hz, demand)
        worst_s = roads.reduce(np.maximum, latency_s)
    cost = cost_ms(task, roads, worst_s, shortfall, bandwidth_hz)
    reward, info = latency.outcome(task.config, roads, cost, worst_s, bandwidth_hz)
    if task.payer.detailed:
        share *= each_hz * task.watts_per_hz
        info["power_w"], info["latency_s"] = roads.pad(share), roads.pad(latency_s)
    return reward, info
