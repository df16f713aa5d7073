"""The observations and actions of one cell.

An observation has the road's features, and then the features of each vehicle slot. An action has a natural-log power
weight for each slot and, where the agent chooses the bandwidth, ln(B / B*) at its end. With `power_levels`, it has a
level for each slot instead.

To add a feature:

1. Append its name to `ROAD_FEATURES` or `SLOT_FEATURES`, give it an entry in `scales`, and add a field to
   `Observation`. If it can leave its scale, give its extremes in `bounds`.
2. In `observe` in `dynamics.py`, supply its values: in `road` with one for each road, or in `seen` with one for each
   vehicle.
3. Describe it in the docstring in `task.py`, and run `make docs`.

This changes the observations of every one-cell task, so that the shipped stock weights no longer fit. In a release it
needs a setting and a new `-vN`.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch, Real
from v2i_gym.errors import InputError
from v2i_gym.settings.arguments import numbers
from v2i_gym.tasks.cell.config import CellParams
from v2i_gym.tasks.latency.moving_traffic import is_new_report, may_be_first, report_scales
from v2i_gym.tasks.spaces import UNIT_BOUNDS, DiscreteActions, PowerWeights, Scale, SlotObservations

ROAD_FEATURES = ("density_per_m", "bandwidth_hz", "time_to_report_s")
SLOT_FEATURES = ("present", "position_m", "gain_db", "rate_bps", "error_probability", "csi_accuracy", "packet_bits")
BANDWIDTH_BOUND = 2.0  # The agent can scale B* by e^±2.


@dataclass(frozen=True, eq=False)
class Observation:
    """An observation in physical units, with its batch axes. The vehicles' arrays end in a slot axis; absent is 0."""

    density_per_m: Array
    """As last reported."""
    bandwidth_hz: Array
    """The bandwidth in force; on a new report, the paper's B*."""
    time_to_report_s: Array
    new_report: Array
    present: Array
    position_m: Array
    """As reported."""
    gain_db: Array
    """At the reported position."""
    rate_bps: Array
    error_probability: Array
    csi_accuracy: Array
    packet_bits: Array


