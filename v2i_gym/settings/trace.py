"""The `trace*` keywords of `gym.make`."""

from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from v2i_gym.errors import InputError
from v2i_gym.settings.checks import Count, Integer, NonNegative, Number, Positive, Settings
from v2i_gym.settings.table import path_or_table

SHIPPED = {"stop-and-go": Path(__file__).parents[1] / "traffic" / "stop-and-go.csv.gz"}
MAX_COORDINATE_M = 1e8

Coordinate = Annotated[Number, Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)]
Role = Literal["time", "id", "position", "x", "y", "lon", "lat"]


@dataclass(frozen=True, kw_only=True)
class TraceSettings(Settings):
    """Which recorded traffic to replay in place of generated traffic."""

    trace: Annotated[Any, BeforeValidator(path_or_table)] = None
    """A trajectory file, `"stop-and-go"` (the shipped trace), a DataFrame or a mapping of arrays."""
    trace_start_m: Coordinate | None = None
    """Where the segment starts along the road. By default, the busiest stretch."""
    trace_ends: tuple[tuple[Coordinate, Coordinate], tuple[Coordinate, Coordinate]] | None = None
    """The segment's two ends in a network: `((x, y), (x, y))` in metres, or in degrees where the file has degrees."""
    trace_width_m: Positive | None = None
    """The full width of the strip around the line through `trace_ends`."""
    trace_direction: Literal["both", "forward", "backward"] = "both"
    """Which vehicles to keep; forward is towards rising position."""
    trace_range_s: tuple[NonNegative, NonNegative] | None = None
    """Keep the steps with from ≤ time < to, counted from the trace's first time."""
    trace_site: str | int | None = None
    """The `Location` to read, in a table of several."""
    trace_period: Count | None = None
    """The recording period to read, from 1, in an NGSIM file of several."""
    trace_columns: dict[Role, str | Annotated[Integer, Field(ge=0)]] | None = field(default=None, hash=False)
    """Headers, or column numbers from 0, by role: `time`, `id`, and `position`, `x` and `y`, or `lon` and `lat`."""
    trace_time_unit_s: Positive | None = None
    """Seconds per unit of the time column, where the format or header does not say: 0.04 for frames at 25 Hz."""
    trace_length_unit_m: Positive | None = None
    """Metres per unit of the positions, where the format or header does not say: 0.3048 for feet."""
    trace_max_gap_s: Positive | None = None
    """The longest time between two samples to interpolate over. By default, 1.5 times the usual interval."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for setting in fields(TraceSettings):
            if self.trace is None and getattr(self, setting.name) != setting.default:
                raise InputError(f"{setting.name} needs a trace; set trace to a trajectory file")
        if (self.trace_ends is None) != (self.trace_width_m is None):
            raise InputError("trace_ends and trace_width_m go together; give both")
        if self.trace_ends is not None and self.trace_ends[0] == self.trace_ends[1]:
            raise InputError(f"trace_ends={self.trace_ends}: the two ends are the same point")
        if self.trace_range_s is not None and self.trace_range_s[0] >= self.trace_range_s[1]:
            raise InputError(f"trace_range_s={self.trace_range_s}: the range must end after it starts")
