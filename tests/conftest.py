import os
import subprocess
import sys
from contextlib import ExitStack
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import gymnasium as gym
import pytest
from hypothesis import settings

from v2i_gym.settings.presets import PRESETS

os.environ.setdefault("OMP_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

CLASSES = [
    {"rate_bps": 2e4, "packet_bits": 64, "csi_accuracy": [0.6, 1.0]},
    {"rate_bps": 3e5, "error_probability": 1e-3},
]
EVERYTHING = {
    "precoder": "mf",
    "service_classes": CLASSES,
    "position_delay_s": 0.25,
    "position_noise_m": 2.0,
    "report_period_s": 0.7,
    "reward": "log_latency",
}
WALL = {"position_m": [0, 100, 120, 121, 150, 151, 200], "gain_db": [-100, -75, -78, -103, -110, -85, -100]}
# Few slots to spare, so that cells overflow.
CROWDED = {"cells": 3, "road_length_m": 100, "max_vehicles": 6, "density_per_m": 0.05, "precoder": "mf"}
# JointScheduling with time slots of 20 ms, so that the vehicles move after every five steps.
MOVING_SOON = {"slot_s": 0.02, "bandwidth_hz": 9e3, "period_s": 0.06, "deadline_s": 0.04}
STALE = {"position_delay_s": 0.25, "position_noise_m": 2.0}


class Variant(NamedTuple):
    """A task's id, and the settings to make it with."""

    env_id: str
    settings: dict

    def make(self, **more):
        return gym.make(self.env_id, **self.settings | more)

    def lasting(self, steps):
        """The same with episodes of so many steps. A task whose episodes have a true end keeps their length."""
        if self.make().unwrapped.task.TERMINATES:
            return self
        return Variant(self.env_id, self.settings | {"episode_steps": steps})


COMBINATIONS = {
    "combined": ("V2I/TwinTimescale-v0", EVERYTHING),
    "combined-trace": ("V2I/TwinTimescale-v0", EVERYTHING | {"trace": "stop-and-go", "trace_start_m": 200}),
    "combined-channel": ("V2I/TwinTimescale-v0", EVERYTHING | {"gain_map": WALL, "shadowing_db": 4}),
    "combined-fading": (
        "V2I/Highway-v0",
        EVERYTHING | {"block_fading": True, "gain_map": WALL, "shadowing_db": 4, "max_vehicles": 8},
    ),
    "crowded-corridor": ("V2I/Corridor-v0", CROWDED),
    "busy-queues": (
        "V2I/Queues-v0",
        {"deadline_s": 1.5e-3, "arrival_rate_per_s": 900, "gain_map": WALL, "precoder": "mf"},
    ),
    "classes-with-levels": ("V2I/MixedQoS-v0", {"power_levels": 3}),
    "short-handover": ("V2I/Handover-v0", {"road_length_m": 20, "cells": 4}),
    "joint-moving": ("V2I/JointScheduling-v0", MOVING_SOON | STALE | {"shadowing_db": 4, "power_levels": 3}),
    "joint-trace": ("V2I/JointScheduling-v0", MOVING_SOON | {"trace": "stop-and-go", "trace_start_m": 200}),
}
VARIANTS = {env_id[4:].removesuffix("-v0"): Variant(env_id, {}) for env_id in PRESETS}
VARIANTS |= {name: Variant(*combination) for name, combination in COMBINATIONS.items()}


def is_one_cell_with_continuous_actions(keywords):
    return "kind" not in keywords and "power_levels" not in keywords


CELL_VARIANTS = {
    name: variant
    for name, variant in VARIANTS.items()
    if is_one_cell_with_continuous_actions(PRESETS[variant.env_id] | variant.settings)
}


def pytest_configure(config):
    config.addinivalue_line("markers", "variants(where): give `variant` only the tasks for which where(env) is true")


def pytest_generate_tests(metafunc):
    """A test that takes `variant` runs on every preset, and on combinations of their settings."""
    if "variant" not in metafunc.fixturenames:
        return
    chosen = VARIANTS
    for marker in metafunc.definition.iter_markers("variants"):
        chosen = {name: variant for name, variant in chosen.items() if marker.kwargs["where"](variant.make())}
    assert chosen, f"{metafunc.definition.name} would run on no task"
    metafunc.parametrize("variant", chosen.values(), ids=list(chosen))


def must_be_marked_slow(reason):
    pytest.fail(f"this test {reason}, so mark it with @pytest.mark.slow")


def start_no_process(process):
    must_be_marked_slow("starts a process")


def start_anything_but_python(process, args, *more, start=subprocess.Popen.__init__, **keywords):
    """Refuses Python and its scripts. Libraries may still run small programs, as Matplotlib does to list fonts."""
    program = args[0] if isinstance(args, list | tuple) else args
    if Path(os.fsdecode(program)).parent == Path(sys.executable).parent:
        must_be_marked_slow("starts a process")
    start(process, args, *more, **keywords)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Keeps `make quick` quick: an unmarked test fails if it, or a fixture of its, trains or starts a process."""
    if item.get_closest_marker("slow") or item.get_closest_marker("integration"):
        return (yield)
    with ExitStack() as guards:
        guards.enter_context(mock.patch.object(subprocess.Popen, "__init__", start_anything_but_python))
        guards.enter_context(mock.patch.object(BaseProcess, "start", start_no_process))
        # Torch is optional, so it is not imported here. Collecting the whole suite imports it.
        if optimizer := sys.modules.get("torch.optim.optimizer"):
            hook = optimizer.register_optimizer_step_pre_hook(lambda *_: must_be_marked_slow("trains"))
            guards.enter_context(hook)
        return (yield)


@pytest.fixture(params=CELL_VARIANTS.values(), ids=CELL_VARIANTS)
def cell_variant(request):
    return request.param


@pytest.fixture(params=[env_id for env_id in PRESETS if is_one_cell_with_continuous_actions(PRESETS[env_id])])
def cell_id(request):
    return request.param


@pytest.fixture
def wall():
    """A map with 25 dB less gain from 121 to 150 m."""
    return WALL


@pytest.fixture
def outside():
    """Finds a file of other people's that lies beside the checkout, or skips."""

    def find(name):
        path = Path(__file__).parents[2] / "shared" / name
        if not path.exists():
            pytest.skip(f"{name} is not beside the checkout")
        return path

    return find


@pytest.fixture
def printed_latency_s():
    """Theorem 1 and Corollary 1 as printed, in watts, sharing no code with the package."""
    import numpy as np
    from scipy.stats import norm

    def latency(scenario, position_m, power_w, bandwidth_hz, **own):
        s = scenario
        names = ("csi_accuracy", "rate_bps", "error_probability", "packet_bits")
        chi, rate, eps, bits = (np.asarray(own.get(name, getattr(s, name))) for name in names)
        m, k = s.antennas, len(position_m)
        total = 10 ** (s.power_dbm_per_hz / 10) / 1000 * bandwidth_hz
        noise = 10 ** (s.noise_dbm_per_hz / 10) / 1000 * bandwidth_hz
        distance = np.hypot(np.asarray(position_m) - s.road_length_m / 2, s.bs_distance_m)
        beta = (
            10 ** (own["gain_db"] / 10) if "gain_db" in own else s.path_gain_constant * distance**-s.path_loss_exponent
        )
        if s.precoder == "mf":
            phi = (total * beta * (1 - chi) + m * noise) / (chi * beta) * m / (m - 1)
            gamma = m * power_w / (total - power_w + phi)
        else:
            gamma = power_w * chi * beta * (m - k) / (total * beta * (1 - chi) + m * noise)
        g = bandwidth_hz * np.log2(1 + gamma) - rate
        a = np.sqrt(bandwidth_hz) * norm.isf(eps) * np.log2(np.e) * np.sqrt(1 - (1 + gamma) ** -2.0)
        with np.errstate(all="ignore"):
            return np.where(g > 0, ((a + np.sqrt(a * a + 4 * g * bits)) / (2 * g)) ** 2, np.inf)

    return latency