class CellObservations(SlotObservations):
    """The scales depend neither on the number of slots nor on a trace, so that trained weights carry over."""

    def __init__(self, params: CellParams) -> None:
        self._params, config = params, params.config
        self.scales = report_scales(params) | {
            "present": Scale(0, 1),
            "position_m": Scale.between(0, config.road_length_m),
            "gain_db": Scale.of_gain(params.channel),
            "rate_bps": Scale.between(0, 1e6, log_offset=1e4),
            "error_probability": Scale.between(1e-9, 1e-3, log_offset=0),
            "csi_accuracy": Scale.between(0.5, 1),
            "packet_bits": Scale.between(0, 4096, log_offset=32),
        }
        self._class_features = {name: self.scales[name].encode(value) for name, value in params.class_values.items()}
        common = {name: features[0] for name, features in self._class_features.items()}
        common |= {"present": 1.0, "csi_accuracy": self.scales["csi_accuracy"].encode(config.csi_accuracy)}
        self._common = set(common)
        # Each vehicle's slot starts as this, and `encode` then writes only the features in which vehicles differ.
        self._slot_template = tuple(float(common.get(name, 0.0)) for name in SLOT_FEATURES)
        self.size = len(ROAD_FEATURES) + params.slots * len(SLOT_FEATURES)

    def bounds(self) -> list[tuple[float, float]]:
        params = self._params
        extremes: dict[str, Real] = {
            "density_per_m": params.traffic.capacity / params.config.road_length_m,
            "bandwidth_hz": _bandwidth_range_hz(params),
            "position_m": params.reported_range_m,
            "gain_db": params.channel.range_db,
            "csi_accuracy": params.csi_range,
            **params.class_values,
        }
        widened = {name: self.scales[name].bounds(values) for name, values in extremes.items()}
        return [widened.get(name, UNIT_BOUNDS) for name in ROAD_FEATURES + SLOT_FEATURES * params.slots]

    def encode(
        self, roads: RaggedBatch, road: dict[str, Array], vehicles: dict[str, Array], service_class: Array | None
    ) -> Array:
        """(N, size), from the road's features, the packed features that differ between vehicles, and their classes."""
        if missing := {*ROAD_FEATURES, *SLOT_FEATURES} - {*road, *vehicles, *self._common}:
            raise NotImplementedError(
                f"nothing supplies the feature {', '.join(sorted(missing))}: give it a value in `observe`, in "
                "tasks/cell/dynamics.py"
            )
        observation = roads.tile(self._slot_template, np.float32, lead=len(ROAD_FEATURES))
        for column, name in enumerate(ROAD_FEATURES):
            observation[:, column] = self.scales[name].encode(road[name])
        features = {name: self.scales[name].encode(values) for name, values in vehicles.items()}
        if service_class is not None:
            features |= {name: values.take(service_class) for name, values in self._class_features.items()}
        flat = observation.reshape(-1)
        slot_start = roads.ranges(np.arange(len(observation)) * self.size + len(ROAD_FEATURES), len(SLOT_FEATURES))
        for name, values in features.items():
            flat[SLOT_FEATURES.index(name) :][slot_start] = values.astype(np.float32)
        return observation

    def set_bandwidth(self, observation: Array, rows: Array | slice, bandwidth_hz: Real) -> None:
        """Show a bandwidth that the agent has chosen, in some rows of a batch."""
        observation[rows, ROAD_FEATURES.index("bandwidth_hz")] = self.scales["bandwidth_hz"].encode(bandwidth_hz)

    def feature(self, observation: Array, name: str, roads: RaggedBatch | None = None) -> Array:
        """One feature in physical units: of the road, of all slots, or packed for the vehicles of `roads`."""
        if name in ROAD_FEATURES:
            values = observation[..., ROAD_FEATURES.index(name)]
        else:
            values = observation[..., len(ROAD_FEATURES) + SLOT_FEATURES.index(name) :: len(SLOT_FEATURES)]
            values = values if roads is None else roads.pack(values)
        return self.scales[name].decode(values)

    def vehicle_features(self) -> Array:
        """(slots, features): the indices of the road's features and then each slot's own, for an agent per vehicle."""
        own = np.arange(len(ROAD_FEATURES), self.size).reshape(-1, len(SLOT_FEATURES))
        return np.hstack([np.tile(np.arange(len(ROAD_FEATURES)), (len(own), 1)), own])

    def flags(self, observation: Array) -> Array:
        return observation[..., len(ROAD_FEATURES) :: len(SLOT_FEATURES)]

    def new_report(self, observation: Array) -> Array:
        return is_new_report(self._params, self.feature(observation, "time_to_report_s"))

    def may_be_first(self, observation: Array) -> Array | None:
        return may_be_first(self._params, self.feature(observation, "time_to_report_s"))

    def service_class(self, observation: Array, roads: RaggedBatch) -> Array:
        """Packed: the index of the service class whose demand is nearest to each vehicle's."""
        distance = sum(
            np.abs(self.scales[name].encode(self.feature(observation, name, roads)) - features[:, None])
            for name, features in self._class_features.items()
        )
        return np.asarray(np.argmin(distance, axis=0))

    def decode(self, observation: Array) -> Observation:
        present = self.present(observation)
        road = {name: self.feature(observation, name) for name in ROAD_FEATURES}
        slots = {name: np.where(present, self.feature(observation, name), 0.0) for name in SLOT_FEATURES[1:]}
        new_report = is_new_report(self._params, road["time_to_report_s"])
        return Observation(**road, **slots, present=present, new_report=new_report)


