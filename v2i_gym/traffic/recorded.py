"""What the environments need of a trace: who is where on the segment at each step."""

from dataclasses import dataclass

import numpy as np

from v2i_gym.arrays import Array, RaggedBatch
from v2i_gym.traffic.positions import Positions


@dataclass(frozen=True, eq=False)
class Replay:
    """T steps of traffic on one segment. The vehicles of step t are rows `start[t]:start[t + 1]`, by position.

    The arrays are read-only, so that every copy of an environment can share them.
    """

    start: Array  # (T + 1,) int64
    position_m: Array  # (rows,) from the segment's start, within [0, road length]
    earlier_m: Array  # (rows,) the same vehicle's position one report delay earlier; it may lie off the segment
    vehicle: Array  # (rows,) int64, the same for as long as it is the same vehicle
    first_step: int  # Steps from the file's first time to step 0: above 0 where a time range was chosen.

    def __deepcopy__(self, memo: object) -> "Replay":
        return self


class Recorded:
    """A window of a trace, from step `first`."""

    def __init__(self, replay: Replay, first: int) -> None:
        self._replay, self._step = replay, first

    def next(self, steps: int) -> Positions:
        replay = self._replay
        # An episode that ends with the trace shows the last step again as its final observation.
        step = np.minimum(np.arange(self._step, self._step + steps), len(replay.start) - 2)
        self._step += steps
        roads = RaggedBatch(replay.start[step + 1] - replay.start[step], 0)
        rows = roads.ranges(replay.start[step])
        position_m = replay.position_m[rows]
        lag_m = position_m - replay.earlier_m[rows]
        tables = {"position_m": position_m, "vehicle": replay.vehicle[rows]}
        return Positions(roads.start, roads.count, 0.0, tables, lag_m)
