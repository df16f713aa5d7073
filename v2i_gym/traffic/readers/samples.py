"""What every reader gives: rows of time, vehicle and place, in any order."""

from dataclasses import dataclass, field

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
    unbroken: bool = False  # The format says where a vehicle is between its rows, so a record has no gaps.
    may_hold_persons: bool = False
    assumed: tuple[str, ...] = ()  # Of "time" and "length", the units that neither the user nor the file gave.
    # (n,) each, to check the reading by: "speed" in the file's unit, and codes for "lane" and "link".
    evidence: dict[str, Array] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)  # By role, for messages.
    notes: tuple[str, ...] = ()
