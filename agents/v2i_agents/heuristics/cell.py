"""The heuristics for one cell."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from v2i_agents.heuristics import tracking
from v2i_agents.heuristics.generic import equal
from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch, Real
from v2i_gym.doubts import doubt
from v2i_gym.settings.checks import NonNegative, Settings
from v2i_gym.solvers import dinkelbach, exact, levels
from v2i_gym.tasks.cell.metrics import best_bandwidth
from v2i_gym.tasks.cell.spaces import PowerLevels
from v2i_gym.tasks.cell.task import CellTask

NEPERS_PER_DB = math.log(10) / 10
CAUTION = 16.0  # The exponent p of the tracker's p-norm over possible path losses. It was tuned on training seeds.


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

    def gain_at_db(self, position_m: Array) -> Array:
        """Packed, after any leading axes: the gains if the vehicles were here, with the shadowing as reported."""
        channel = self.task.params.channel
        gain_db: Array = channel.mean_db(position_m.clip(0, self.task.config.road_length_m))[0]
        if channel.shadowing is not None:
            gain_db += self.feature("gain_db") - channel.mean_db(self.feature("position_m"))[0]
        return gain_db

    def service_class(self) -> Real:
        """Packed: each vehicle's index among the service classes."""
        task = self.task
        return task.observations.service_class(self.observation, self.roads) if len(task.params.classes) > 1 else 0

    def csi_accuracy(self) -> Real:
        """Packed, or one value for all."""
        config = self.task.config
        return self.feature("csi_accuracy") if config.has_service_classes else config.csi_accuracy

    def inverse_gain(self, gain_db: Array, margin: float = 1.0) -> Array:
        """Packed: the inverse effective gains at these path gains, with the interference multiplied by a `margin`."""
        served = self.roads.broadcast(self.roads.count)
        return np.asarray(radio.inverse_effective_gain(gain_db, self.csi_accuracy(), served, self.task.config, margin))

    def action(self, weight: Array, log_scale: ArrayLike = 0.0) -> Array:
        """The action with these packed power weights and, for each road, this ln(B / B*)."""
        return self.task.weights.with_bandwidth(self.task.weights.log_weights(self.roads, weight), log_scale)


def optimum(batch: DecodedBatch, gain_db: Array) -> Array:
    """The action that minimises the cost, if the vehicles have these gains."""
    task, params, roads, bandwidth_hz = batch.task, batch.task.params, batch.roads, batch.feature("bandwidth_hz")
    links = params.latency_model.links(roads, gain_db, batch.csi_accuracy())
    service = batch.service_class() if len(params.classes) > 1 else None
    log_scale = np.zeros(len(roads.count))
    if task.config.chooses_bandwidth:
        # An empty road says nothing of who will come, and keeps B*.
        choosing = task.observations.new_report(batch.observation) & (roads.count > 0)
        if choosing.any():
            totals = exact.class_totals(roads, links, service, len(params.classes))[:, choosing]
            steps = np.ones(choosing.sum(), int)
            log_scale[choosing], _ = best_bandwidth(params, totals, bandwidth_hz[choosing], steps)
    share = params.latency_model.optimal_shares(roads, links, service, bandwidth_hz * np.exp(log_scale))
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
    return optimum(batch, batch.feature("gain_db"))


def dead_reckoning(task: CellTask, observation: Array) -> Array:
    """The oracle, after moving each reported position on by the distance driven since, within the road.

    The speed is that of the reported density. Only the path loss moves: the shadowing stays as it was reported.
    """
    batch = DecodedBatch(task, observation)
    return optimum(batch, batch.gain_at_db(batch.feature("position_m") + batch.roads.broadcast(batch.driven_m())))


