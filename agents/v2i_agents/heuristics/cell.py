"""The rules for one cell."""

import numpy as np
from numpy.typing import ArrayLike

from v2i_agents.heuristics.generic import equal
from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch, Real
from v2i_gym.solvers import dinkelbach, exact
from v2i_gym.tasks.cell.metrics import best_bandwidth
from v2i_gym.tasks.cell.task import CellTask


class View:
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

    def service(self) -> Real:
        return (
            self.task.observations.service_class(self.observation, self.roads)
            if len(self.task.params.classes) > 1
            else 0
        )

    def inverse_gain(self, gain_db: Array) -> Array:
        config = self.task.config
        csi_accuracy = self.feature("csi_accuracy") if self.task.config.has_service_classes else config.csi_accuracy
        inverse_gain: Array = radio.inverse_effective_gain(
            gain_db, csi_accuracy, self.roads.broadcast(self.roads.count), config
        )
        return inverse_gain

    def action(self, weight: Array, log_scale: ArrayLike = 0.0) -> Array:
        """For packed power weights and, for each road, ln(B / B*)."""
        return self.task.actions.with_bandwidth(self.task.actions.log_weights(self.roads, weight), log_scale)


def _optimum(view: View, gain_db: Array) -> Array:
    task, roads = view.task, view.roads
    inverse_gain, service, bandwidth_hz = view.inverse_gain(gain_db), view.service(), view.feature("bandwidth_hz")
    log_scale = np.zeros(len(roads.count))
    if task.config.chooses_bandwidth:
        # An empty road says nothing of who will come, and keeps B*.
        choosing = task.observations.new_report(view.observation) & (roads.count > 0)
        if choosing.any():
            totals = exact.class_totals(roads, inverse_gain, service, len(task.params.classes))[:, choosing]
            log_scale[choosing], _ = best_bandwidth(
                task.params, totals, bandwidth_hz[choosing], np.ones(choosing.sum(), int)
            )
    share = exact.shares(
        roads,
        inverse_gain,
        service,
        bandwidth_hz * np.exp(log_scale),
        task.params.demand,
        task.params.self_interference,
    )
    return view.action(share, log_scale)


def oracle(task: CellTask, observation: Array) -> Array:
    """The exact optimum for the reported positions, and the best bandwidth for them where the agent chooses it."""
    view = View(task, observation)
    return _optimum(view, view.feature("gain_db"))


def dead_reckoning(task: CellTask, observation: Array) -> Array:
    """The oracle, after moving each report on at the speed of the reported density, and onto the road.

    That moves the mean channel's part of the gain. The shadowing stays as it was seen.
    """
    view, config, channel = View(task, observation), task.config, task.params.channel
    reported_m = view.feature("position_m")
    gain_db = channel.mean_db((reported_m + view.roads.broadcast(view.driven_m())).clip(0, config.road_length_m))[0]
    if channel.shadowing is not None:
        gain_db += view.feature("gain_db") - channel.mean_db(reported_m)[0]
    return _optimum(view, gain_db)


def paper(task: CellTask, observation: Array) -> Array:
    """The paper's Algorithm 1: B*, then Dinkelbach's method."""
    view = View(task, observation)
    inverse_gain, demand = view.inverse_gain(view.feature("gain_db")), task.params.demand.take(view.service())
    return view.action(
        dinkelbach.shares(view.roads, inverse_gain, view.feature("bandwidth_hz"), demand, task.params.self_interference)
    )


def inverse_gain(task: CellTask, observation: Array) -> Array:
    """Power in inverse proportion to the path gain."""
    view = View(task, observation)
    return view.action(10 ** (view.feature("gain_db") / -10))


HEURISTICS = {
    "oracle": oracle,
    "dinkelbach": paper,
    "dead-reckoning": dead_reckoning,
    "equal": equal,
    "inverse-gain": inverse_gain,
}
BASELINES = ("oracle", "equal")
REFUSED: dict[str, str] = {}
