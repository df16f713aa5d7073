"""Multi-target tracking of vehicles from late, noisy position reports that carry no identity.

Each vehicle has a constant-velocity Kalman filter, whose state is its present position x and its speed v. A report
measures x − v·delay. At each step the tracks are predicted, matched to the reports by global nearest neighbour
assignment, and updated. A report without a track starts one, and a track without a report ends.

Arrays have the shape (N, S), for N environments and S vehicle slots.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import ndtr

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError
from v2i_gym.settings.config import STEP_S
from v2i_gym.tasks.cell.config import CellConfig

LEAST_NOISE_M = 0.1  # Exact reports are given this much noise, so that no variance is 0.
RARE = 1e-3  # The probability of what only a trace does: a vehicle that appears or vanishes in mid-road.
SWAP_REACH = 3  # A slot may hold the vehicle of a track up to so many slots away.
GAUSS_HERMITE = ((-(3**0.5), 1 / 6), (0.0, 2 / 3), (3**0.5, 1 / 6))  # Three points of N(0, 1), and their weights.


class Motion(NamedTuple):
    """What the filter assumes of the traffic, as standard deviations. They were tuned on training seeds."""

    first_speed_mps: float
    """Of a new vehicle's speed, about the speed that goes with the reported density."""
    speed_change_mps: float
    """Of a vehicle's change of speed within a second."""
    speed_spread_mps: float
    """Of a vehicle's speed, about the mean of all on the road."""


GENERATED, RECORDED = Motion(4.0, 0.3, 0.2), Motion(6.0, 2.0, 3.0)


class Tracks(NamedTuple):
    """The filters' means and covariances, in the order of the slots that they were last matched to."""

    vehicles: Array  # (N,): the number of tracks.
    reported_m: Array
    position_m: Array
    speed_mps: Array
    position_variance: Array
    covariance: Array
    speed_variance: Array

    @property
    def present(self) -> Array:
        return np.asarray(np.arange(self.position_m.shape[1]) < self.vehicles[:, None])


class Candidates(NamedTuple):
    """(C, N, S): C positions at which each slot's vehicle may be, and their probabilities."""

    position_m: Array
    probability: Array


