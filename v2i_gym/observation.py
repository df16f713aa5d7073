"""The observation: the road's features, then a row of features for each slot, all scaled to about [-1, 1]."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from v2i_gym import radio
from v2i_gym.arrays import Array, Real, Roads
from v2i_gym.config import STEP_S
from v2i_gym.errors import InputError
from v2i_gym.task import BANDWIDTH_BOUND, Task, task_of
from v2i_gym.vehicles import numbers

ROAD_FEATURES = ("density_per_m", "bandwidth_hz", "time_to_report_s")
SLOT_FEATURES = ("present", "position_m", "gain_db", "rate_bps", "error_probability", "csi_accuracy", "packet_bits")


@dataclass(frozen=True, eq=False)
class Observation:
    """An observation in physical units, with its batch axes. Per-slot arrays end in a slot axis; absent is 0."""

    density_per_m: Array
    """As last reported."""
    bandwidth_hz: Array
    """In force; on a new report, the paper's B*."""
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


@dataclass(frozen=True)
class _Scale:
    """feature = (value − centre) / radius, where the value is first replaced by ln(value + knee) if there is a knee."""

    centre: float
    radius: float
    knee: float | None = None

    @classmethod
    def between(cls, low: float, high: float, knee: float | None = None) -> "_Scale":
        if knee is not None:
            low, high = math.log(low + knee), math.log(high + knee)
        return cls((low + high) / 2, (high - low) / 2 or 1.0, knee)

    def encode(self, value: Real) -> Real:
        feature = (value if self.knee is None else np.log(value + self.knee)) - float(self.centre)
        feature *= 1 / self.radius
        return feature

    def decode(self, feature: Real) -> Real:
        value = feature * self.radius + self.centre
        if self.knee is None:
            return value
        value = np.exp(value) - self.knee
        return np.where(value < 1e-5 * self.knee, 0.0, value)  # No demand decodes as none, not as a rounding error.


