"""A step of one cell: `observe` makes the state from the vehicles' positions, and `apply_action` gives the reward.

The two simulators at the end of the file only choose the rows and the bandwidth that these functions work on.
"""

from dataclasses import dataclass

import numpy as np

from v2i_gym.arrays import Array, RaggedBatch, Real, SingleRow, softmax
from v2i_gym.solvers import exact
from v2i_gym.tasks import latency_cost
from v2i_gym.tasks.cell import vehicles
from v2i_gym.tasks.cell.config import BYTES_PER_SLOT, CellParams
from v2i_gym.tasks.cell.spaces import CellObservations, PowerLevels
from v2i_gym.tasks.moving_traffic import MovingTrafficSimulator, PrecomputingSimulator, time_to_report_s
from v2i_gym.tasks.reward import Info
from v2i_gym.tasks.simulator import Transition
from v2i_gym.tasks.spaces import ActionCodec
from v2i_gym.traffic.positions import Positions
from v2i_gym.traffic.source import Episode


@dataclass
class State:
    """N roads before the action: one step of N environments, or N steps of one episode."""

    roads: RaggedBatch
    """Which entries of the packed arrays, with one entry for each vehicle, belong to which road."""
    reported_count: Array
    """(N,): the number of vehicles at the latest density report, which sets the bandwidth."""
    observation: Array
    links: Array
    """What the latency model needs to know of each vehicle, at its true position. The last axis is packed."""
    service_class: Array | None
    """Packed; None where all have the scenario's demand."""
    vehicle_info: dict[str, Real]
    """The vehicles' entries of `info` that no action changes: packed, or one value for all."""


def observe(
    params: CellParams, codec: CellObservations, positions: Positions, step: Array, reported: Array, shadowing: Array
) -> State:
    """The state of N roads that are `step` steps into their episodes, and last `reported` so many vehicles."""
    config, channel, roads = params.config, params.channel, RaggedBatch(positions.counts, params.slots)
    packed = positions.vehicles(roads)
    gain_db = channel.gain_db(packed["position_m"], shadowing, roads)[0]
    true = {"present": True, "position_m": packed["position_m"], **params.shared_demand}
    if not channel.is_papers:
        true["gain_db"] = gain_db

    seen = {"position_m": packed["position_m"], "gain_db": gain_db}
    if config.has_stale_reports:
        reported_m = packed["reported_m"]
        seen = {"position_m": reported_m, "gain_db": channel.gain_db(reported_m, shadowing, roads)[0]}
    service_class = packed.get("service_class")
    if service_class is not None:
        true["csi_accuracy"] = seen["csi_accuracy"] = packed["csi_accuracy"]
        if params.computes_vehicle_info:
            true |= {name: values.take(service_class) for name, values in params.class_values.items()}
    road = {
        "density_per_m": reported / config.road_length_m,
        "bandwidth_hz": params.planned_hz[reported],
        "time_to_report_s": time_to_report_s(params, step),
    }
    observation = codec.encode(roads, road, seen, service_class)

    links = params.latency_model.links(roads, gain_db, true["csi_accuracy"])
    vehicle_info = true if params.computes_vehicle_info else {}
    return State(roads, reported, observation, links, service_class, vehicle_info)


def apply_action(
    params: CellParams,
    roads: SingleRow | RaggedBatch,
    log_weights: Array,
    links: Array,
    service_class: Array | None,
    bandwidth_hz: Real,
    cap_sinr: Real,
) -> tuple[Real, Info]:
    """From the action to the reward: log weights → power shares → latencies → cost → reward.

    The environment has already clipped the weights to their bounds. `cap_sinr` is the SINR needed for the latency cap:
    for each road or, with service classes, for each vehicle. The `info` has the entries that depend on the action.
    """
    share, each = softmax(roads, log_weights), params.computes_vehicle_info
    latency_s, max_latency_s, shortfall = params.latency_model.latencies(
        roads, share, links, service_class, bandwidth_hz, cap_sinr, each
    )
    cost = priced_cost_ms(params, roads, max_latency_s, shortfall, bandwidth_hz)
    reward, info = latency_cost.reward_and_info(params.config, roads, cost, max_latency_s, bandwidth_hz)
    if each:
        share *= roads.broadcast(bandwidth_hz) * params.watts_per_hz
        info["power_w"], info["latency_s"] = roads.pad(share), roads.pad(latency_s)
    return reward, info


