"""What the environments need of a trace: who is where on the segment at each step."""

from dataclasses import dataclass

from v2i_gym.arrays import Array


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
