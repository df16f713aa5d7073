"""The observations and actions of the handover task. An action is the number of a cell, and an observation is

position | density | the serving cell, one-hot | each cell's measured gain | each cell's filtered gain
"""

from dataclasses import dataclass

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.tasks.handover.config import DEVIATION_LIMIT, HandoverParams
from v2i_gym.tasks.spaces import UNIT_BOUNDS, ObservationCodec, Scale

SERVING_START = 2  # Where the one-hot code of the serving cell starts.


@dataclass(frozen=True, eq=False)
class Observation:
    """In physical units, with the observation's batch axes."""

    position_m: Array
    """From the corridor's start."""
    density_per_m: Array
    serving_cell: Array
    measured_gain_db: Array
    """(cells,): the latest measurement of each base station's gain."""
    filtered_gain_db: Array
    """(cells,): the measurements after 3GPP's layer-3 filter."""


class HandoverObservations(ObservationCodec):
    def __init__(self, params: HandoverParams) -> None:
        self._params, config = params, params.config
        self._position = Scale.between(params.channel.base_stations_m[0], params.channel.base_stations_m[-1])
        self._density, self._gain = Scale.between(0, config.max_density_per_m), Scale.of_gain(params.channel)
        self.scales = {"position_m": self._position, "density_per_m": self._density, "gain_db": self._gain}
        self._serving, self._measured, self._filtered = (
            slice(SERVING_START + index * config.cells, SERVING_START + (index + 1) * config.cells)
            for index in range(3)
        )
        self.size = self._filtered.stop

    def bounds(self) -> list[tuple[float, float]]:
        config, mean_db = self._params.config, self._params.mean_db
        reach_db = DEVIATION_LIMIT * (config.shadowing_db + config.measurement_noise_db)
        gain = self._gain.bounds([mean_db.min() - reach_db, mean_db.max() + reach_db])
        return [UNIT_BOUNDS, UNIT_BOUNDS, *[(0.0, 1.0)] * config.cells, *[gain] * (2 * config.cells)]

    def encode(self, measured_db: Array, filtered_db: Array) -> Array:
        """(T + 1, size): a whole episode's observations, in which a simulator has yet to mark the serving cell."""
        observations = np.zeros((len(measured_db), self.size), np.float32)
        observations[:, 0] = self._position.encode(self._params.position_m)
        observations[:, 1] = self._density.encode(self._params.config.density_per_m)
        observations[:, self._measured] = self._gain.encode(measured_db)
        observations[:, self._filtered] = self._gain.encode(filtered_db)
        return observations

    def flags(self, observation: Array) -> Array:
        return observation[..., self._serving]

    def step(self, observation: Array) -> Array:
        """The step that each observation comes before. An episode's last one counts as the one before it."""
        params = self._params
        driven_m = self._position.decode(observation[..., 0]) - params.position_m[0]
        return np.asarray(np.rint(driven_m / params.step_m).astype(np.intp).clip(0, params.episode_steps - 1))

    def may_be_first(self, observation: Array) -> Array:
        return np.asarray(self.step(observation) == 0)

    def decode(self, observation: Array) -> Observation:
        return Observation(
            position_m=self._position.decode(observation[..., 0]),
            density_per_m=self._density.decode(observation[..., 1]),
            serving_cell=np.asarray(self.flags(observation).argmax(axis=-1)),
            measured_gain_db=self._gain.decode(observation[..., self._measured]),
            filtered_gain_db=self._gain.decode(observation[..., self._filtered]),
        )
