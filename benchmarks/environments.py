"""Steps a second, against CartPole and the peers, and how time and memory grow with size."""

import importlib
import importlib.util
import subprocess
import sys
import time
import tracemalloc
from functools import partial
from typing import Any
from unittest import mock

import gymnasium as gym
from timers import Timer, in_turn, single, vector

from v2i_gym.settings.presets import PRESETS
from v2i_gym.tasks.latency.moving_traffic import PrecomputingSimulator
from v2i_gym.tasks.lookup import task_named
from v2i_gym.tasks.task import Task

HIGHWAY, CORRIDOR = "V2I/Highway-v0", "V2I/Corridor-v0"
MEASURED_APART = (CORRIDOR, "V2I/Fading-v0", "V2I/Handover-v0", "V2I/PowerLevels-v0", "V2I/Scheduling-v0")
PEERS = {"mobile_env": ("mobile-small-central-v0", 100), "highway_env": ("highway-fast-v0", 10)}
CHANGES = {"with per_vehicle_info=False": {"per_vehicle_info": False}, "with 8 dB of shadowing": {"shadowing_db": 8}}
Row = tuple[str, float]


def speeds() -> list[Row]:
    rows = []
    for form, timer, rounds in ("Single", single, 15), ("1,024 environments", vector, 5):
        timers = {env_id[4:-3]: timer(env_id) for env_id in PRESETS if env_id not in MEASURED_APART}
        timers |= {f"Highway {change}": timer(HIGHWAY, **settings) for change, settings in CHANGES.items()}
        timers["CartPole-v1"] = timer("CartPole-v1")
        for module, (env_id, steps) in PEERS.items():
            if timer is single and importlib.util.find_spec(module):
                timers[env_id] = single(f"{module}:{env_id}", steps)
        seconds = in_turn(timers, rounds)
        highway_s = seconds.pop("Highway")
        rows.append((f"{form}: Highway, steps a second", 1 / highway_s))
        rows += [(f"{form}: {name}, speed over Highway's", highway_s / one_s) for name, one_s in seconds.items()]
    return rows


def precomputing() -> list[Row]:
    """What a single environment gains by working out a block of steps ahead, on each task that does so."""
    rows = []
    for env_id in PRESETS:
        task = task_named(env_id, {})
        if not isinstance(task.single_simulator(), PrecomputingSimulator):
            continue
        steps = 2 * task.params.episode_steps  # Whole episodes, so that all that is worked out ahead is used.
        timers = {"precomputing": single(env_id, steps)}
        with mock.patch.object(type(task), "single_simulator", Task.single_simulator):
            timers["batch of one"] = single(env_id, steps)
        seconds = in_turn(timers, 5)
        gain = seconds["batch of one"] / seconds["precomputing"]
        rows.append((f"Single: {env_id[4:-3]}, speed of the precomputing simulator over BatchOfOne's", gain))
    return rows


def peak_bytes(env_id: str = HIGHWAY, **settings: Any) -> int:
    tracemalloc.start()
    vector(env_id, **settings)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def scaling() -> list[Row]:
    larger: dict[str, tuple[dict[str, Any], int]] = {
        "environments": ({"num_envs": 10_240}, 1),
        "vehicles and antennas": ({"max_density_per_m": 1.5, "antennas": 3000}, 10),
        "episode length": ({"episode_steps": 2000}, 1),
    }
    timers = {"": vector(HIGHWAY)} | {name: vector(HIGHWAY, **settings) for name, (settings, _) in larger.items()}
    seconds, usual_bytes, rows = in_turn(timers, 3), peak_bytes(), []
    for name, (settings, vehicles) in larger.items():
        rows.append((f"Ten times the {name}: time per vehicle and step", seconds[name] / vehicles / seconds[""]))
        rows.append((f"Ten times the {name}: memory", peak_bytes(**settings) / usual_bytes))
    return rows


def corridors() -> list[Row]:
    vehicles = {env_id: gym.make_vec(env_id, 1024).reset(seed=0)[1]["present"].sum() for env_id in (HIGHWAY, CORRIDOR)}
    rows = []
    for form, timer, rounds in ("single", single, 9), ("256 environments", partial(vector, num_envs=256), 3):
        seconds = in_turn({env_id: timer(env_id) for env_id in vehicles}, rounds)
        each_s = {env_id: seconds[env_id] / vehicles[env_id] for env_id in vehicles}
        rows.append(
            (f"Corridor, {form}: time per vehicle and step, over Highway's", each_s[CORRIDOR] / each_s[HIGHWAY])
        )
    sizes = {cells: {"cells": cells, "num_envs": 64, "episode_steps": 30} for cells in (3, 30)}
    seconds = in_turn({cells: vector(CORRIDOR, **settings) for cells, settings in sizes.items()}, 3)
    growth = "Corridor, from 3 cells to 30, which is 100 times the vehicles × cells"
    rows.append((f"{growth}: time", seconds[30] / seconds[3]))
    return [*rows, (f"{growth}: memory", peak_bytes(CORRIDOR, **sizes[30]) / peak_bytes(CORRIDOR, **sizes[3]))]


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
        )
    ]
    if sys.platform == "linux":
        megabytes = float(subprocess.check_output([sys.executable, "-c", memory]))
        rows.append(("1,024 environments: resident MB above the bare import", megabytes))
    return rows


def measure() -> list[Row]:
    return speeds() + precomputing() + scaling() + corridors() + fresh_process()
