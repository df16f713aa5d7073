"""What every reader gives: rows of time, vehicle and place, in any order."""

from dataclasses import dataclass

from v2i_gym.arrays import Array


@dataclass(frozen=True)
class Samples:
    """One entry per row. A row with no vehicle, as SUMO writes for an empty road, only extends the trace's time."""

    format: str
    time_unit_s: float
    length_unit_m: float
    row_word: str  # "line" or "row", for messages
    row: Array  # (n,)
    time_s: Array  # (n,)
    vehicle: Array  # (n,) int64, -1 for none
    place: Array  # (1 or 2, n): along the road, or x and y, in metres; or longitude and latitude
    degrees: bool = False  # True where the header says so. SUMO's does not.
