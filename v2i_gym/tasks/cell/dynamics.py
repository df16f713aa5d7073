"""A step of one cell: `observe` makes the state from the vehicles' positions, and `serve` gives an action's reward.

The two simulators at the end of the file only choose the rows and the bandwidth that these functions work on.
"""

from dataclasses import dataclass

import numpy as np

from v2i_gym.arrays import Array, RaggedBatch, Real, SingleRow, softmax
from v2i_gym.solvers import exact
from v2i_gym.tasks.cell import vehicles
from v2i_gym.tasks.cell.config import BYTES_PER_SLOT, CellParams
from v2i_gym.tasks.cell.spaces import CellActions, CellObservations, PowerLevels
from v2i_gym.tasks.latency import cost as latency_cost
from v2i_gym.tasks.latency.moving_traffic import MovingTrafficSimulator, PrecomputingSimulator, time_to_report_s
from v2i_gym.tasks.reward import Info
from v2i_gym.tasks.simulator import Transition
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
    params: CellParams,
    codec: CellObservations,
    positions: Positions,
    step: Array,
    reported_count: Array,
    shadowing: Array,
) -> State:
    """The state of N roads that are `step` steps into their episodes.

    The physics and `info` have the `true` values of each vehicle, and the observation has those that are `seen`.
    """
    config, channel = params.config, params.channel
    roads = RaggedBatch(positions.counts, params.slots)
    packed = positions.vehicles(roads)
    gain_db = channel.gain_db(packed["position_m"], shadowing, roads)[0]

    true = {"present": True, "position_m": packed["position_m"], **params.shared_demand}
    if not channel.is_papers:
        true["gain_db"] = gain_db

    seen = {"position_m": packed["position_m"], "gain_db": gain_db}
    if config.has_stale_reports:
        seen["position_m"] = packed["reported_m"]
        seen["gain_db"] = channel.gain_db(packed["reported_m"], shadowing, roads)[0]

    service_class = packed.get("service_class")
    if service_class is not None:
        true["csi_accuracy"] = seen["csi_accuracy"] = packed["csi_accuracy"]
        if params.computes_vehicle_info:
            true |= {name: values.take(service_class) for name, values in params.class_values.items()}

    road = {
        "density_per_m": reported_count / config.road_length_m,
        "bandwidth_hz": params.planned_hz[reported_count],
        "time_to_report_s": time_to_report_s(params, step),
    }
    observation = codec.encode(roads, road, seen, service_class)

    links = params.latency_model.links(roads, gain_db, true["csi_accuracy"])
    vehicle_info = true if params.computes_vehicle_info else {}
    return State(roads, reported_count, observation, links, service_class, vehicle_info)


def serve(
    params: CellParams,
    roads: SingleRow | RaggedBatch,
    log_weights: Array,
    links: Array,
    service_class: Array | None,
    bandwidth_hz: Real,
    cap_sinr: Real,
) -> tuple[Real, Info]:
    """From the action to the reward: log weights → power shares → latencies → cost → reward.

    The environment has already brought the weights within their bounds. `cap_sinr` is the SINR needed for the latency
    cap: for each road or, with service classes, for each vehicle. The `info` has the entries that depend on the action.
    """
    per_vehicle = params.computes_vehicle_info
    share = softmax(roads, log_weights)
    latency_s, max_latency_s, shortfall = params.latency_model.latencies(
        roads, share, links, service_class, bandwidth_hz, cap_sinr, per_vehicle
    )
    cost = priced_cost_ms(params, roads, max_latency_s, shortfall, bandwidth_hz)
    reward, info = latency_cost.reward_and_info(params.config, roads, cost, max_latency_s, bandwidth_hz)
    if per_vehicle:
        total_power_w = roads.broadcast(bandwidth_hz) * params.watts_per_hz
        info["power_w"] = roads.pad(share * total_power_w)
        info["latency_s"] = roads.pad(latency_s)
    return reward, info


def state_info(params: CellParams, state: State, bandwidth_hz: Array) -> Info:
    """The entries of `info` that no power allocation changes: (N,) of the roads, and (N, slots) of the vehicles."""
    info = {}
    if params.computes_optimum:
        info["optimal_latency_s"] = params.latency_model.optimal_latency_s(
            state.roads, state.links, state.service_class, bandwidth_hz
        )
    info["density_per_m"] = state.reported_count / params.config.road_length_m
    for name, values in state.vehicle_info.items():
        info[name] = state.roads.pad(values)
    return info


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


def planned_bandwidth(params: CellParams, state: State) -> tuple[Array, Array]:
    """The bandwidth (N,) for the reported density, and the SINR (classes, N) then needed for the latency cap."""
    return params.planned_hz[state.reported_count], params.planned_cap_sinr[:, state.reported_count]


class ChosenBandwidth:
    """The bandwidth (N,) that the agent has chosen, and the SINR (classes, N) then needed for the latency cap."""

    def __init__(self, params: CellParams, roads: int) -> None:
        self._params = params
        self.hz = np.ones(roads)
        self.cap_sinr = np.ones((len(params.classes), roads))

    def choose(self, reporting: Array | int, reported_count: Array, actions: Array) -> None:
        """On the roads that have a new report, scale B* by the action's last element. It holds until the next."""
        self.hz[reporting] = self._params.planned_hz[reported_count] * np.exp(actions[..., -1])
        self.cap_sinr[:, reporting] = self._params.cap_sinr(self.hz[reporting]).reshape(-1, *np.shape(reporting))


