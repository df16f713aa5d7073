"""Steps a second, against CartPole and the peers, and how time and memory grow with size."""

import importlib
import importlib.util
import subprocess
import sys
import time
import tracemalloc
from typing import Any

from timers import Timer, in_turn, single, vector

from v2i_gym.settings.presets import PRESETS

HIGHWAY = "V2I/Highway-v0"
PEERS = {"mobile_env": ("mobile-small-central-v0", "at least 50"), "highway_env": ("highway-fast-v0", "")}
Row = tuple[str, float, str]


def speeds() -> list[Row]:
    rows = []
    for kind, timer, rounds, target in (("Single", single, 15, 0.33), ("1,024 copies", vector, 7, 0.1)):
        timers = {env_id: timer(env_id) for env_id in ("CartPole-v1", *PRESETS)}
        peers = [(module, *PEERS[module]) for module in PEERS if timer is single and importlib.util.find_spec(module)]
        for module, env_id, _ in peers:
            importlib.import_module(module)
            timers[env_id] = single(env_id, 100 if module == "mobile_env" else 10)
        seconds = in_turn(timers, rounds)
        rows.append((f"{kind}: Highway, steps a second", 1 / seconds[HIGHWAY], ""))
        rows.append(
            (f"{kind}: Highway over CartPole-v1", seconds["CartPole-v1"] / seconds[HIGHWAY], f"at least {target}")
        )
        rows += [(f"{kind}: Highway over {peer}", seconds[peer] / seconds[HIGHWAY], least) for _, peer, least in peers]
        rows += [
            (
                f"{kind}: {env_id[4:-3]} over Highway",
                seconds[HIGHWAY] / seconds[env_id],
                f"at least {0.2 if 'Mixed' in env_id else 0.5}",
            )
            for env_id in PRESETS
            if env_id != HIGHWAY
        ]
    return rows


def peak_bytes(**settings: Any) -> int:
    tracemalloc.start()
    vector(HIGHWAY, **settings)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling() -> list[Row]:
    larger: dict[str, tuple[dict[str, Any], int, float]] = {
        "copies": ({"copies": 10_240}, 1, 10),
        "vehicles and antennas": ({"max_density_per_m": 1.5, "antennas": 3000}, 10, 10),
        "episode length": ({"episode_steps": 2000}, 1, 1.05),
    }
    timers = {"": vector(HIGHWAY)} | {name: vector(HIGHWAY, **settings) for name, (settings, _, _) in larger.items()}
    seconds, usual_bytes, rows = in_turn(timers, 3), peak_bytes(), []
    for name, (settings, vehicles, most) in larger.items():
        rows.append(
            (f"Ten times the {name}: time per vehicle and step", seconds[name] / vehicles / seconds[""], "at most 1.5")
        )
        rows.append((f"Ten times the {name}: memory", peak_bytes(**settings) / usual_bytes, f"at most {most}"))
    return rows


def fresh_process() -> list[Row]:
    def wall(code: str) -> Timer:
        def timer() -> float:
            began = time.perf_counter()
            subprocess.run([sys.executable, "-c", code], check=True)
            return time.perf_counter() - began

        return timer

    ours = f"import gymnasium, v2i_gym; gymnasium.make({HIGHWAY!r}).reset()"
    seconds = in_turn({"ours": wall(ours), "bare": wall("import gymnasium, scipy.special")}, 9)
    # A child's ru_maxrss would start at its parent's; Linux's high-water mark does not.
    memory = f"""
import re, gymnasium, v2i_gym
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
bare, env = peak(), gymnasium.make_vec({HIGHWAY!r}, 1024)
env.reset(seed=0)
for _ in range(402): env.step(env.action_space.sample())
print((peak() - bare) * 1024 / 1e6)
"""
    rows = [
        (
            "Import, make and reset, over importing Gymnasium and scipy.special",
            seconds["ours"] / seconds["bare"],
            "at most 3",
        )
    ]
    if sys.platform == "linux":
        megabytes = float(subprocess.check_output([sys.executable, "-c", memory]))
        rows.append(("1,024 copies: resident MB above the bare import", megabytes, "at most 300"))
    return rows


def measure() -> list[Row]:
    return speeds() + scaling() + fresh_process()
