"""The agents for one cell that build on a solver, and the names of all one-cell heuristics."""

import math
from typing import Any

import numpy as np

from v2i_agents.heuristics import cell_rules, tracking
from v2i_agents.heuristics.cell_batch import DecodedBatch as DecodedBatch
from v2i_agents.heuristics.generic import equal
from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.solvers import dinkelbach, exact, levels
from v2i_gym.tasks.cell.metrics import best_bandwidth
from v2i_gym.tasks.cell.spaces import PowerLevels
from v2i_gym.tasks.cell.task import CellTask

NEPERS_PER_DB = math.log(10) / 10
CAUTION = 16.0  # The exponent p of the tracker's p-norm over possible path losses. It was tuned on training seeds.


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


class FractionalTracker(Tracker):
    """Fractional power control on the tracker's estimates: `equal-sinr`'s weights, to the power `exponent`.

    An exponent just below 1 gives the near vehicles a margin, which costs little since they need little power. The
    default is the best that `scripts/tune_heuristics.py` finds, on training seeds of StaleReports.
    """

    def __init__(self, task: CellTask, *, exponent: cell_rules.Exponent = 0.98) -> None:
        super().__init__(task)
        self._exponent = exponent

    def __call__(self, observations: Array, state: Any, episode_start: Array | None) -> tuple[Array, Any]:
        batch = DecodedBatch(self._task, observations)
        tracks = self._tracks(batch, state, episode_start)
        gain_db = self.cautious_gain_db(batch, self.candidates(tracks))
        return batch.action(batch.inverse_gain(gain_db) ** self._exponent), tracks


def paper_algorithm(task: CellTask, observation: Array) -> Array:
    """The paper's Algorithm 1: B*, then Dinkelbach's method."""
    batch, params = DecodedBatch(task, observation), task.params
    inverse_gain, demand = batch.inverse_gain(batch.feature("gain_db")), params.demand.take(batch.service_class())
    share = dinkelbach.shares(
        batch.roads, inverse_gain, batch.feature("bandwidth_hz"), demand, params.self_interference
    )
    return batch.action(share)


HEURISTICS = {
    "oracle": oracle,
    "dinkelbach": paper_algorithm,
    "dead-reckoning": dead_reckoning,
    "tracker": Tracker,
    "fractional-tracker": FractionalTracker,
    "equal-sinr": cell_rules.equal_sinr,
    "required-sinr": cell_rules.required_sinr,
    "scaled-bandwidth": cell_rules.scaled_bandwidth,
    "rounding-search": cell_rules.rounding_search,
    "fade-margin": cell_rules.fade_margin,
    "adaptive-margin": cell_rules.adaptive_margin,
    "fractional": cell_rules.fractional,
    "equal": equal,
    "inverse-gain": cell_rules.inverse_gain,
}
GIVE_LEVELS = ("oracle", "rounding-search")  # With power levels, the others' log weights are rounded.


def baselines(task: CellTask) -> tuple[str, str]:
    """The oracle takes the reports for true, so where they are stale a tracker is better."""
    config = task.config
    if not config.has_stale_reports:
        return "oracle", "equal"
    # The fractional tracker knows nothing of classes, fading or the bandwidth's price.
    is_plain = not (config.service_classes or config.block_fading or config.chooses_bandwidth)
    if is_plain and "fractional-tracker" not in refused(task):
        return "fractional-tracker", "equal"
    return "tracker", "equal"


def refused(task: CellTask) -> dict[str, str]:
    """The heuristics that make no sense under the task's settings, each with the reason."""
    reasons = {}
    if not task.config.chooses_bandwidth:
        reasons["scaled-bandwidth"] = "the agent chooses the bandwidth only where bandwidth_price_ms_per_mhz is set"
    if task.config.power_levels is None:
        reasons["rounding-search"] = "it rounds to power_levels, and this task's action is continuous"
    if not task.config.has_stale_reports or task.config.traffic == "snapshot":
        reasons["fractional-tracker"] = "it needs moving traffic, with position_noise_m or position_delay_s"
    return reasons
