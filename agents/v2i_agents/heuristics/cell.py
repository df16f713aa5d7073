"""The heuristics for one cell."""

import numpy as np
from numpy.typing import ArrayLike

from v2i_agents.heuristics.generic import equal
from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch, Real
from v2i_gym.solvers import dinkelbach, exact, levels
from v2i_gym.tasks.cell.metrics import best_bandwidth
from v2i_gym.tasks.cell.spaces import PowerLevels
from v2i_gym.tasks.cell.task import CellTask


class DecodedBatch:
    """A batch of observations, decoded on demand."""

    def __init__(self, task: CellTask, observation: Array) -> None:
        self.task, self.observation = task, observation
        self.roads = RaggedBatch(np.count_nonzero(task.observations.present(observation), axis=1), task.params.slots)

    def feature(self, name: str) -> Array:
        """(N,) for a feature of the road, packed for one of the vehicles."""
        return self.task.observations.feature(self.observation, name, self.roads)

    def driven_m(self) -> Array:
        """(N,): how far the vehicles have gone since their reports, at the speed of the reported density."""
        config = self.task.config
        return np.asarray(radio.speed_mps(self.feature("density_per_m"), config) * config.position_delay_s)

    def service_class(self) -> Real:
        """Packed: each vehicle's index among the service classes."""
        task = self.task
        return task.observations.service_class(self.observation, self.roads) if len(task.params.classes) > 1 else 0

    def inverse_gain(self, gain_db: Array) -> Array:
        """Packed: each vehicle's inverse effective gain, if it has this path gain."""
        config, roads = self.task.config, self.roads
        csi_accuracy = self.feature("csi_accuracy") if config.has_service_classes else config.csi_accuracy
        return np.asarray(radio.inverse_effective_gain(gain_db, csi_accuracy, roads.broadcast(roads.count), config))

    def action(self, weight: Array, log_scale: ArrayLike = 0.0) -> Array:
        """The action with these packed power weights and, for each road, this ln(B / B*)."""
        return self.task.weights.with_bandwidth(self.task.weights.log_weights(self.roads, weight), log_scale)


def _optimum(batch: DecodedBatch, gain_db: Array) -> Array:
    """The action that minimises the cost, if the vehicles have these gains."""
    task, params, roads, bandwidth_hz = batch.task, batch.task.params, batch.roads, batch.feature("bandwidth_hz")
    inverse_gain, service = batch.inverse_gain(gain_db), batch.service_class()
    log_scale = np.zeros(len(roads.count))
    if task.config.chooses_bandwidth:
        # An empty road says nothing of who will come, and keeps B*.
        choosing = task.observations.new_report(batch.observation) & (roads.count > 0)
        if choosing.any():
            totals = exact.class_totals(roads, inverse_gain, service, len(params.classes))[:, choosing]
            steps = np.ones(choosing.sum(), int)
            log_scale[choosing], _ = best_bandwidth(params, totals, bandwidth_hz[choosing], steps)
    chosen_hz = bandwidth_hz * np.exp(log_scale)
    share = exact.shares(roads, inverse_gain, service, chosen_hz, params.demand, params.self_interference)
    return batch.action(share, log_scale)


def _best_levels(batch: DecodedBatch, actions: PowerLevels) -> Array:
    params = batch.task.params
    best = levels.best_levels(
        batch.roads,
        batch.inverse_gain(batch.feature("gain_db")),
        batch.feature("bandwidth_hz"),
        params.demand.take(batch.service_class()) if len(params.classes) > 1 else None,
        params.self_interference,
        np.exp(actions.log_weights),
        params.config.latency_cap_s,
    )
    return batch.roads.pad(best).astype(np.int64)


def oracle(task: CellTask, observation: Array) -> Array:
    """The exact optimum for the reported positions: the power weights or levels, and any choice of bandwidth."""
    batch = DecodedBatch(task, observation)
    if isinstance(task.actions, PowerLevels):
        return _best_levels(batch, task.actions)
    return _optimum(batch, batch.feature("gain_db"))


def dead_reckoning(task: CellTask, observation: Array) -> Array:
    """The oracle, after moving each reported position on by the distance driven since, within the road.

    The speed is that of the reported density. Only the path loss moves: the shadowing stays as it was reported.
    """
    batch, config, channel = DecodedBatch(task, observation), task.config, task.params.channel
    reported_m = batch.feature("position_m")
    gain_db = channel.mean_db((reported_m + batch.roads.broadcast(batch.driven_m())).clip(0, config.road_length_m))[0]
    if channel.shadowing is not None:
        gain_db += batch.feature("gain_db") - channel.mean_db(reported_m)[0]
    return _optimum(batch, gain_db)


def paper_algorithm(task: CellTask, observation: Array) -> Array:
    """The paper's Algorithm 1: B*, then Dinkelbach's method."""
    batch, params = DecodedBatch(task, observation), task.params
    inverse_gain, demand = batch.inverse_gain(batch.feature("gain_db")), params.demand.take(batch.service_class())
    share = dinkelbach.shares(
        batch.roads, inverse_gain, batch.feature("bandwidth_hz"), demand, params.self_interference
    )
    return batch.action(share)


def inverse_gain(task: CellTask, observation: Array) -> Array:
    """Power in inverse proportion to the path gain."""
    batch = DecodedBatch(task, observation)
    return batch.action(10 ** (batch.feature("gain_db") / -10))


HEURISTICS = {
    "oracle": oracle,
    "dinkelbach": paper_algorithm,
    "dead-reckoning": dead_reckoning,
    "equal": equal,
    "inverse-gain": inverse_gain,
}
BASELINES = ("oracle", "equal")
REFUSED: dict[str, str] = {}
