"""A step of the corridor: `observe` makes the state from the vehicles' positions, and `serve` gives an action's reward.

The two simulators at the end of the file only choose the rows that these functions work on.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch, Real, SingleRow, softmax
from v2i_gym.solvers.corridor import Coupling, inverse_gain_at
from v2i_gym.tasks.corridor.config import CorridorParams
from v2i_gym.tasks.corridor.spaces import CorridorActions, CorridorObservations
from v2i_gym.tasks.latency import cost as latency_cost
from v2i_gym.tasks.latency.moving_traffic import MovingTrafficSimulator, PrecomputingSimulator
from v2i_gym.tasks.reward import Info
from v2i_gym.tasks.simulator import Transition
from v2i_gym.traffic.positions import Positions
from v2i_gym.traffic.source import Episode


@dataclass
class State:
    """N corridors before the action: one step of N environments, or N steps of one episode."""

    coupling: Coupling
    """Which cell serves each vehicle, and how the cells' powers interfere with it."""
    busiest_count: Array
    """(N,): the vehicles in the busiest cell at the latest density report, which sets the bandwidth."""
    observation: Array
    info: Info
    """The entries of `info` that no action changes."""


def associate(corridors: RaggedBatch, gain_db: Array, slots: int) -> tuple[RaggedBatch, Array]:
    """User association: vehicles are admitted in order of falling best gain, each to its strongest cell with room.

    `gain_db` is (cells, vehicles). Returns a row for each cell of each corridor, and the order that packs the vehicles
    cell by cell.
    """
    cells = len(gain_db)
    first_cell = corridors.broadcast(np.arange(len(corridors.count)) * cells)
    choice, open_db = gain_db.argmax(axis=0), gain_db
    while True:
        serving = first_cell + choice
        served = RaggedBatch(np.bincount(serving, minlength=cells * len(corridors.count)), slots)
        if served.count.max() <= slots:
            return served, serving.argsort(kind="stable")
        # Each full cell turns away its last in that order, and they all try their next best. As every cell ranks the
        # vehicles alike, this ends where admitting them one by one would.
        crowded = np.flatnonzero(served.count[serving] > slots)
        queue = crowded[np.lexsort((-gain_db[:, crowded].max(axis=0), serving[crowded]))]
        refused = queue[RaggedBatch(served.count[served.count > slots], slots).slot >= slots]
        open_db = open_db.copy()
        open_db[choice[refused], refused] = -np.inf
        choice[refused] = open_db[:, refused].argmax(axis=0)


def observe(
    params: CorridorParams,
    codec: CorridorObservations,
    positions: Positions,
    step: Array,
    report: Callable[[Array, Array], Array],
    shadowing: Array,
) -> State:
    """The state of N corridors that are `step` steps into their episodes. `report` turns counts into reported ones."""
    config, corridors = params.config, RaggedBatch(positions.counts, 0)
    packed = positions.vehicles(corridors)
    gain_db = params.channel.gain_db(packed["position_m"], shadowing, corridors)
    cells, order = associate(corridors, gain_db, params.cell_slots)
    position_m, gain_db = packed["position_m"].take(order), gain_db.take(order, axis=1)

    coupling = Coupling(cells, gain_db, config)
    reported_count = report(step, coupling.counts)
    busiest_count = reported_count.max(axis=1)
    info = {}
    if params.computes_optimum:
        best_sinr, bandwidth_hz = coupling.optimum()[0], params.planned_hz[busiest_count]
        info["optimal_latency_s"] = radio.max_latency_s(coupling.corridors, best_sinr, bandwidth_hz, params.demand)
    info["density_per_m"] = busiest_count / config.road_length_m
    if params.computes_vehicle_info:
        shape = len(step), config.cells, params.cell_slots
        # Ids count from 1, as 0 is an absent slot.
        vehicles = {"present": True, "position_m": position_m, "vehicle_id": packed["vehicle"].take(order) + 1}
        info |= {name: cells.pad(values).reshape(shape) for name, values in (vehicles | params.shared_demand).items()}
        info["gain_db"] = np.zeros((*shape, config.cells))
        info["gain_db"][info["present"]] = gain_db.T
    return State(coupling, busiest_count, codec.encode(cells, reported_count, step, position_m, gain_db), info)


class CouplingRow:
    """One corridor of a `Coupling`, with all that `serve` asks of one."""

    def __init__(self, coupling: Coupling, row: int) -> None:
        start, count = coupling.corridors.start.item(row), coupling.corridors.count.item(row)
        self.corridors = SingleRow(count, 0)
        self.cells = RaggedBatch(coupling.counts[row], coupling.cells.slots)
        self._noise = coupling.noise[start : start + count]
        self._interference = coupling.interference[:, start : start + count]

    def inverse_gain(self, power_fraction: Array) -> Real:
        """The vehicles' inverse effective gains, for the cells' power fractions (1, cells)."""
        return inverse_gain_at(power_fraction.T, self._noise, self._interference)