class KalmanTracker:
    """The filter for one task's noise, delay and road. It keeps no state of its own."""

    def __init__(self, config: CellConfig) -> None:
        self._length_m, self._delay_s = config.road_length_m, config.position_delay_s
        self._noise_variance = max(config.position_noise_m, LEAST_NOISE_M) ** 2
        self._motion = GENERATED if config.trace is None else RECORDED

    def step(
        self, tracks: Tracks | None, episode_start: Array | None, reported_m: Array, count: Array, speed_mps: Array
    ) -> Tracks:
        """The tracks after one step's reports. `speed_mps` (N,) is the prior mean of a new vehicle's speed."""
        unknown = self._new_tracks(count, reported_m, speed_mps, entered=np.zeros(reported_m.shape, bool))
        if tracks is None:
            return self._updated(unknown)
        if not isinstance(tracks, Tracks) or tracks.position_m.shape != reported_m.shape:
            raise InputError("state is not the tracker's; pass back what predict returned for these environments")
        if episode_start is not None:
            tracks = tracks._replace(vehicles=np.where(episode_start, 0, tracks.vehicles))
        tracks = self._predicted(tracks)

        entering = self._new_tracks(count, reported_m, speed_mps, entered=np.ones(reported_m.shape, bool))
        # About count / length vehicles enter for each metre that the traffic moves.
        entries = (count + 1) / self._length_m * speed_mps * STEP_S
        entry_density = entries[:, None] * np.exp(-self._surprise(reported_m, *self._expected_report(entering)))
        if episode_start is not None:
            entry_density[episode_start] = 0
        mid_road_density = RARE / self._length_m
        track = self._matched(tracks, reported_m, count, -np.log(entry_density + mid_road_density))

        new = self._new_tracks(count, reported_m, speed_mps, entered=entry_density > mid_road_density)
        estimates = (
            np.where(track < 0, first, np.take_along_axis(old, track, 1))
            for first, old in zip(new[2:], tracks[2:], strict=True)
        )
        return self._updated(Tracks(count, reported_m, *estimates))

    def _new_tracks(self, count: Array, reported_m: Array, speed_mps: Array, entered: Array) -> Tracks:
        """The prior for each report: of a vehicle that has `entered` within the last step, or else may be anywhere."""
        speed_mps = np.broadcast_to(speed_mps[:, None], reported_m.shape)
        step_m = speed_mps * STEP_S
        position_m = np.where(entered, step_m / 2, reported_m + speed_mps * self._delay_s)
        position_variance = np.where(entered, step_m**2 / 12 + LEAST_NOISE_M**2, self._length_m**2)
        zeros = np.zeros(reported_m.shape)
        speed_variance = zeros + self._motion.first_speed_mps**2
        return Tracks(count, reported_m, position_m, speed_mps, position_variance, zeros, speed_variance)

    def _predicted(self, tracks: Tracks) -> Tracks:
        """The Kalman filter's prediction, one step on."""
        covariance = tracks.covariance + STEP_S * tracks.speed_variance
        return tracks._replace(
            position_m=tracks.position_m + STEP_S * tracks.speed_mps,
            position_variance=tracks.position_variance + STEP_S * (tracks.covariance + covariance),
            covariance=covariance,
            speed_variance=tracks.speed_variance + STEP_S * self._motion.speed_change_mps**2,
        )

    def _updated(self, tracks: Tracks) -> Tracks:
        """The Kalman filter's update with each track's report."""
        return _measured(tracks, (1.0, -self._delay_s), tracks.reported_m, self._noise_variance)

    def _pooled(self, tracks: Tracks) -> Tracks:
        """The tracks, given that vehicles drive at much the same speed. The filters themselves stay independent."""
        spread_variance = self._motion.speed_spread_mps**2
        precision = tracks.present / (tracks.speed_variance + spread_variance)
        # Each track is told the mean speed of the others, so that its own reports do not count twice.
        of_others = precision.sum(1, keepdims=True) - precision + 1e-9
        weighted = precision * tracks.speed_mps
        mean_mps = (weighted.sum(1, keepdims=True) - weighted) / of_others
        return _measured(tracks, (0.0, 1.0), mean_mps, spread_variance + 1 / of_others)

    def _expected_report(self, tracks: Tracks) -> tuple[Array, Array]:
        """The mean and the variance of each track's report."""
        delay_s = self._delay_s
        variance = tracks.position_variance - 2 * delay_s * tracks.covariance + delay_s**2 * tracks.speed_variance
        return tracks.position_m - delay_s * tracks.speed_mps, variance + self._noise_variance

    @staticmethod
    def _surprise(reported_m: Array, mean_m: Array, variance: Array) -> Array:
        """The negative log-likelihood of a Gaussian."""
        return np.asarray(((reported_m - mean_m) ** 2 / variance + np.log(2 * np.pi * variance)) / 2)

    def _matched(self, tracks: Tracks, reported_m: Array, count: Array, birth_cost: Array) -> Array:
        """The index of each report's track in the most likely assignment, or −1 where it starts a new one."""
        tracks = self._pooled(tracks)
        mean_m, variance = self._expected_report(tracks)
        has_left = ndtr((tracks.position_m - self._length_m) / np.sqrt(tracks.position_variance)).clip(RARE, 1 - RARE)
        staying_cost = np.log(has_left / (1 - has_left))  # Of keeping a track, against ending it.

        track = np.full(reported_m.shape, -1)
        for env, (reports, known) in enumerate(zip(count.tolist(), tracks.vehicles.tolist(), strict=True)):
            cost = self._surprise(reported_m[env, :reports, None], mean_m[env, :known], variance[env, :known])
            # What a match costs, less what it saves. One that saves nothing is as good as none.
            excess = np.minimum(cost + staying_cost[env, :known] - birth_cost[env, :reports, None], 0)
            slots, matches = linear_sum_assignment(excess)
            track[env, slots] = np.where(excess[slots, matches] < 0, matches, -1)
        return track

    def candidates(self, tracks: Tracks) -> Candidates:
        """Where each slot's vehicle may be. Noise can swap the reports of close vehicles, so near tracks count too."""
        tracks, slots = self._pooled(tracks), np.arange(tracks.position_m.shape[1])
        mean_m, variance = self._expected_report(tracks)
        positions, weights = [], []
        for offset in range(-SWAP_REACH, SWAP_REACH + 1):
            other = slots + offset
            exists = (other >= 0) & (other < tracks.vehicles[:, None]) & tracks.present
            other = other.clip(0, len(slots) - 1)
            # The log-likelihood ratio of the two tracks' reports being swapped.
            gaps = (tracks.reported_m - tracks.reported_m[:, other]) * (mean_m - mean_m[:, other])
            odds = np.exp(np.minimum(-2 * gaps / (variance + variance[:, other]), 0)) * (exists | (offset == 0))
            for deviations, weight in GAUSS_HERMITE:
                positions.append((tracks.position_m + deviations * np.sqrt(tracks.position_variance))[:, other])
                weights.append(weight * odds)
        return Candidates(np.array(positions), np.array(weights) / np.sum(weights, axis=0))


def _measured(tracks: Tracks, row: tuple[float, float], value: Array, noise_variance: Array | float) -> Tracks:
    """The Kalman update for a measurement `value` of a·position + b·speed, where `row` is (a, b)."""
    a, b = row
    with_position = a * tracks.position_variance + b * tracks.covariance  # The measurement's covariances.
    with_speed = a * tracks.covariance + b * tracks.speed_variance
    variance = a * with_position + b * with_speed + noise_variance
    innovation = value - a * tracks.position_m - b * tracks.speed_mps
    return tracks._replace(
        position_m=tracks.position_m + with_position / variance * innovation,
        speed_mps=tracks.speed_mps + with_speed / variance * innovation,
        position_variance=tracks.position_variance - with_position**2 / variance,
        covariance=tracks.covariance - with_position * with_speed / variance,
        speed_variance=tracks.speed_variance - with_speed**2 / variance,
    )
