"""A step, for one corridor or many: `links` is what is known before the action, and `score` the outcome after it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch, Real, SingleRow
from v2i_gym.solvers.corridor import Coupling
from v2i_gym.tasks import latency
from v2i_gym.tasks.corridor import handover
from v2i_gym.tasks.reward import Info
from v2i_gym.traffic.positions import Positions

if TYPE_CHECKING:
    from v2i_gym.tasks.corridor.task import Corridor

COLUMNS: dict[str, type] = {"position_m": np.float64, "vehicle": np.int64}


class Links(NamedTuple):
    """N corridors before the action: the steps of one episode, or one step of N episodes."""

    coupling: Coupling
    busiest_count: Array  # At the latest report. It sets the bandwidth.
    observation: Array
    known: Info  # The entries of `info` that no action changes.


def links(
    task: "Corridor", positions: Positions, step: Array, report: Callable[[Array, Array], Array], fields: Array
) -> Links:
    """For corridors that are `step` (N,) steps into their episodes. `report` turns the cells' counts into reports."""
    corridors = RaggedBatch(positions.counts, 0)
    packed = positions.vehicles(corridors)
    gain_db = task.channel.gain_db(packed["position_m"], fields, corridors)
    cells, order = handover.serve(corridors, gain_db, task.cell_slots)
    position_m, gain_db = packed["position_m"].take(order), gain_db.take(order, axis=1)

    coupling = Coupling(cells, gain_db, task.config)
    reported_count = report(step, coupling.counts)
    busiest_count = reported_count.max(axis=1)
    best_sinr, _ = coupling.optimum()
    known = {
        "optimal_latency_s": latency.of_least_sinr_s(
            RaggedBatch, best_sinr, task.stage1_hz[busiest_count], task.demand
        ),
        "density_per_m": busiest_count / task.config.road_length_m,
    }
    if task.payer.detailed:
        shape = len(step), task.cells, task.cell_slots
        # Ids count from 1, as 0 is an absent slot.
        vehicles = {"present": True, "position_m": position_m, "vehicle_id": packed["vehicle"].take(order) + 1}
        known |= {name: cells.pad(values).reshape(shape) for name, values in (vehicles | task.shared_demand).items()}
        known["gain_db"] = np.zeros((*shape, task.cells))
        known["gain_db"][known["present"]] = gain_db.T
    observation = task.observer.encode(cells, reported_count, step, position_m, gain_db)
    return Links(coupling, busiest_count, observation, known)


def score(
    task: "Corridor",
    corridors: SingleRow | RaggedBatch,
    cells: RaggedBatch,
    action: Array,
    load_for: Callable[[Array], Array],
    busiest_count: Real,
) -> tuple[Real, Info]:
    """The reward, and the entries of `info` that depend on the action. `load_for` takes the parts spent (N, cells)."""
    share, spent = task.actions.split(cells, action)
    sinr = radio.sinr(share, load_for(spent.reshape(-1, task.cells)), task.self_interference)
    least_sinr, bandwidth_hz = corridors.reduce(np.minimum, sinr), task.stage1_hz[busiest_count]
    vehicles = {}
    if task.payer.detailed:
        each_hz, shape = corridors.broadcast(bandwidth_hz), (*action.shape[:-1], task.cells, task.cell_slots)
        latency_s = radio.latency_at_sinr_s(sinr, each_hz, task.demand)
        worst_s = corridors.reduce(np.maximum, latency_s)
        vehicles["power_w"] = cells.pad(share * each_hz * task.watts_per_hz).reshape(shape)
        vehicles["latency_s"] = cells.pad(latency_s).reshape(shape)
    else:
        worst_s = latency.of_least_sinr_s(corridors, least_sinr, bandwidth_hz, task.demand)
    cost = latency.cost_ms(task.config, corridors, worst_s, task.stage1_cap_sinr[busiest_count] / least_sinr)
    reward, info = latency.outcome(task.config, corridors, cost, worst_s, bandwidth_hz)
    return reward, info | vehicles