def serve(
    params: CorridorParams, coupling: Coupling | CouplingRow, action: Array, busiest_count: Real
) -> tuple[Real, Info]:
    """From the action to the reward: each cell's power and its allocation → SINRs → the largest latency → reward.

    The `info` has the entries that depend on the action.
    """
    config = params.config
    corridors, cells = coupling.corridors, coupling.cells
    by_cell = action.reshape(-1, params.cell_slots + 1)
    power_fraction = _power_fractions(by_cell, cells)
    share = softmax(cells, by_cell[:, :-1]) * cells.broadcast(power_fraction)
    inverse_gain = coupling.inverse_gain(power_fraction.reshape(-1, config.cells))
    sinr = radio.sinr(share, inverse_gain, params.self_interference)

    least_sinr = corridors.reduce(np.minimum, sinr)
    bandwidth_hz = params.planned_hz[busiest_count]
    vehicles = {}
    if params.computes_vehicle_info:
        each_hz = corridors.broadcast(bandwidth_hz)
        shape = (*action.shape[:-1], config.cells, params.cell_slots)
        latency_s = radio.latency_at_sinr_s(sinr, each_hz, params.demand)
        max_latency_s = corridors.reduce(np.maximum, latency_s)
        vehicles["power_w"] = cells.pad(share * each_hz * params.watts_per_hz).reshape(shape)
        vehicles["latency_s"] = cells.pad(latency_s).reshape(shape)
    else:
        max_latency_s = radio.max_latency_s(corridors, least_sinr, bandwidth_hz, params.demand)

    shortfall = params.planned_cap_sinr[busiest_count] / least_sinr
    cost = latency_cost.cost_ms(config, corridors, max_latency_s, shortfall)
    reward, info = latency_cost.reward_and_info(config, corridors, cost, max_latency_s, bandwidth_hz)
    return reward, info | vehicles


def _power_fractions(by_cell: Array, cells: RaggedBatch) -> Array:
    """The part of its budget that each cell transmits, from the cells' rows of the action. An empty cell is silent."""
    return np.asarray(np.exp(np.minimum(by_cell[:, -1], 0.0)) * (cells.count > 0))


@dataclass
class CorridorTransition(Transition):
    actions: Array
    cells: RaggedBatch

    def power_fractions(self) -> Array:
        """(N, cells): the part of its budget that each cell transmitted."""
        by_cell = self.actions.reshape(len(self.cells.count), -1)
        return _power_fractions(by_cell, self.cells).reshape(len(self.actions), -1)


class BatchedCorridorSimulator(MovingTrafficSimulator):
    params: CorridorParams

    def __init__(
        self, params: CorridorParams, codec: CorridorObservations, actions: CorridorActions, num_envs: int
    ) -> None:
        super().__init__(params, actions, num_envs, {"position_m": np.float64, "vehicle": np.int64}, params.step_bytes)
        self._codec = codec

    def observe(self) -> None:
        step, report = self.elapsed_steps, self.reports.across_envs
        self.state = observe(self.params, self._codec, self.blocks.at(step), step, report, self.shadowing)
        self.observation = self.state.observation

    def served(self) -> Array:
        return self.state.coupling.cells.pad(True).reshape(self.num_envs, -1)

    def apply_action(self, actions: Array) -> CorridorTransition:
        state = self.state
        reward, info = serve(self.params, state.coupling, actions, state.busiest_count)
        return CorridorTransition(reward, info | state.info, actions, state.coupling.cells)

    def reset_info(self) -> Info:
        # Copied, because the coming step hands out the same arrays.
        return {name: np.array(values) for name, values in super().reset_info().items()}


class PrecomputingCorridorSimulator(PrecomputingSimulator):
    params: CorridorParams
    _codec: CorridorObservations

    def __init__(self, params: CorridorParams, codec: CorridorObservations, actions: CorridorActions) -> None:
        super().__init__(params, actions)
        self._codec = codec

    def precompute(self, episode: Episode, shadowing: Array) -> None:
        block = episode.next_block()
        steps = self.elapsed_steps + np.arange(len(block.counts))
        self._state = observe(self.params, self._codec, block, steps, self.reports.along_time, shadowing)
        self.block_observations = self._state.observation

    def step_row(self, row: int, action: Array) -> tuple[float, Info]:
        state = self._state
        reward, info = serve(self.params, CouplingRow(state.coupling, row), action, state.busiest_count[row])
        return float(reward), info | {name: values[row].copy() for name, values in state.info.items()}