class Tracker:
    """Tracks each vehicle with a Kalman filter, and plays the optimum for cautious estimates of their gains.

    Its state is the `Tracks`. With true reports, or with snapshots of new vehicles at each step, there is nothing to
    track, and it plays `dead-reckoning`.
    """

    def __init__(self, task: CellTask) -> None:
        self._task, self._filter = task, tracking.KalmanTracker(task.config)

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, Any]:
        config = self._task.config
        if not config.has_stale_reports or config.traffic == "snapshot":
            return dead_reckoning(self._task, observations), None
        batch = DecodedBatch(self._task, observations)
        tracks = self._tracks(batch, state, episode_start)
        return optimum(batch, self.cautious_gain_db(batch, self.candidates(tracks))), tracks

    def _tracks(self, batch: DecodedBatch, state: Any, episode_start: Array | None) -> tracking.Tracks:
        """The tracks after this step's reports."""
        roads, config = batch.roads, self._task.config
        if state is None and not self._task.observations.new_report(batch.observation).all():
            doubt(
                "this agent has a memory, and was given none in mid-episode, so it cannot track; pass its state back: "
                "action, state = agent.predict(observation, state, episode_start)"
            )
        reported_m = roads.pad(batch.feature("position_m"))
        speed_mps = radio.speed_mps(batch.feature("density_per_m"), config)
        return self._filter.step(state, episode_start, reported_m, roads.count, np.asarray(speed_mps))

    def candidates(self, tracks: tracking.Tracks) -> tracking.Candidates:
        """(C, packed): the positions at which each slot's vehicle may be, and their probabilities."""
        return tracking.Candidates(*(values[:, tracks.present] for values in self._filter.candidates(tracks)))

    @staticmethod
    def cautious_gain_db(batch: DecodedBatch, candidates: tracking.Candidates) -> Array:
        """Packed: for each slot, a soft minimum of the gains that its vehicle may have.

        The largest latency is that of the vehicle whose gain was overestimated most, so a mean would be too hopeful.
        """
        log_loss = batch.gain_at_db(candidates.position_m) * -NEPERS_PER_DB
        log_norm = np.logaddexp.reduce(CAUTION * log_loss + np.log(candidates.probability + 1e-300)) / CAUTION
        return np.asarray(log_norm / -NEPERS_PER_DB)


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


def equal_sinr(task: CellTask, observation: Array) -> Array:
    """Max-min SINR power control, for the mean SINR. With one demand and no fading, it is the optimum."""
    batch = DecodedBatch(task, observation)
    return batch.action(batch.inverse_gain(batch.feature("gain_db")))


@dataclass(frozen=True, kw_only=True)
class FractionalOptions(Settings):
    """The default is the best that `benchmarks/tune_heuristics.py` finds, on training seeds of Highway."""

    exponent: Annotated[NonNegative, Field(le=2)] = 0.65


class Fractional:
    """Fractional power control: a share is in proportion to the path gain to the power −`exponent`."""

    OPTIONS = FractionalOptions()

    def __init__(self, task: CellTask, options: FractionalOptions | None = None) -> None:
        self._task, self.options = task, options or self.OPTIONS

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, None]:
        batch = DecodedBatch(self._task, observations)
        return batch.action(10 ** (batch.feature("gain_db") * self.options.exponent / -10)), None


@dataclass(frozen=True, kw_only=True)
class FadeMarginOptions(Settings):
    """The default is the best that `benchmarks/tune_heuristics.py` finds, on training seeds of Fading."""

    margin: Annotated[NonNegative, Field(le=1e6)] = 3.25


class FadeMargin:
    """`equal_sinr`, with the interference multiplied by `margin`. It fades far more deeply than the signal does."""

    OPTIONS = FadeMarginOptions()

    def __init__(self, task: CellTask, options: FadeMarginOptions | None = None) -> None:
        self._task, self.options = task, options or self.OPTIONS

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, None]:
        batch = DecodedBatch(self._task, observations)
        return batch.action(batch.inverse_gain(batch.feature("gain_db"), self.options.margin)), None


HEURISTICS = {
    "oracle": oracle,
    "dinkelbach": paper_algorithm,
    "dead-reckoning": dead_reckoning,
    "tracker": Tracker,
    "equal-sinr": equal_sinr,
    "fade-margin": FadeMargin,
    "fractional": Fractional,
    "equal": equal,
    "inverse-gain": inverse_gain,
}
BASELINES = ("oracle", "equal")
REFUSED: dict[str, str] = {}
