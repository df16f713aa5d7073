"""What the agents of one cell read from a batch of observations, and how they write their actions."""

import numpy as np
from numpy.typing import ArrayLike

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch, Real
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

    def inverse_gain(self, gain_db: Array, margin: Real = 1.0) -> Array:
        """Packed: the inverse effective gains at these path gains, with the interference multiplied by a `margin`."""
        served = self.roads.broadcast(self.roads.count)
        return np.asarray(radio.inverse_effective_gain(gain_db, self.csi_accuracy(), served, self.task.config, margin))

    def action(self, weight: Array, log_scale: ArrayLike = 0.0) -> Array:
        """The action with these packed power weights and, for each road, this ln(B / B*)."""
        return self.task.weights.with_bandwidth(self.task.weights.log_weights(self.roads, weight), log_scale)
