"""The observations of Scheduling, and the options of its reset. An observation has a row for each vehicle."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError, unknown
from v2i_gym.settings import arguments
from v2i_gym.solvers import roads
from v2i_gym.tasks.scheduling.config import SchedulingParams
from v2i_gym.tasks.spaces import UNIT_BOUNDS, ObservationCodec, Scale

POSITION, DIRECTION, GAIN, WAITING, SLOTS_LEFT = range(5)  # The features of a row.
ROW_SIZE = 5


@dataclass(frozen=True, eq=False)
class Observation:
    """In physical units, with the observation's batch axes and then one of vehicles."""

    position_m: Array
    direction: Array
    """sin θ, from the array's broadside."""
    gain_db: Array
    waiting: Array
    slots_left: Array
    """Until the vehicle's packet is due, counting the time slot that is to be decided."""


class SchedulingObservations(ObservationCodec):
    def __init__(self, params: SchedulingParams) -> None:
        self._params = params
        self._position = Scale.between(0, params.config.road_length_m)
        self._gain = Scale.of_gain(params.channel)
        self._slots_left = Scale.between(1, params.deadline_slots)
        self.scales = {"position_m": self._position, "gain_db": self._gain, "slots_left": self._slots_left}
        self.size = params.slots * ROW_SIZE

    def bounds(self) -> list[tuple[float, float]]:
        gain = self._gain.bounds(self._params.channel.range_db)
        return [UNIT_BOUNDS, UNIT_BOUNDS, gain, (0.0, 1.0), UNIT_BOUNDS] * self._params.slots

    def rows(self, observation: Array) -> Array:
        """(..., vehicles, features)."""
        return observation.reshape(*observation.shape[:-1], self._params.slots, ROW_SIZE)

    def encode_vehicles(self, position_m: Array, direction: Array, gain_db: Array) -> Array:
        """The rows (N, vehicles, features) of N roads, with the features that last for a whole episode."""
        rows = np.zeros((*position_m.shape, ROW_SIZE), np.float32)
        rows[..., POSITION] = self._position.encode(position_m)
        rows[..., DIRECTION] = direction
        rows[..., GAIN] = self._gain.encode(gain_db)
        return rows

    def encode(self, vehicle_rows: Array, waiting: Array, slots_left: Array) -> Array:
        """(N, size), from N roads' rows and the state of their packets."""
        rows = vehicle_rows.copy()
        rows[..., WAITING] = waiting
        rows[..., SLOTS_LEFT] = self._slots_left.encode(slots_left)
        return rows.reshape(len(rows), -1)

    def flags(self, observation: Array) -> Array:
        return self.rows(observation)[..., WAITING]

    def decode(self, observation: Array) -> Observation:
        rows = self.rows(observation)
        slots_left = np.rint(self._slots_left.decode(rows[..., SLOTS_LEFT])).clip(1, self._params.deadline_slots)
        return Observation(
            position_m=self._position.decode(rows[..., POSITION]),
            direction=rows[..., DIRECTION].astype(float).clip(-1, 1),
            gain_db=self._gain.decode(rows[..., GAIN]),
            waiting=rows[..., WAITING] > 0.5,
            slots_left=slots_left.astype(np.int64),
        )

    def roads(self, seen: Observation, draws: int = roads.DRAWS) -> list[roads.Road]:
        """The road of each of a batch of observations. Their tables and optima follow from the observation alone."""
        params = self._params
        noise = params.noise(seen.gain_db)
        return [roads.road(params.link, *vehicles, draws) for vehicles in zip(seen.direction, noise, strict=True)]


@dataclass(frozen=True, eq=False)
class ResetOptions:
    """What replaces the draws of a reset. Each is None, or has an entry for each vehicle."""

    position_m: Array | None
    slots_left: Array | None

    @classmethod
    def of(cls, options: Mapping[str, Any], params: SchedulingParams) -> "ResetOptions":
        """Check the options that a user gave."""
        given = {}
        for name, values in options.items():
            if name not in ("position_m", "slots_left"):
                raise unknown("reset option", name, ["position_m", "slots_left"])
            given[name] = arguments.quantities(name, values).copy()
            if given[name].shape != (params.slots,):
                raise InputError(
                    f"the reset option {name} has shape {given[name].shape}; give one value for each of the "
                    f"{params.slots} vehicles, or change the setting vehicles"
                )

        position_m = given.get("position_m")
        length_m = params.config.road_length_m
        if position_m is not None and not np.all((position_m >= 0) & (position_m <= length_m)):
            raise InputError(f"position_m={position_m.tolist()!r:.80} is off the road, which is 0 to {length_m:g} m")

        slots_left = given.get("slots_left")
        if slots_left is None:
            return cls(position_m, None)
        if not np.isin(slots_left, np.arange(1, params.deadline_slots + 1)).all():
            raise InputError(
                f"slots_left={slots_left.tolist()!r:.80}: give whole numbers from 1 to {params.deadline_slots}"
            )
        return cls(position_m, slots_left.astype(np.int64))
