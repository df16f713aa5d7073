"""How agents are judged on handover: by their regret against the optimal policy, and by their time without service."""

from collections.abc import Callable, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.radio import total_power_w
from v2i_gym.settings.config import steps_in
from v2i_gym.solvers import handover_belief
from v2i_gym.solvers.handover import KnownChannelPolicy, OptimalPolicy, least_costs
from v2i_gym.solvers.handover_belief import NEGLIGIBLE_COST, KalmanFilter, Problem
from v2i_gym.solvers.shared_work import SharedResult
from v2i_gym.tasks.handover.config import HandoverParams
from v2i_gym.tasks.handover.dynamics import HandoverTransition
from v2i_gym.tasks.handover.spaces import HandoverObservations
from v2i_gym.tasks.metrics import Metrics, Progress, Record, Row, Terms

PING_PONG_S = 1.0  # A handover back to the previous cell within this time is a ping-pong.
BATCH_VALUES = 2_000_000  # The gains of all the episodes that are played at once.
POSITION_BINS = 20

# Kept outside the parameters, so that the oracle and the benchmark share one solution, and a pickle does not carry it.
_solved: WeakKeyDictionary[HandoverParams, SharedResult[OptimalPolicy]] = WeakKeyDictionary()


def optimal_policy(params: HandoverParams) -> OptimalPolicy:
    """The best causal policy, which is solved for when it is first needed. An `InputError` says why none is known."""
    if params not in _solved:
        _solved.clear()  # Each takes tens of MB, and a benchmark may vary a setting over hundreds of values.
        _solved[params] = SharedResult(lambda: _solve(params))
    return _solved[params].use()


def check_solvable(params: HandoverParams) -> None:
    """Raise the `InputError` of `optimal_policy` now, where that can be foreseen without solving."""
    if params.config.shadowing_db**2:
        handover_belief.check_size(_problem(params))


def _solve(params: HandoverParams) -> OptimalPolicy:
    if params.config.shadowing_db**2:
        return handover_belief.solve(_problem(params))
    missed = params.link.misses_deadline(params.mean_db[1:])
    return KnownChannelPolicy(missed, params.handover_cost, params.start_cell)


def _problem(params: HandoverParams) -> Problem:
    config = params.config
    if config.cells > 2:
        raise InputError(
            f"no optimal policy is known for cells={config.cells} under shadowing; the oracle needs cells=2, or "
            "shadowing_db=0. Try 'location-aware'; the benchmark shows a bound"
        )
    variance, common, noise = config.shadowing_db**2, config.shadowing_correlation, config.measurement_noise_db**2
    mean = KalmanFilter(variance * (1 + common) / 2, noise / 2, params.shadowing_memory, len(params.mean_db))
    difference = KalmanFilter(2 * variance * (1 - common), 2 * noise, params.shadowing_memory, len(params.mean_db))
    return Problem(params.link, params.mean_db, params.handover_cost, (mean, difference), params.start_cell)