class Observer:
    """Writes and reads the observations of a task. The scales depend neither on its slots nor on its trace."""

    def __init__(self, task: Task) -> None:
        self._task = task
        config, lone_hz = task.config, task.stage1_hz[0]
        edge_db, middle_db = radio.path_gain_db(np.array([0, config.road_length_m / 2]), config).tolist()
        self._scales = {
            "density_per_m": _Scale.between(0, config.max_density_per_m),
            "bandwidth_hz": _Scale.between(lone_hz, 10 * lone_hz, knee=0),
            "time_to_report_s": _Scale.between(0, task.report_steps * STEP_S),
            "present": _Scale(0, 1),
            "position_m": _Scale.between(0, config.road_length_m),
            "gain_db": _Scale.between(edge_db, middle_db),
            "rate_bps": _Scale.between(0, 1e6, knee=1e4),
            "error_probability": _Scale.between(1e-9, 1e-3, knee=0),
            "csi_accuracy": _Scale.between(0.5, 1),
            "packet_bits": _Scale.between(0, 4096, knee=32),
        }
        self._class_features = {name: self._scales[name].encode(value) for name, value in task.class_values.items()}
        fixed = {name: features[0] for name, features in self._class_features.items()}
        fixed |= {"present": 1.0, "csi_accuracy": self._scales["csi_accuracy"].encode(config.csi_accuracy)}
        self._pattern = tuple(float(fixed.get(name, 0.0)) for name in SLOT_FEATURES)
        self.size = len(ROAD_FEATURES) + task.slots * len(SLOT_FEATURES)

    def space(self) -> Box:
        """[-1, 1] for each feature, widened where the task can go beyond."""
        task = self._task
        reported_m = np.array([*task.reported_range_m(), task.config.road_length_m / 2])
        reach = math.exp(BANDWIDTH_BOUND * task.chooses_bandwidth)
        extremes = {
            "density_per_m": np.array([task.capacity / task.config.road_length_m]),
            "bandwidth_hz": np.outer(task.stage1_hz, [1 / reach, reach]),
            "position_m": reported_m,
            "gain_db": radio.path_gain_db(reported_m, task.config),
            "csi_accuracy": task.csi_range,
            **task.class_values,
        }
        bounds = dict.fromkeys(self._scales, (-1.0, 1.0))
        for name, values in extremes.items():
            features = self._scales[name].encode(values)
            # Outwards to a hundredth, so that rounding cannot carry a feature past its bound.
            low, high = math.floor(features.min() * 100 + 1e-7) / 100, math.ceil(features.max() * 100 - 1e-7) / 100
            bounds[name] = min(low, -1.0), max(high, 1.0)
        lows, highs = np.array([bounds[name] for name in ROAD_FEATURES + SLOT_FEATURES * task.slots], np.float32).T
        return Box(lows, highs, dtype=np.float32)

    def encode(self, roads: Roads, road: dict[str, Array], vehicles: dict[str, Array], service: Array | None) -> Array:
        """(N, size), from the road features, the packed features that differ between vehicles, and their classes."""
        observation = roads.tile(self._pattern, np.float32, lead=len(ROAD_FEATURES))
        for column, name in enumerate(ROAD_FEATURES):
            observation[:, column] = self._scales[name].encode(road[name])
        features = {name: self._scales[name].encode(values) for name, values in vehicles.items()}
        if service is not None:
            features |= {name: values.take(service) for name, values in self._class_features.items()}
        flat = observation.reshape(-1)
        row_start = roads.ranges(np.arange(len(observation)) * self.size + len(ROAD_FEATURES), len(SLOT_FEATURES))
        for name, values in features.items():
            flat[SLOT_FEATURES.index(name) :][row_start] = values.astype(np.float32)
        return observation

    def set_bandwidth(self, observation: Array, bandwidth_hz: Real) -> None:
        """Show a bandwidth that the agent has chosen."""
        observation[..., ROAD_FEATURES.index("bandwidth_hz")] = self._scales["bandwidth_hz"].encode(bandwidth_hz)

    def checked(self, observation: ArrayLike) -> Array:
        """One observation or a batch, as an array of the right width."""
        flat = observation if isinstance(observation, np.ndarray) else numbers("observation", observation)
        if flat.shape[-1:] != (self.size,):
            raise InputError(f"observation has shape {flat.shape}; this task's last axis is {self.size}")
        if not np.isfinite(flat).all():
            raise InputError("observation holds NaN or inf")
        return flat

    def feature(self, observation: Array, name: str, roads: Roads | None = None) -> Array:
        """One feature in physical units: of the road, of all slots, or packed for the vehicles of `roads`."""
        if name in ROAD_FEATURES:
            values = observation[..., ROAD_FEATURES.index(name)]
        else:
            values = observation[..., len(ROAD_FEATURES) + SLOT_FEATURES.index(name) :: len(SLOT_FEATURES)]
            values = values if roads is None else roads.pack(values)
        return np.asarray(self._scales[name].decode(values.astype(float)))

    def flags(self, observation: Array) -> Array:
        """Each slot's first feature: 1 where it holds a vehicle, and else 0."""
        return observation[..., len(ROAD_FEATURES) :: len(SLOT_FEATURES)]

    def present(self, observation: Array) -> Array:
        """Which slots hold a vehicle."""
        return self.flags(observation) > 0.5

    def new_report(self, observation: Array) -> Array:
        """Whether the observation carries a new density report: a whole period is then left."""
        return np.asarray(self.feature(observation, "time_to_report_s") > (self._task.report_steps - 0.5) * STEP_S)

    def service(self, observation: Array, roads: Roads) -> Array:
        """Packed: the service class whose demand is nearest to each vehicle's."""
        distance = sum(
            np.abs(self._scales[name].encode(self.feature(observation, name, roads)) - features[:, None])
            for name, features in self._class_features.items()
        )
        return np.asarray(np.argmin(distance, axis=0))

    def decode(self, observation: ArrayLike) -> Observation:
        flat = self.checked(observation)
        present = self.present(flat)
        road = {name: self.feature(flat, name) for name in ROAD_FEATURES}
        slots = {name: np.where(present, self.feature(flat, name), 0.0) for name in SLOT_FEATURES[1:]}
        return Observation(**road, **slots, present=present, new_report=self.new_report(flat))


def decode_observation(env: Any, observation: ArrayLike) -> Observation:
    """An observation of `env`, or a batch of them, as named arrays in physical units."""
    return Observer(task_of(env)).decode(observation)