def priced_cost_ms(params: CellParams, layout: latency_cost.Layout, latency_s: Real, shortfall: Real, hz: Real) -> Real:
    """The cost of the largest latency, plus the price of the bandwidth where it has one."""
    cost = latency_cost.cost_ms(params.config, layout, latency_s, shortfall)
    price = params.config.bandwidth_price_ms_per_mhz
    return cost + price * 1e-6 * hz if price else cost


def class_totals(params: CellParams, state: State) -> Array:
    """(classes, N): the paper's model's links, summed over each service class. The best bandwidth follows from them."""
    return exact.class_totals(state.roads, state.links, state.service_class, len(params.classes))


def optimal_latency_s(params: CellParams, totals: Array, bandwidth_hz: Real) -> Array:
    """(N,): the min-max latency of the paper's model, for `class_totals` and a chosen bandwidth."""
    return exact.solve(totals, bandwidth_hz, params.demand, params.self_interference)[0]


class ChosenBandwidth:
    """The bandwidth (N,) that the agent has chosen, and the SINR (classes, N) then needed for the latency cap."""

    def __init__(self, params: CellParams, roads: int) -> None:
        self._params, self.hz, self.cap_sinr = params, np.ones(roads), np.ones((len(params.classes), roads))

    def choose(self, reporting: Array | int, reported_count: Array, actions: Array) -> None:
        """On the roads that have a new report, scale B* by the action's last element. It holds until the next."""
        self.hz[reporting] = self._params.planned_hz[reported_count] * np.exp(actions[..., -1])
        self.cap_sinr[:, reporting] = self._params.cap_sinr(self.hz[reporting]).reshape(-1, *np.shape(reporting))


class BatchedCellSimulator(MovingTrafficSimulator):
    params: CellParams

    def __init__(self, params: CellParams, codec: CellObservations, actions: ActionCodec, num_envs: int) -> None:
        super().__init__(params, actions, num_envs, vehicles.columns(params), BYTES_PER_SLOT * params.slots)
        self._codec, self._levels = codec, actions if isinstance(actions, PowerLevels) else None
        self._chosen = ChosenBandwidth(params, num_envs) if params.config.chooses_bandwidth else None

    def next_block(self, episode: Episode) -> Positions:
        return vehicles.next_block(self.params, episode)

    def observe(self) -> None:
        step = self.elapsed_steps
        positions = self.blocks.at(step)
        reported = self.reports.across_envs(step, positions.counts)
        self.state = observe(self.params, self._codec, positions, step, reported, self.shadowing)
        self.observation = self.state.observation
        if self._chosen is not None:
            between_reports = np.flatnonzero(step % self.params.report_steps)
            self._codec.set_bandwidth(self.observation, between_reports, self._chosen.hz[between_reports])

    def apply_action(self, actions: Array) -> Transition:
        params, state, roads, service_class = self.params, self.state, self.state.roads, self.state.service_class
        if self._chosen is None:
            hz, cap_sinr = params.planned_hz[state.reported_count], params.planned_cap_sinr[:, state.reported_count]
        else:
            reporting = np.flatnonzero(self.elapsed_steps % params.report_steps == 0)
            if len(reporting):
                self._chosen.choose(reporting, state.reported_count[reporting], actions[reporting])
            hz, cap_sinr, actions = self._chosen.hz.copy(), self._chosen.cap_sinr, actions[:, :-1]
        if self._levels is not None:
            actions = self._levels.log_weights.take(actions)
        cap_sinr = cap_sinr[0] if service_class is None else cap_sinr[service_class, roads.row]
        reward, info = apply_action(params, roads, actions, state.links, service_class, hz, cap_sinr)
        if params.computes_optimum:
            info["optimal_latency_s"] = params.latency_model.optimal_latency_s(roads, state.links, service_class, hz)
        info["density_per_m"] = state.reported_count / params.config.road_length_m
        return Transition(reward, info | {name: roads.pad(values) for name, values in state.vehicle_info.items()})


