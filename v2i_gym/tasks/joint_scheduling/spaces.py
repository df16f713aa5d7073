"""The observations of JointScheduling, and the options of its reset. An observation has a row for each vehicle slot."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.errors import InputError, unknown
from v2i_gym.settings import arguments
from v2i_gym.tasks.joint_scheduling.config import JointSchedulingParams
from v2i_gym.tasks.spaces import UNIT_BOUNDS, Scale, SlotObservations

PRESENT, POSITION, DIRECTION, GAIN, WAITING, SLOTS_LEFT, SLOTS_TO_NEXT = range(7)  # The features of a row.
ROW_SIZE = 7


@dataclass(frozen=True, eq=False)
class Observation:
    """In physical units, with the observation's batch axes and then one of vehicle slots. An empty slot is 0."""

    present: Array
    position_m: Array
    direction: Array
    """sin θ, from the array's broadside."""
    gain_db: Array
    waiting: Array
    slots_left: Array
    """Until the deadline of the latest packet, counting the time slot that is to be decided. It is 0 past that."""
    slots_to_next: Array
    """Until the next packet arrives, from 1 to the period."""


class JointSchedulingObservations(SlotObservations):
    def __init__(self, params: JointSchedulingParams) -> None:
        self._params = params
        self._position = Scale.between(0, params.config.road_length_m)
        self._gain = Scale.of_gain(params.channel)
        self.scales = {
            "position_m": self._position,
            "gain_db": self._gain,
            "slots_left": Scale(0, params.deadline_slots),
            "slots_to_next": Scale(0, params.period_slots),
        }
        self.size = params.slots * ROW_SIZE
        slots_to_next = np.arange(params.period_slots + 1)
        features = [params.slots_left / params.deadline_slots, slots_to_next / params.period_slots]
        self._time_features = np.stack(features, axis=1).astype(np.float32)  # For each `slots_to_next`.

    def bounds(self) -> list[tuple[float, float]]:
        params = self._params
        position = self._position.bounds(params.reported_range_m)
        gain = self._gain.bounds(params.channel.range_db)
        share = (0.0, 1.0)
        return [share, position, UNIT_BOUNDS, gain, share, share, share] * params.slots

    def rows(self, observation: Array) -> Array:
        """(..., slots, features)."""
        return observation.reshape(*observation.shape[:-1], self._params.slots, ROW_SIZE)

    def encode_vehicles(self, present: Array, position_m: Array, direction: Array, gain_db: Array) -> Array:
        """The rows (N, slots, features) of N roads, with the features that last until the vehicles move."""
        rows = np.zeros((*present.shape, ROW_SIZE), np.float32)
        rows[..., PRESENT] = 1
        rows[..., POSITION] = self._position.encode(position_m)
        rows[..., DIRECTION] = direction
        rows[..., GAIN] = self._gain.encode(gain_db)
        rows[~present] = 0
        return rows

    def encode(self, vehicle_rows: Array, waiting: Array, slots_to_next: Array) -> Array:
        """(N, size), from N roads' rows and the state of their packets."""
        rows = vehicle_rows.copy()
        rows[..., WAITING] = waiting
        rows[..., SLOTS_LEFT:] = self._time_features.take(slots_to_next, axis=0)
        return rows.reshape(len(rows), -1)

    def flags(self, observation: Array) -> Array:
        return self.rows(observation)[..., PRESENT]

    def decode(self, observation: Array) -> Observation:
        params, rows, present = self._params, self.rows(observation), self.present(observation)

        def time_slots(feature: int, most: int) -> Array:
            return np.asarray(np.rint(rows[..., feature].clip(0, 1) * most).astype(np.int64) * present)

        return Observation(
            present=present,
            position_m=np.where(present, self._position.decode(rows[..., POSITION]), 0.0),
            direction=np.where(present, rows[..., DIRECTION].astype(float).clip(-1, 1), 0.0),
            gain_db=np.where(present, self._gain.decode(rows[..., GAIN]), 0.0),
            waiting=present & (rows[..., WAITING] > 0.5),
            slots_left=time_slots(SLOTS_LEFT, params.deadline_slots),
            slots_to_next=time_slots(SLOTS_TO_NEXT, params.period_slots),
        )


@dataclass(frozen=True, eq=False)
class StandingVehicles:
    """The reset options that replace the traffic: vehicles that stand for the whole episode."""

    position_m: Array
    slots_to_next: Array | None

    @classmethod
    def of(cls, options: Mapping[str, Any], params: JointSchedulingParams) -> "StandingVehicles":
        """Check the options that a user gave."""
        for name in options.keys() - {"position_m", "slots_to_next", "start_s"}:
            raise unknown("reset option", name, ["position_m", "slots_to_next", "start_s"])
        if "position_m" not in options or "start_s" in options:
            raise InputError(
                f"the reset options {list(options)} do not go together; give start_s alone, or position_m with or "
                "without slots_to_next"
            )
        position_m = arguments.quantities("position_m", options["position_m"]).copy()
        if position_m.ndim != 1 or len(position_m) > params.slots:
            raise InputError(
                f"the reset option position_m has shape {position_m.shape}; give a flat list of up to {params.slots} "
                "positions, or raise max_vehicles"
            )
        length_m = params.config.road_length_m
        if not np.all((position_m >= 0) & (position_m <= length_m)):
            raise InputError(f"position_m={position_m.tolist()!r:.80} is off the road, which is 0 to {length_m:g} m")
        if options.get("slots_to_next") is None:
            return cls(position_m, None)

        slots_to_next = arguments.quantities("slots_to_next", options["slots_to_next"])
        in_range = np.isin(slots_to_next, np.arange(1, params.period_slots + 1))
        if slots_to_next.shape != position_m.shape or not in_range.all():
            raise InputError(
                f"slots_to_next={slots_to_next.tolist()!r:.80}: give a whole number from 1 to {params.period_slots} "
                f"for each of the {len(position_m)} positions"
            )
        return cls(position_m, slots_to_next.astype(np.int64))
