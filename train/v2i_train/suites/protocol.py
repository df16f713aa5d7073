"""The published protocol: the tasks in their order, each with its episodes and its two heuristics."""

from typing import NamedTuple

SEED = 0
STANDARD, BEST, STOCK = "standard heuristic", "best heuristic", "sb3-ppo"  # The methods that are always added.


class Published(NamedTuple):
    """One task. `benchmarks/results.py` checks that no other heuristic beats the `best`."""

    standard: str
    best: str
    episodes: int = 200


TASKS = {
    "V2I/Snapshot-v0": Published("equal", "equal-sinr"),
    "V2I/Highway-v0": Published("equal", "equal-sinr"),
    "V2I/Packets-v0": Published("equal", "equal-sinr"),
    "V2I/Fading-v0": Published("equal", "adaptive-margin"),
    "V2I/MixedQoS-v0": Published("equal", "required-sinr"),
    "V2I/TwinTimescale-v0": Published("equal", "scaled-bandwidth"),
    "V2I/PowerLevels-v0": Published("equal", "rounding-search"),
    "V2I/StaleReports-v0": Published("equal", "fractional-tracker"),
    "V2I/Corridor-v0": Published("equal", "power-control"),
    "V2I/Queues-v0": Published("equal", "triage"),
    "V2I/Handover-v0": Published("a3", "location-aware", 2000),  # Few of its episodes cost anything.
}
