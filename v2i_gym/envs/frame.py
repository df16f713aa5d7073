"""The core of a step, for one road or many: what is known before the action, and the outcome after it."""

from typing import Any, NamedTuple

import numpy as np

from v2i_gym import cost, radio
from v2i_gym.action import Actions
from v2i_gym.arrays import Array, Real, Road, Roads
from v2i_gym.config import STEP_S
from v2i_gym.envs.episode import Block
from v2i_gym.observation import Observer
from v2i_gym.radio import Demand
from v2i_gym.scenario import DEMAND_KEYS
from v2i_gym.solvers import exact
from v2i_gym.task import Task


class Frame(NamedTuple):
    """N roads before the action: the steps of one episode, or one step of N episodes."""

    roads: Roads
    reported_count: Array
    observation: Array
    load: Array  # Packed, at the true positions.
    service: Array | None  # Packed; None where all have the scenario's demand.
    class_loads: Array  # (C, N)
    vehicles: dict[str, Real]  # The per-slot entries of `info` that no action changes: packed, or one value for all.


class Core:
    """Turns traffic into frames, and actions into scores. It holds no state of any episode."""

    def __init__(self, task: Task) -> None:
        self.task, self.observer, self.actions = task, Observer(task), Actions(task)
        self._shared = {name: float(getattr(task.config, name)) for name in DEMAND_KEYS}
        self._watts_per_hz = radio.total_power_w(1.0, task.config)

    def frame(self, block: Block, step: Array) -> Frame:
        """The frame of N roads that are `step` (N,) steps into their episodes. Its observations show B*."""
        task, config = self.task, self.task.config
        roads, reported_count = Roads(block.counts, task.slots), block.reported_count
        packed = block.vehicles(roads)
        gain_db = radio.path_gain_db(packed["position_m"], config)
        vehicles = {"present": True, "position_m": packed["position_m"], **self._shared}
        seen = {"position_m": packed["position_m"], "gain_db": gain_db}
        if task.stale:
            seen = {"position_m": packed["reported_m"], "gain_db": radio.path_gain_db(packed["reported_m"], config)}
        service = None
        if task.mixed:
            service = packed["service"]
            vehicles |= {name: values.take(service) for name, values in task.class_values.items()}
            vehicles["csi_accuracy"] = seen["csi_accuracy"] = packed["csi_accuracy"]
        road = {
            "density_per_m": reported_count / config.road_length_m,
            "bandwidth_hz": task.stage1_hz[reported_count],
            "time_to_report_s": (task.report_steps - step % task.report_steps) * STEP_S,
        }
        load = radio.load(gain_db, vehicles["csi_accuracy"], roads.each(roads.count.astype(float)), config)
        class_loads = exact.class_loads(roads, load, service, len(task.classes))
        observation = self.observer.encode(roads, road, seen, service)
        return Frame(roads, reported_count, observation, load, service, class_loads, vehicles)

    def demand(self, service: Array | None) -> Demand:
        """The demand of packed vehicles."""
        return self.task.worst_demand if service is None else self.task.demand.take(service)

    def optimal_latency_s(self, class_loads: Array, bandwidth_hz: Real) -> Array:
        return exact.solve(class_loads, bandwidth_hz, self.task.demand, self.task.leakage)[0]

    def score(
        self, roads: Road | Roads, action: Array, load: Array, demand: Demand, bandwidth_hz: Real, cap_sinr: Real
    ) -> tuple[Real, dict[str, Any]]:
        """The reward, and the entries of `info` that depend on the action.

        `cap_sinr` is for each road or, with service classes, for each vehicle.
        """
        task = self.task
        share = self.actions.shares(roads, action)
        sinr = radio.sinr(share, load, task.leakage)
        each_hz = roads.each(bandwidth_hz)
        latency_s = radio.latency_at_sinr_s(sinr, each_hz, demand)
        worst_s = roads.reduce(np.maximum, latency_s)
        shortfall = (
            roads.reduce(np.maximum, cap_sinr / sinr) if task.mixed else cap_sinr / roads.reduce(np.minimum, sinr)
        )
        cost_ms = cost.cost_ms(task, roads, worst_s, shortfall, bandwidth_hz)
        share *= each_hz * self._watts_per_hz
        return cost.reward(task, roads, cost_ms), {
            "cost": cost_ms,
            "max_latency_s": worst_s,
            "outage": worst_s == np.inf,
            "blocklength": worst_s * bandwidth_hz,
            "bandwidth_hz": bandwidth_hz,
            "power_w": roads.pad(share),
            "latency_s": roads.pad(latency_s),
        }
