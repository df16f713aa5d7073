"""The time–space diagram of a trace."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection

from v2i_gym.errors import unknown
from v2i_gym.files import staged
from v2i_gym.traffic.recorded import Replay
from v2i_train.figures.style import COLOURS, canvas

_FORMATS = (".png", ".pdf", ".svg")
_MAX_LINES = 100_000


def _line_segments(replay: Replay, step_s: float) -> LineCollection:
    """Return line segments along each vehicle's trajectory, coloured by its speed in km/h."""
    step = np.repeat(np.arange(len(replay.start) - 1), np.diff(replay.start)) + replay.first_step
    order = np.argsort(replay.vehicle, kind="stable")
    step, points = step[order], np.column_stack([step * step_s, replay.position_m])[order]
    last = np.append((np.diff(replay.vehicle[order]) != 0) | (np.diff(step) != 1), True)
    corner = np.flatnonzero(last | np.roll(last, 1) | (step % (1 + len(step) // _MAX_LINES) == 0))
    ends = np.stack([points[corner[:-1]], points[corner[1:]]], axis=1)[~last[corner[:-1]]]
    elapsed_s, moved_m = (ends[:, 1] - ends[:, 0]).T
    speed_kmh = 3.6 * np.abs(moved_m) / elapsed_s
    lines = LineCollection(
        list(ends), array=speed_kmh, cmap="viridis", linewidth=0.6, capstyle="round", rasterized=True
    )
    lines.set_clim(0, max(float(np.quantile(speed_kmh, 0.995)) if len(ends) else 0, 1))
    return lines


def draw_time_space(replay: Replay, step_s: float, road_length_m: float, title: str, out: Path) -> None:
    """Draw the vehicles' trajectories on the road segment, and below them the number of vehicles over time."""
    if out.suffix.lower() not in _FORMATS:
        raise unknown("picture format", out.suffix, _FORMATS)
    count = np.diff(replay.start)
    edges_s = (replay.first_step + np.arange(len(count) + 1)) * step_s
    with canvas(height_in=4.2) as figure:
        trajectories, counts = figure.subplots(2, sharex=True, height_ratios=(3, 1))
        lines = trajectories.add_collection(_line_segments(replay, step_s))
        figure.colorbar(lines, ax=trajectories, label="Speed (km/h)", pad=0.02)
        trajectories.set(xlim=edges_s[[0, -1]], ylim=(0, road_length_m), ylabel="Position on the segment (m)")
        trajectories.set_title(title, parse_math=False)
        counts.plot(edges_s[:-1], count, color=COLOURS[1], linewidth=0.8, drawstyle="steps-post")
        counts.set(xlabel="Time from the trace's start (s)", ylabel="Vehicles", ylim=(0, None))
        counts.yaxis.get_major_locator().set_params(integer=True, nbins=4)
        with staged(out.parent) as staging:
            figure.savefig(staging / out.name)
