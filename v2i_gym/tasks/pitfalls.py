"""Advice about settings whose numbers are right, but may not mean what the user expects. Results record it."""

import re

from v2i_gym.radio.channel import Channel
from v2i_gym.settings.config import TaskConfig
from v2i_gym.settings.presets import FREEWAY

Pitfalls = dict[str, str]  # A warning for each topic, so that a run over many tasks can give each topic once.


def of_gain_map(config: TaskConfig, channel: Channel, trace_start_m: float = 0.0) -> Pitfalls:
    """A map with a long gap, or one that seems to be in the coordinates of a trace and not of the simulated road."""
    if channel.gain_map is None:
        return {}
    pitfalls, length_m = {}, channel.cells * config.road_length_m
    if gap := channel.gain_map.long_gap_m(length_m):
        pitfalls["gap"] = (
            f"gain_map {config.gain_map} has no sample between {gap[0]:g} and {gap[1]:g} m, a gap far longer than its "
            "usual spacing; the gain there is interpolated on a straight line"
        )
    if trace_start_m and channel.gain_map.covers(trace_start_m, trace_start_m + length_m):
        pitfalls["coordinates"] = (
            f"gain_map {config.gain_map} is read from 0 to {length_m:g} m, because its positions count from the start "
            f"of the simulated road, which is at trace_start_m={trace_start_m:g} in the trace. If the map is in the "
            f"trace's coordinates, subtract {trace_start_m:g} from its position_m; if not, cut it to the road"
        )
    return pitfalls


def of_preset_shadowing(config: TaskConfig, more_advice: str = "") -> Pitfalls:
    """The freeway preset's random shadowing, added to a map that has its own. `more_advice` ends the sentence."""
    if config.gain_map is None or config.shadowing_db != FREEWAY["shadowing_db"]:
        return {}
    return {
        "shadowing": f"this task adds {config.shadowing_db:g} dB of random shadowing on top of gain_map. A measured "
        "or ray-traced map holds its own shadowing: set shadowing_db=0 to use the map as it is" + more_advice
    }


def of_trace(config: TaskConfig, notes: tuple[str, ...]) -> Pitfalls:
    """What the reader chose or noticed in a trace. Notes that differ only in their numbers have one topic."""
    return {re.sub(r"[-\d.]+", "", note): f"{config.trace}: {note}" for note in notes}