class PrecomputingCellSimulator(PrecomputingSimulator):
    params: CellParams

    def __init__(self, params: CellParams, codec: CellObservations, actions: ActionCodec) -> None:
        super().__init__(params, actions)
        self._codec, self._levels = codec, actions if isinstance(actions, PowerLevels) else None
        self._chosen = ChosenBandwidth(params, 1) if params.config.chooses_bandwidth else None
        self._road_of = [SingleRow(count, params.slots) for count in range(params.traffic.capacity + 1)]

    def precompute(self, episode: Episode, shadowing: Array) -> None:
        params, block = self.params, vehicles.next_block(self.params, episode)
        steps = self.elapsed_steps + np.arange(len(block.counts))
        reported = self.reports.along_time(steps, block.counts)
        self._state = state = observe(params, self._codec, block, steps, reported, shadowing)
        self.block_observations = state.observation
        self._vehicle_info = [(name, state.roads.pad(values)) for name, values in state.vehicle_info.items()]
        self._density_per_m = reported / params.config.road_length_m
        self._cap_sinr = params.planned_cap_sinr.T[reported]
        hz = params.planned_hz[reported]
        if params.computes_optimum:
            self._optimal_s = params.latency_model.optimal_latency_s(state.roads, state.links, state.service_class, hz)
        if self._chosen is not None:
            self._totals = class_totals(params, state)
        # Lists index faster than arrays, and floats compute faster than NumPy's scalars.
        self._count, self._start = state.roads.count.tolist(), state.roads.start.tolist()
        self._hz = hz.tolist()
        if self._chosen is not None and self.elapsed_steps % params.report_steps:
            self._recompute_until_report(self._chosen, 0)

    def _recompute_until_report(self, chosen: ChosenBandwidth, row: int) -> None:
        """Put the chosen bandwidth into the rows from this one to the next report."""
        since_report, hz = self.elapsed_steps % self.params.report_steps, chosen.hz.item()
        rows = slice(row, row + self.params.report_steps - since_report)
        if self.params.computes_optimum:
            self._optimal_s[rows] = optimal_latency_s(self.params, self._totals[:, rows], hz)
        self._hz[rows] = [hz] * len(self._hz[rows])
        self._cap_sinr[rows] = chosen.cap_sinr.T
        # The observation that carries the report shows B*.
        self._codec.set_bandwidth(self.block_observations, slice(row if since_report else row + 1, rows.stop), hz)

    def apply_action(self, row: int, action: Array) -> tuple[float, Info]:
        params, state, road, start = self.params, self._state, self._road_of[self._count[row]], self._start[row]
        if self._chosen is not None and not self.elapsed_steps % params.report_steps:
            self._chosen.choose(0, state.reported_count[row], action)
            self._recompute_until_report(self._chosen, row)
        if self._levels is not None:
            action = self._levels.log_weights.take(action)
        on_road = slice(start, start + road.count)
        classes = None if state.service_class is None else state.service_class[on_road]
        cap_sinr = self._cap_sinr.item(row) if classes is None else self._cap_sinr[row][classes]
        reward, info = apply_action(params, road, action, state.links[..., on_road], classes, self._hz[row], cap_sinr)
        if params.computes_optimum:
            info["optimal_latency_s"] = self._optimal_s[row]
        info["density_per_m"] = self._density_per_m[row]
        for name, padded in self._vehicle_info:
            info[name] = padded[row].copy()
        return reward, info
