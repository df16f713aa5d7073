"""The published protocol: the tasks in their order, each with its episodes and its baselines."""

from collections.abc import Container
from typing import NamedTuple

SEED = 0
STANDARD, BEST, STOCK = "standard heuristic", "best heuristic", "sb3-ppo"  # The methods that are always added.


class Published(NamedTuple):
    """One task of the suite, and of the published results."""

    standard: str
    """The heuristic in common use."""
    best: str
    """The best heuristic. `scripts/results.py` checks that no other beats it."""
    episodes: int = 200
    learner: str = "ppo"
    """The best learnt agent that is shipped."""
    privilege: str = ""
    """What the best heuristic and a model-informed learner are given, and stock PPO is not."""
    fewest_episodes: int = 1
    """Fewer episodes get no interval, since even a widened one misses too often in `benchmarks/intervals.py`."""

    @property
    def learner_kind(self) -> str:
        return "stock" if self.learner.startswith("sb3-") else "model-informed"


TASKS = {
    "V2I/Snapshot-v0": Published("equal", "equal-sinr"),
    "V2I/Highway-v0": Published("equal", "equal-sinr"),
    "V2I/Packets-v0": Published("equal", "equal-sinr"),
    "V2I/Fading-v0": Published("equal", "adaptive-margin"),
    "V2I/MixedQoS-v0": Published("equal", "required-sinr"),
    "V2I/TwinTimescale-v0": Published("equal", "scaled-bandwidth", fewest_episodes=200),
    "V2I/PowerLevels-v0": Published("equal", "rounding-search"),
    "V2I/StaleReports-v0": Published("equal", "fractional-tracker", learner="learnt-tracker"),
    "V2I/Corridor-v0": Published("equal", "power-control"),
    "V2I/Queues-v0": Published("equal", "triage", fewest_episodes=10),
    "V2I/Handover-v0": Published("a3", "location-aware", 2000, "sb3-dqn"),  # Few of its episodes cost anything.
    # A few roads hold most of the losses.
    "V2I/Scheduling-v0": Published("sus", "contention-aware", 400, privilege="the error table"),
    "V2I/JointScheduling-v0": Published("sus", "contention-aware", privilege="the error probabilities"),
}


def published(env_id: str) -> Published:
    """A task's protocol. One that is not in the suite has no rivals, and the default numbers of episodes."""
    return TASKS.get(env_id, Published(standard="", best=""))


def learner_label(env_id: str, methods: Container[str]) -> str:
    """The label of the best shipped learner in a task's benchmark: its name, unless a method has that label."""
    label = TASKS[env_id].learner
    while label in methods:
        label = f"shipped {label}"
    return label
