"""Agents that need no training. Each sees only the observation and the task's configuration."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym import radio
from v2i_gym.action import Actions
from v2i_gym.arrays import Array, Real, Roads
from v2i_gym.cost import best_bandwidth
from v2i_gym.observation import Observer
from v2i_gym.solvers import dinkelbach, exact
from v2i_gym.task import Task


class View(NamedTuple):
    """A batch of observations, decoded on demand."""

    task: Task
    observer: Observer
    observation: Array
    roads: Roads

    def feature(self, name: str) -> Array:
        """(N,) for a feature of the road, packed for one of the vehicles."""
        return self.observer.feature(self.observation, name, self.roads)

    def service(self) -> Real:
        return self.observer.service(self.observation, self.roads) if len(self.task.classes) > 1 else 0

    def load(self, gain_db: Array) -> Array:
        config = self.task.config
        csi_accuracy = self.feature("csi_accuracy") if self.task.mixed else config.csi_accuracy
        load: Array = radio.load(gain_db, csi_accuracy, self.roads.each(self.roads.count), config)
        return load


# A rule gives packed power weights and, for each road, ln(B / B*).
Rule = Callable[[View], tuple[Array, ArrayLike]]


def _optimum(view: View, gain_db: Array) -> tuple[Array, ArrayLike]:
    task, roads = view.task, view.roads
    load, service, bandwidth_hz = view.load(gain_db), view.service(), view.feature("bandwidth_hz")
    log_scale = np.zeros(len(roads.count))
    if task.chooses_bandwidth:
        # An empty road says nothing of who will come, and keeps B*.
        choosing = view.observer.new_report(view.observation) & (roads.count > 0)
        if choosing.any():
            loads = exact.class_loads(roads, load, service, len(task.classes))[:, choosing]
            log_scale[choosing], _ = best_bandwidth(task, loads, bandwidth_hz[choosing], np.ones(choosing.sum(), int))
    return exact.shares(roads, load, service, bandwidth_hz * np.exp(log_scale), task.demand, task.leakage), log_scale


def oracle(view: View) -> tuple[Array, ArrayLike]:
    """The exact optimum for the reported positions, and the best bandwidth for them where the agent chooses it."""
    return _optimum(view, view.feature("gain_db"))


def dead_reckoning(view: View) -> tuple[Array, ArrayLike]:
    """The oracle, after moving each report on at the speed of the reported density, and onto the road."""
    config = view.task.config
    moved_m = radio.speed_mps(view.feature("density_per_m"), config) * config.position_delay_s
    position_m = (view.feature("position_m") + view.roads.each(moved_m)).clip(0, config.road_length_m)
    return _optimum(view, radio.path_gain_db(position_m, config))


def paper(view: View) -> tuple[Array, ArrayLike]:
    """The paper's Algorithm 1: B*, then Dinkelbach's method."""
    load, demand = view.load(view.feature("gain_db")), view.task.demand.take(view.service())
    return dinkelbach.shares(view.roads, load, view.feature("bandwidth_hz"), demand, view.task.leakage), 0.0


def equal(view: View) -> tuple[Array, ArrayLike]:
    return np.ones(view.roads.count.sum()), 0.0


def inverse_gain(view: View) -> tuple[Array, ArrayLike]:
    """Power in inverse proportion to the path gain."""
    return 10 ** (view.feature("gain_db") / -10), 0.0


RULES: dict[str, Rule] = {
    "oracle": oracle,
    "dinkelbach": paper,
    "dead-reckoning": dead_reckoning,
    "equal": equal,
    "inverse-gain": inverse_gain,
}


class RulePolicy:
    """Actions (N, ·) for observations (N, ·), by a rule."""

    def __init__(self, task: Task, rule: Rule) -> None:
        self._task, self._rule, self._observer, self._actions = task, rule, Observer(task), Actions(task)

    def __call__(self, observation: Array) -> Array:
        roads = Roads(np.count_nonzero(self._observer.present(observation), axis=1), self._task.slots)
        return self._actions.of_weights(roads, *self._rule(View(self._task, self._observer, observation, roads)))


class RandomPolicy:
    """Uniform within the action's bounds."""

    def __init__(self, task: Task, seed: Any) -> None:
        self._high, self._rng = Actions(task).space().high, np.random.default_rng(seed)

    def __call__(self, observation: Array) -> Array:
        return (self._rng.uniform(-1, 1, (len(observation), len(self._high))) * self._high).astype(np.float32)