class BatchedCellSimulator(MovingTrafficSimulator):
    """The rows of its state are the environments, each at its current step."""

    params: CellParams
    actions: CellActions | PowerLevels

    def __init__(
        self, params: CellParams, codec: CellObservations, actions: CellActions | PowerLevels, num_envs: int
    ) -> None:
        super().__init__(params, actions, num_envs, vehicles.columns(params), BYTES_PER_SLOT * params.slots)
        self._codec = codec
        self._chosen = ChosenBandwidth(params, num_envs) if params.config.chooses_bandwidth else None

    def next_block(self, episode: Episode) -> Positions:
        return vehicles.next_block(self.params, episode)

    def observe(self) -> None:
        step = self.elapsed_steps
        positions = self.blocks.at(step)
        reported_count = self.reports.across_envs(step, positions.counts)
        self.state = observe(self.params, self._codec, positions, step, reported_count, self.shadowing)
        self.observation = self.state.observation
        if self._chosen is not None:
            between_reports = np.flatnonzero(step % self.params.report_steps)
            self._codec.set_bandwidth(self.observation, between_reports, self._chosen.hz[between_reports])

    def served(self) -> Array:
        return self.state.roads.pad(True)

    def apply_action(self, actions: Array) -> Transition:
        params, state = self.params, self.state
        bandwidth_hz, cap_sinr_by_class = self._bandwidth(actions)
        if state.service_class is None:
            cap_sinr = cap_sinr_by_class[0]
        else:
            cap_sinr = cap_sinr_by_class[state.service_class, state.roads.row]
        log_weights = self.actions.log_weights_in(actions)
        reward, info = serve(params, state.roads, log_weights, state.links, state.service_class, bandwidth_hz, cap_sinr)
        return Transition(reward, info | state_info(params, state, bandwidth_hz))

    def _bandwidth(self, actions: Array) -> tuple[Array, Array]:
        """As `planned_bandwidth`, but the agent's choice where the task has one."""
        if self._chosen is None:
            return planned_bandwidth(self.params, self.state)
        reporting = np.flatnonzero(self.elapsed_steps % self.params.report_steps == 0)
        if len(reporting):
            self._chosen.choose(reporting, self.state.reported_count[reporting], actions[reporting])
        return self._chosen.hz.copy(), self._chosen.cap_sinr


class PrecomputingCellSimulator(PrecomputingSimulator):
    """The rows of its state are a block of steps of one episode."""

    params: CellParams
    actions: CellActions | PowerLevels
    _codec: CellObservations

    def __init__(self, params: CellParams, codec: CellObservations, actions: CellActions | PowerLevels) -> None:
        super().__init__(params, actions)
        self._codec = codec
        self._chosen = ChosenBandwidth(params, 1) if params.config.chooses_bandwidth else None
        self._road_by_count = [SingleRow(count, params.slots) for count in range(params.traffic.capacity + 1)]

    def precompute(self, episode: Episode, shadowing: Array) -> None:
        params = self.params
        block = vehicles.next_block(params, episode)
        steps = self.elapsed_steps + np.arange(len(block.counts))
        reported_count = self.reports.along_time(steps, block.counts)
        state = observe(params, self._codec, block, steps, reported_count, shadowing)
        bandwidth_hz, cap_sinr = planned_bandwidth(params, state)
        info = state_info(params, state, bandwidth_hz)

        self._state = state
        self.block_observations = state.observation
        self._cap_sinr = cap_sinr.T
        self._road_info = {name: values for name, values in info.items() if values.ndim == 1}
        self._vehicle_info = {name: values for name, values in info.items() if values.ndim > 1}
        # Lists index faster than arrays, and floats compute faster than NumPy's scalars.
        self._count = state.roads.count.tolist()
        self._start = state.roads.start.tolist()
        self._bandwidth_hz = bandwidth_hz.tolist()

        if self._chosen is not None:
            self._totals = class_totals(params, state)
            if self.elapsed_steps % params.report_steps != 0:  # The last block's choice still holds.
                self._hold_until_report(self._chosen, 0)

    def step_row(self, row: int, action: Array) -> tuple[float, Info]:
        params, state = self.params, self._state
        if self._chosen is not None and self.elapsed_steps % params.report_steps == 0:
            self._chosen.choose(0, state.reported_count[row], action)
            self._hold_until_report(self._chosen, row)

        road = self._road_by_count[self._count[row]]
        start = self._start[row]
        on_road = slice(start, start + road.count)
        if state.service_class is None:
            service_class = None
            cap_sinr = self._cap_sinr.item(row)
        else:
            service_class = state.service_class[on_road]
            cap_sinr = self._cap_sinr[row][service_class]
        log_weights = self.actions.log_weights_in(action)
        links = state.links[..., on_road]
        reward, info = serve(params, road, log_weights, links, service_class, self._bandwidth_hz[row], cap_sinr)

        for name, values in self._road_info.items():
            info[name] = values[row]
        for name, values in self._vehicle_info.items():
            info[name] = values[row].copy()
        return reward, info

    def _hold_until_report(self, chosen: ChosenBandwidth, row: int) -> None:
        """Put the chosen bandwidth in place of the planned one, in the rows from this one to the next report."""
        params = self.params
        hz = chosen.hz.item()
        since_report = self.elapsed_steps % params.report_steps
        next_report = min(row + params.report_steps - since_report, len(self._count))
        rows = slice(row, next_report)
        self._bandwidth_hz[rows] = [hz] * (next_report - row)
        self._cap_sinr[rows] = chosen.cap_sinr.T
        if params.computes_optimum:
            self._road_info["optimal_latency_s"][rows] = optimal_latency_s(params, self._totals[:, rows], hz)
        # The observation that carries the report shows B*.
        first_shown = row + 1 if since_report == 0 else row
        self._codec.set_bandwidth(self.block_observations, slice(first_shown, next_report), hz)