class HandoverMetrics(Metrics):
    """The score is the unavailability, the share of time without service. It serves where no ratio to optimal does."""

    COUNTED = "a vehicle"
    SCORE = "unavailability"

    def __init__(
        self,
        params: HandoverParams,
        codec: HandoverObservations,
        seeds: Sequence[int],
        start: Callable[[Sequence[int]], Any],
        optimum: OptimalPolicy | None,
        why_unsolved: str | None = None,
    ) -> None:
        """`start` gives a batched simulator that has been reset with some seeds."""
        super().__init__(seeds, max(BATCH_VALUES // params.mean_db.size, 1))
        self.params, self._codec, self._start, self._optimum = params, codec, start, optimum
        self._why_unsolved = why_unsolved

    def keep(self, transition: HandoverTransition) -> dict[str, Array]:
        return {name: transition.info[name] for name in ("cost", "serving_cell", "handover", "missed_deadline")}

    def prepare(self, progress: Progress) -> None:
        """Work out each episode's hindsight bound."""
        bounds = []
        for simulator in map(self._start, self.batches):
            missed = simulator.state.drive.latency_s[:, 1:] > self.params.config.deadline_s
            bounds.append(least_costs(missed, self.params.handover_cost)[:, 0, self.params.start_cell])
            progress(simulator.num_envs)
        self._bound = np.concatenate(bounds)

    def unavailability(self, record: Record) -> Terms:
        return record["cost"].sum(axis=1), np.full(len(record["cost"]), self.params.episode_steps)

    def score(self, record: Record) -> Terms:
        return self.unavailability(record)

    def other_measures(self, record: Record) -> dict[str, Terms]:
        (cost, steps), handovers = self.unavailability(record), record["handover"].sum(axis=1)
        no_ratio = {} if self.SCORE == "ratio_to_optimal" else {"ratio_to_optimal": (0 * cost, 0 * cost)}
        return no_ratio | {
            "unavailability": (cost, steps),
            "ratio_to_bound": (cost, self._bound),
            "handovers": (handovers, np.ones(len(cost))),
            "ping_pong_rate": (_ping_pongs(record["serving_cell"], self.params.start_cell), handovers),
            "bound_unavailability": (self._bound, steps),
        }

    def summary(self, record: Record) -> Row:
        link = self.params.link
        return {
            "mean_cost": float(record["cost"].mean()),
            "missed_deadline_rate": float(record["missed_deadline"].mean()),
            "mean_bandwidth_hz": link.bandwidth_hz,
            "mean_total_power_w": float(total_power_w(link.bandwidth_hz, link.scenario)),
            "steps": record["cost"].size,
        }

    def curves(self, record: Record) -> Row:
        stretches = np.array_split(np.arange(self.params.episode_steps), min(POSITION_BINS, self.params.episode_steps))
        position_m = [float(self.params.position_m[steps + 1].mean()) for steps in stretches]
        unavailability = [float(record["cost"][:, steps].mean()) for steps in stretches]
        return {"by_position": {"position_m": position_m, "unavailability": unavailability}}

    def warnings(self) -> list[str]:
        return [f"there is no ratio to optimal, because {self._why_unsolved}"] if self._why_unsolved else []

    def facts(self) -> dict[str, Any]:
        steps = self.params.episode_steps
        return {
            "most_vehicles": self.params.link.vehicles,
            "optimal_unavailability": None if self._optimum is None else self._optimum.expected_cost / steps,
            "bound_unavailability": float(self._bound.mean() / steps),
        }


class RegretMetrics(HandoverMetrics):
    """The score is the ratio to optimal, measured by regret.

    Failures are rare, so a plain average is noisy, and an agent could beat the oracle by luck. But for any causal
    policy the expected cost is the optimum's, plus the expected sum of Q − V over its steps (the performance difference
    lemma). So 1 + summed regret / optimal cost is unbiased, never below 1, and exactly 1 for the oracle.
    """

    SCORE = "ratio_to_optimal"
    _optimum: OptimalPolicy

    def keep(self, transition: HandoverTransition) -> dict[str, Array]:
        return super().keep(transition) | {"observation": transition.observation}

    def score(self, record: Record) -> Terms:
        # The beliefs come from the very observations that the agent had, so that the oracle's regret is exactly 0.
        episodes = np.arange(len(record["cost"]))
        belief: Array = np.zeros((len(episodes), 2))
        regret = np.zeros(len(episodes))
        for index in range(self.params.episode_steps):
            seen, step = self._codec.decode(record["observation"][:, index]), np.full(len(episodes), index)
            belief = self._optimum.update(belief, step, seen.measured_gain_db)
            regret += self._optimum.regrets(belief, step, seen.serving_cell)[episodes, record["serving_cell"][:, index]]
        return self._optimum.expected_cost + regret, np.full(len(episodes), self._optimum.expected_cost)


def metrics_for(
    params: HandoverParams, codec: HandoverObservations, seeds: Sequence[int], start: Callable[[Sequence[int]], Any]
) -> HandoverMetrics:
    """The score by regret where the optimum is known and costs something, and else the unavailability."""
    try:
        optimum = optimal_policy(params)
    except InputError as error:
        is_expected = params.config.cells == 2  # There is an optimum, so the user expects a ratio to it.
        return HandoverMetrics(params, codec, seeds, start, None, str(error) if is_expected else None)
    metrics = RegretMetrics if optimum.expected_cost > NEGLIGIBLE_COST else HandoverMetrics
    return metrics(params, codec, seeds, start, optimum)


def _ping_pongs(serving: Array, start_cell: int) -> Array:
    """(episodes,): how many handovers go back to the previous cell soon after, from the cells (episodes, steps)."""
    episodes = len(serving)
    count, current, previous = np.zeros(episodes, int), np.full(episodes, start_cell), np.full(episodes, -1)
    last_handover = np.zeros(episodes, int)
    for step, cell in enumerate(serving.T):
        handover = cell != current
        count += handover & (cell == previous) & (step - last_handover <= steps_in(PING_PONG_S))
        previous[handover], last_handover[handover], current = current[handover], step, cell
    return count
