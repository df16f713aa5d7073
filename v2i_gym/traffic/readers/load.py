"""From the settings to a replay, with each file parsed once."""

from contextlib import closing
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain
from pathlib import Path

from v2i_gym.errors import InputError
from v2i_gym.settings.table import Table
from v2i_gym.settings.trace import SHIPPED, TraceSettings
from v2i_gym.tables.sources import binary_format, read_sheet
from v2i_gym.tables.text import text_blocks
from v2i_gym.traffic.readers.layouts import recognise, with_row_of_units
from v2i_gym.traffic.readers.ns2 import is_ns2, ns2_samples
from v2i_gym.traffic.readers.resample import resample
from v2i_gym.traffic.readers.road import find_road, segment_start_m
from v2i_gym.traffic.readers.samples import Samples
from v2i_gym.traffic.readers.sumo_xml import sumo_samples
from v2i_gym.traffic.readers.tables import table_samples
from v2i_gym.traffic.readers.tracks import Tracks, join
from v2i_gym.traffic.recorded import Replay

_TABLE_SETTINGS = ("trace_site", "trace_columns", "trace_time_unit_s", "trace_length_unit_m")
_MIN_COVERED_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class Reading:
    """A replay, and how it was made."""

    replay: Replay
    tracks: Tracks
    road_name: str
    extent_m: tuple[float, float]
    start_m: float
    notes: tuple[str, ...]  # What the user did not ask for and should know.


def _samples(settings: TraceSettings) -> Samples:
    source = settings.trace.frame if isinstance(settings.trace, Table) else Path(settings.trace)
    if isinstance(source, Path) and not binary_format(source):
        with closing(text_blocks(source)) as blocks:
            head = next(blocks, "")
            xml = head.lstrip().startswith("<")
            if xml or is_ns2(head):
                for name in _TABLE_SETTINGS:
                    if getattr(settings, name) is not None:
                        raise InputError(f"{name} is for tables, and this is {'XML' if xml else 'ns-2 mobility'}")
                return sumo_samples(head, blocks) if xml else ns2_samples(chain([head], blocks))
    chosen = settings.trace_columns or {}
    sheet = read_sheet(source, lambda header: recognise(header, chosen).columns)
    layout = with_row_of_units(recognise(sheet.columns.header, chosen), sheet.columns.units)
    return table_samples(sheet, layout, settings)


@lru_cache(maxsize=4)
def _tracks(settings: TraceSettings, version: tuple[int, ...]) -> Tracks:
    samples = _samples(settings)
    if settings.trace_period is not None and samples.format != "NGSIM":
        raise InputError(f"trace_period is for NGSIM, and this is {samples.format}")
    return join(samples, settings.trace_max_gap_s)


@lru_cache(maxsize=8)
def _reading(
    settings: TraceSettings, version: tuple[int, ...], length_m: float, step_s: float, delay_s: float
) -> Reading:
    whole = replace(
        settings, trace_start_m=None, trace_ends=None, trace_width_m=None, trace_direction="both", trace_range_s=None
    )
    tracks = _tracks(whole, version)
    road = find_road(tracks, settings)
    start_m, busiest = segment_start_m(road, settings, length_m)
    replay = resample(tracks, road, start_m, length_m, settings.trace_range_s, step_s, delay_s)
    low_m, high_m = road.extent_m
    segment = f"{start_m:.10g} to {start_m + length_m:.10g} m along {road.name}"
    if not len(replay.position_m):
        raise InputError(
            f"no vehicle is on the segment, {segment}, at any step; the road spans {low_m:.1f} to {high_m:.1f} m. "
            "Check trace_start_m, trace_ends, trace_direction and trace_range_s"
        )
    notes = list(tracks.notes)
    if busiest:
        notes.append(f"took the busiest stretch, {segment}; choose with trace_start_m")
    covered_m = min(high_m, start_m + length_m) - max(low_m, start_m)
    if covered_m < _MIN_COVERED_SHARE * length_m:
        notes.append(f"the record covers only {covered_m:.0f} m of the {length_m:g} m over which density is counted")
    if (empty_share := (replay.start[1:] == replay.start[:-1]).mean()) > 0.5:
        notes.append(f"the segment is empty at {empty_share:.0%} of the steps; choose a part with trace_range_s")
    if tracks.gaps or tracks.jumps:
        notes.append(
            f"vehicles are absent during {tracks.gaps} gap(s) and {tracks.jumps} jump(s) in their records; "
            "if the sampling is only irregular, set trace_max_gap_s"
        )
    if tracks.jumps and len(tracks.place) == 1:
        notes.append("if the jumps are a position that restarts on each link, edge or lane, give x and y instead")
    return Reading(replay, tracks, road.name, road.extent_m, start_m, tuple(notes))


def read_trace(settings: TraceSettings, road_length_m: float, step_s: float, delay_s: float) -> Reading:
    """The replay for these settings, with what was understood of the file."""
    # A task's other settings must not split the cache.
    own = {name: getattr(settings, name) for name in TraceSettings.names()}
    version: tuple[int, ...] = ()
    try:
        if not isinstance(settings.trace, Table):
            path = SHIPPED.get(settings.trace) or Path(settings.trace).expanduser()
            if not path.is_file():
                raise InputError(f"no such file; give the path of a file, or the shipped trace {', '.join(SHIPPED)}")
            status = path.stat()
            own["trace"], version = path.resolve(), (status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        return _reading(TraceSettings(**own), version, road_length_m, step_s, delay_s)
    except (InputError, OSError) as error:
        raise InputError(f"{settings.trace}: {error}") from None
