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
    """Which recorded traffic to replay in place of generated traffic.

    Args:
        trace: Recorded traffic to replay: the path of a trajectory file, a DataFrame, a mapping of arrays, or
            `"stop-and-go"` for the shipped trace.
        trace_start_m: Where along the recorded road the simulated segment starts, in metres. By default, the busiest
            stretch is taken.
        trace_ends: For a road network, the segment's two ends: `[[x, y], [x, y]]` in metres, or in degrees if the file
            has degrees.
        trace_width_m: The full width of the strip around the line through `trace_ends`, in metres.
        trace_direction: Which vehicles to keep: `"both"`, `"forward"` for those whose position rises, or `"backward"`.
        trace_range_s: The part of the trace to use: `[from, to]` in seconds from its first time, with `to` itself left
            out.
        trace_site: In a table of several sites, the value to read of its column `Location`, `site` or `recordingId`.
        trace_period: In an NGSIM file of several recording periods, the one to read, counted from 1.
        trace_columns: A plain table's headers, or its column numbers from 0, by role: `time`, `id`, and then
            `position`, or `x` and `y`, or `lon` and `lat`.
        trace_time_unit_s: Seconds per unit of the time column, where the file does not say: 0.04 for frames at 25 Hz.
        trace_length_unit_m: Metres per unit of the positions, where the file does not say: 0.3048 for feet.
        trace_max_gap_s: The longest time between two samples to interpolate over, in seconds. By default, 1.5 times the
            median interval.
    """

    trace: Annotated[Any, BeforeValidator(path_or_table)] = None
    trace_start_m: Coordinate | None = None
    trace_ends: tuple[tuple[Coordinate, Coordinate], tuple[Coordinate, Coordinate]] | None = None
    trace_width_m: Positive | None = None
    trace_direction: Literal["both", "forward", "backward"] = "both"
    trace_range_s: tuple[NonNegative, NonNegative] | None = None
    trace_site: str | int | None = None
    trace_period: Count | None = None
    trace_columns: dict[Role, str | Annotated[Integer, Field(ge=0)]] | None = field(default=None, hash=False)
    trace_time_unit_s: Positive | None = None
    trace_length_unit_m: Positive | None = None
    trace_max_gap_s: Positive | None = None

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
