"""`v2i-gym trace`."""

from pathlib import Path
from typing import Any

import click
import numpy as np

from v2i_gym.errors import InputError
from v2i_gym.settings.config import STEP_S, TaskConfig
from v2i_gym.traffic.readers.load import Reading, read_trace
from v2i_train.cli._options import UserPath, set_option
from v2i_train.terminal import echo


def _summary(reading: Reading, config: TaskConfig) -> dict[str, str]:
    tracks, replay, length_m = reading.tracks, reading.replay, config.road_length_m
    count = np.diff(replay.start)
    first_s, last_s = replay.first_step * STEP_S, (replay.first_step + len(count) - 1) * STEP_S
    length_unit = "degrees, projected to metres" if tracks.degrees else f"{tracks.length_unit_m:g} m"
    assumed = " and ".join(f"the {unit} unit" for unit in tracks.assumed if unit == "time" or not tracks.degrees)
    speed_mps = tracks.median_speed_mps()
    return {
        "format": tracks.format,
        "units": f"time in {tracks.time_unit_s:g} s; positions in {length_unit}",
        "assumed": assumed or "no unit",
        "speed": f"median {speed_mps:.1f} m/s ({3.6 * speed_mps:.0f} km/h)",
        "duration": f"{tracks.duration_s:g} s, sampled every {tracks.interval_s:.4g} s",
        "vehicles": f"{tracks.vehicles:,} ids; records cut at {tracks.gaps:,} gaps and {tracks.jumps:,} jumps",
        "road": f"{reading.extent_m[0]:.1f} to {reading.extent_m[1]:.1f} m along {reading.road_name}",
        "segment": f"{reading.start_m:.10g} to {reading.start_m + length_m:.10g} m; direction {config.trace_direction}",
        "steps": f"{len(count):,} of {STEP_S} s, from {first_s:g} to {last_s:g} s; {np.sum(count == 0):,} empty",
        "on segment": f"{len(np.unique(replay.vehicle)):,} vehicles; {count.mean():.1f} at once on average, "
        f"at most {count.max()}",
        "density": f"{count.mean() / length_m:.4f} per m on average, at most {count.max() / length_m:.4f}",
        "position": f"{replay.position_m.mean():.3f} m on average",
    }


@click.command("trace")
@click.argument("file")
@set_option
@click.option("--plot", type=UserPath(dir_okay=False), help="Draw the time-space diagram: .png, .pdf or .svg.")
def command(file: str, settings: dict[str, Any], plot: Path | None) -> None:
    """Show how a trajectory file is read: its format, units, road and traffic.

    FILE is NGSIM, highD, inD, SUMO, Vissim, ns-2 mobility or a plain table, or stop-and-go for the shipped trace.
    """
    if "trace" in settings:
        raise InputError("--set trace: the trace is FILE here")
    config = TaskConfig(trace=file, **settings)
    reading = read_trace(config, config.road_length_m, STEP_S, 0.0)
    for name, text in [*_summary(reading, config).items(), *(("note", note) for note in reading.notes)]:
        echo(f"{name:<12}{text}")
    if plot is not None:
        from v2i_train.time_space import draw_time_space

        draw_time_space(reading.replay, STEP_S, config.road_length_m, Path(file).name, plot)
        echo(f"{'diagram':<12}{plot}")
