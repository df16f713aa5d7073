"""The `trace*` keywords of `gym.make`."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from v2i_gym.errors import InputError
from v2i_gym.settings import Count, Integer, NonNegative, Number, Positive, Settings

MAX_COORDINATE_M = 1e8

Coordinate = Annotated[Number, Field(ge=-MAX_COORDINATE_M, le=MAX_COORDINATE_M)]
Role = Literal["time", "id", "position", "x", "y", "lon", "lat"]


def flat_columns(frame: Any) -> Any:
    """The DataFrame with each named index as a column, text for headers, and rows that count from 0."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(levels).reset_index(drop=True).rename(columns=str)


class Table:
    """A copy of a DataFrame or a mapping of arrays, which compares and hashes by content."""

    def __init__(self, columns: Any) -> None:
        import pandas as pd

        try:
            frame = pd.DataFrame(dict(columns) if isinstance(columns, Mapping) else columns, copy=True)
            self.frame = flat_columns(frame)
            rows = pd.util.hash_pandas_object(self.frame, index=False).to_numpy()
        except (TypeError, ValueError) as error:
            raise ValueError(f"a table needs flat columns of one length ({error})") from None
        self._digest = hashlib.sha256(repr(list(self.frame.dtypes.items())).encode() + rows.tobytes()).digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __deepcopy__(self, memo: object) -> "Table":
        return self

    def __repr__(self) -> str:
        return f"<table of {len(self.frame)} rows>"


def _source(value: object) -> object:
    if value is None or isinstance(value, Table):
        return value
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Mapping) or hasattr(value, "iloc") or getattr(getattr(value, "dtype", None), "names", None):
        return Table(value)
    raise ValueError("give a path, the name of a shipped trace, a DataFrame or a mapping of arrays")


@dataclass(frozen=True, kw_only=True)
class TraceSettings(Settings):
    """Which recorded traffic to replay in place of generated traffic."""

    trace: Annotated[Any, BeforeValidator(_source)] = None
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