class CellActions(PowerWeights):
    """The power weights, followed by ln(B / B*) where the agent chooses the bandwidth."""

    def __init__(self, params: CellParams) -> None:
        bound, self._chooses_bandwidth = _weight_bound(params), params.config.chooses_bandwidth
        high = [*[bound] * params.slots, BANDWIDTH_BOUND] if self._chooses_bandwidth else None
        super().__init__(params.slots, bound, high)

    def log_weights_in(self, action: Array) -> Array:
        """The log power weights of a checked action or batch: all of it but the bandwidth's element."""
        if self._chooses_bandwidth:
            return action[..., :-1]
        return action

    def with_bandwidth(self, weights: Array, log_scale: ArrayLike) -> Array:
        """The action of these log weights, with ln(B / B*) if the task has that element."""
        if not self._chooses_bandwidth:
            return weights
        element = np.broadcast_to(np.clip(log_scale, -BANDWIDTH_BOUND, BANDWIDTH_BOUND), weights.shape[:-1])
        return np.concatenate([weights, element[..., None].astype(np.float32)], axis=-1)

    def from_shares(self, shares: ArrayLike, bandwidth_scale: ArrayLike = 1.0) -> Array:
        scale = numbers("bandwidth_scale", bandwidth_scale)
        weights = super().from_shares(shares, 1.0 if self._chooses_bandwidth else scale)
        if scale.shape not in ((), weights.shape[:-1]) or not np.all((scale > 0) & (scale < np.inf)):
            raise InputError("bandwidth_scale must be finite and positive: one value, or one for each row of shares")
        return self.with_bandwidth(weights, np.log(scale))


class PowerLevels(DiscreteActions):
    """Of n levels, level i is the log weight i·W/(n − 1), where W is the bound of the continuous action."""

    def __init__(self, continuous: CellActions, levels: int) -> None:
        super().__init__(levels, continuous.shape, "power level")
        self._continuous, self._spacing = continuous, continuous.weight_bound / (levels - 1)
        self.log_weights = self._spacing * np.arange(levels)
        self.scales |= continuous.scales

    def log_weights_in(self, action: Array) -> Array:
        """The log power weights that the levels of a checked action or batch stand for."""
        log_weights: Array = self.log_weights.take(action)
        return log_weights

    def nearest(self, log_weights: Array, present: Array) -> Array:
        """The levels nearest to some log weights, once the least of them is moved to level 0. Absent slots get 0."""
        least = np.where(present, log_weights, self._continuous.weight_bound).min(axis=-1, keepdims=True)
        levels = np.rint((log_weights - least.astype(float)) / self._spacing).clip(0, self.count - 1)
        return np.where(present, levels, 0).astype(np.int64)

    def from_shares(self, shares: ArrayLike, bandwidth_scale: ArrayLike = 1.0) -> Array:
        log_weights = self._continuous.from_shares(shares, bandwidth_scale)
        given, present = np.asarray(shares, float) > 0, np.zeros(log_weights.shape, bool)
        present[..., : given.shape[-1]] = given
        return self.nearest(log_weights, present)


def _bandwidth_range_hz(params: CellParams) -> tuple[float, float]:
    """The least and the greatest bandwidth that can be in force."""
    reach = math.exp(BANDWIDTH_BOUND) if params.config.chooses_bandwidth else 1.0
    return params.planned_hz.min() / reach, params.planned_hz.max() * reach


def _weight_bound(params: CellParams) -> float:
    """The largest log ratio between two vehicles' optimal shares, rounded up to a quarter, and at least 1.

    Centred on their mid-range, the optimal weights need half of it; centred on their mean, at most all.
    """
    config = params.config
    inverse_gain = radio.inverse_effective_gain(params.channel.range_db[:, None], params.csi_range.ravel(), 1, config)
    spread = math.log(inverse_gain.max() / inverse_gain.min())
    if len(params.classes) > 1:
        # The SINRs that the classes need at any bandwidth and any latency up to a thousand caps, as far as reachable.
        bandwidth_hz = np.geomspace(*_bandwidth_range_hz(params), 9)[:, None]
        latency_s = config.latency_cap_s * np.geomspace(1e-5, 1e3, 81)
        sinr, _ = radio.sinr_for(latency_s, bandwidth_hz, params.demand.take(np.s_[:, None, None]))
        best_sinr = radio.sinr(1.0, inverse_gain.min(), params.self_interference)
        spread += np.ptp(np.log(np.minimum(sinr, best_sinr)), axis=0).max()
    return max(math.ceil(4 * spread) / 4, 1.0)
