"""The observation: the road's features, then a row of features for each slot, all scaled to about [-1, 1]."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from gymnasium.spaces import Box

from v2i_gym.arrays import Array, RaggedBatch, Real
from v2i_gym.tasks.cell.action import bandwidth_range_hz
from v2i_gym.tasks.moving import ReportScales
from v2i_gym.tasks.spaces import Observer, Scale, box

if TYPE_CHECKING:
    from v2i_gym.tasks.cell.task import Cell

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


class CellObserver(Observer):
    """The scales depend neither on the task's slots nor on its trace."""

    def __init__(self, task: "Cell") -> None:
        self._task = task
        config = task.config
        self._reports = reports = ReportScales.of(config, task.stage1_hz, task.report_steps)
        self._scales = {
            "density_per_m": reports.density,
            "bandwidth_hz": reports.bandwidth,
            "time_to_report_s": reports.time,
            "present": Scale(0, 1),
            "position_m": Scale.between(0, config.road_length_m),
            "gain_db": Scale.of_gain(task.channel),
            "rate_bps": Scale.between(0, 1e6, knee=1e4),
            "error_probability": Scale.between(1e-9, 1e-3, knee=0),
            "csi_accuracy": Scale.between(0.5, 1),
            "packet_bits": Scale.between(0, 4096, knee=32),
        }
        self._class_features = {name: self._scales[name].encode(value) for name, value in task.class_values.items()}
        fixed = {name: features[0] for name, features in self._class_features.items()}
        fixed |= {"present": 1.0, "csi_accuracy": self._scales["csi_accuracy"].encode(config.csi_accuracy)}
        self._pattern = tuple(float(fixed.get(name, 0.0)) for name in SLOT_FEATURES)
        self.size = len(ROAD_FEATURES) + task.slots * len(SLOT_FEATURES)

    def space(self) -> Box:
        """[-1, 1] for each feature, widened where the task can go beyond."""
        task = self._task
        extremes = dict.fromkeys(self._scales, (-1.0, 1.0))
        reached: dict[str, Real] = {
            "density_per_m": task.traffic.capacity / task.config.road_length_m,
            "bandwidth_hz": bandwidth_range_hz(task),
            "position_m": task.reported_range_m,
            "gain_db": task.channel.range_db,
            "csi_accuracy": task.csi_range,
            **task.class_values,
        }
        extremes |= {name: self._scales[name].bounds(values) for name, values in reached.items()}
        return box([extremes[name] for name in ROAD_FEATURES + SLOT_FEATURES * task.slots])

    def encode(
        self, roads: RaggedBatch, road: dict[str, Array], vehicles: dict[str, Array], service: Array | None
    ) -> Array:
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

    def set_bandwidth(self, observation: Array, rows: Array | slice, bandwidth_hz: Real) -> None:
        """Show a bandwidth that the agent has chosen, in some rows of a batch."""
        observation[rows, ROAD_FEATURES.index("bandwidth_hz")] = self._scales["bandwidth_hz"].encode(bandwidth_hz)

    def feature(self, observation: Array, name: str, roads: RaggedBatch | None = None) -> Array:
        """One feature in physical units: of the road, of all slots, or packed for the vehicles of `roads`."""
        if name in ROAD_FEATURES:
            values = observation[..., ROAD_FEATURES.index(name)]
        else:
            values = observation[..., len(ROAD_FEATURES) + SLOT_FEATURES.index(name) :: len(SLOT_FEATURES)]
            values = values if roads is None else roads.pack(values)
        return self._scales[name].decode(values)

    def flags(self, observation: Array) -> Array:
        return observation[..., len(ROAD_FEATURES) :: len(SLOT_FEATURES)]

    def new_report(self, observation: Array) -> Array:
        return self._reports.is_new(observation[..., ROAD_FEATURES.index("time_to_report_s")])

    def service(self, observation: Array, roads: RaggedBatch) -> Array:
        """Packed: the service class whose demand is nearest to each vehicle's."""
        distance = sum(
            np.abs(self._scales[name].encode(self.feature(observation, name, roads)) - features[:, None])
            for name, features in self._class_features.items()
        )
        return np.asarray(np.argmin(distance, axis=0))

    def decode(self, observation: Array) -> Observation:
        present = self.present(observation)
        road = {name: self.feature(observation, name) for name in ROAD_FEATURES}
        slots = {name: np.where(present, self.feature(observation, name), 0.0) for name in SLOT_FEATURES[1:]}
        return Observation(**road, **slots, present=present, new_report=self.new_report(observation))
