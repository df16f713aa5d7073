"""All that follows from a configuration and never changes: sizes, service classes, Stage 1 for every density."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, Real
from v2i_gym.config import STEP_S, TaskConfig
from v2i_gym.errors import InputError
from v2i_gym.memory import check_memory
from v2i_gym.radio import Demand
from v2i_gym.scenario import DEMAND_KEYS, ServiceClass, check_antennas
from v2i_gym.solvers.bandwidth import stage1_bandwidth_hz
from v2i_gym.traces.replay import Replay

BLOCK_STEPS = 201  # Traffic is made this far ahead: a default episode and its last observation. Seeds depend on it.
NOISE_LIMIT = 5.0  # Position noise is cut off at this many standard deviations, so that observations have bounds.
BANDWIDTH_BOUND = 2.0  # The agent can scale B* by e^±2.


class Task:
    """A configuration, resolved. Environments and agents read it and never change it."""

    def __init__(self, config: TaskConfig) -> None:
        self.config = config
        self.replay = _replay(config)
        self.capacity = _capacity(config, self.replay)
        self.slots = config.max_vehicles or self.capacity
        check_antennas(config, self.capacity)
        check_memory(f"{self.slots} slots (max_vehicles)", BLOCK_STEPS * self.slots * 300)
        # Of an episode that starts where its seed puts it.
        self.episode_steps = (
            min(config.episode_steps, len(self.replay.start) - 1) if self.replay else config.episode_steps
        )
        self.report_steps = round(config.report_period_s / STEP_S)
        self.leakage = radio.leakage(config)
        self.chooses_bandwidth = config.bandwidth_price_ms_per_mhz is not None
        self.stale = bool(config.position_noise_m or config.position_delay_s)

        inherited = {name: getattr(config, name) for name in DEMAND_KEYS}
        self.classes = [
            replace(one, **{name: value for name, value in inherited.items() if getattr(one, name) is None})
            for one in config.service_classes or [ServiceClass()]
        ]
        self.mixed = config.service_classes is not None
        self.class_values: dict[str, Array] = {
            name: np.array([getattr(service, name) for service in self.classes], float)
            for name in ("rate_bps", "error_probability", "packet_bits")
        }
        self.demand = Demand.of(**self.class_values)
        self.worst_demand = self.demand.worst()
        self.csi_range = np.array([np.full(2, one.csi_accuracy, float) for one in self.classes])

        # A reported density is a count over the road's length, so Stage 1 is a table by count.
        density_per_m = np.arange(self.capacity + 1) / config.road_length_m
        with np.errstate(all="ignore"):
            self.stage1_hz: Array = stage1_bandwidth_hz(density_per_m, config, self.demand, self.csi_range.min())
        if not np.all((self.stage1_hz > 0) & (self.stage1_hz < np.inf)):
            raise InputError(
                "Stage 1 has no finite bandwidth: check the powers, path loss, road_length_m and max_density_per_m"
            )
        self.stage1_cap_sinr = self.cap_sinr(self.stage1_hz)

    def cap_sinr(self, bandwidth_hz: Real) -> Array:
        """(C, N): the SINR that each class needs to keep to the latency cap, at N bandwidths."""
        needed: Array = radio.sinr_for(self.config.latency_cap_s, bandwidth_hz, self.demand.take(np.s_[:, None]))[0]
        return needed

    def reported_range_m(self) -> tuple[float, float]:
        """The least and the greatest position that can be reported."""
        config = self.config
        low, high = -config.position_delay_s * float(radio.speed_mps(0.0, config)), config.road_length_m
        if self.replay is not None:
            low, high = self.replay.earlier_m.min(initial=0.0), self.replay.earlier_m.max(initial=high)
        return low - NOISE_LIMIT * config.position_noise_m, high + NOISE_LIMIT * config.position_noise_m


def task_of(env: Any) -> Task:
    """The task of one of our environments, inside any wrappers or vector environment of Gymnasium or SB3."""
    inner = getattr(env, "unwrapped", env)
    task = getattr(inner, "task", None)
    if isinstance(task, Task):
        return task
    if hasattr(inner, "get_attr"):
        try:
            config = inner.get_attr("config")[0]
        except AttributeError:
            config = None
        if isinstance(config, TaskConfig):
            return Task(config)
    raise InputError(f"{env!r:.80} is not a v2i-gym environment; make one with gym.make('V2I/Highway-v0')")


def _replay(config: TaskConfig) -> Replay | None:
    if config.trace is None:
        return None
    from v2i_gym.traces.load import load_replay  # It brings pandas.

    return load_replay(config, config.road_length_m, STEP_S, config.position_delay_s)


def _capacity(config: TaskConfig, replay: Replay | None) -> int:
    """The most vehicles that can be on the road at once, and at least 1."""
    if replay is not None:
        needed = capacity = int(np.diff(replay.start).max())
        source = "the trace"
    else:
        needed = round((config.density_per_m or 0.0) * config.road_length_m)
        source = f"density_per_m={config.density_per_m}"
        full = max(math.floor(config.max_density_per_m * config.road_length_m + 1e-9), needed)
        capacity = needed if config.traffic == "snapshot" else min(full, config.max_vehicles or full)
    if needed > (config.max_vehicles or needed):
        raise InputError(
            f"max_vehicles={config.max_vehicles} is too small: {source} puts {needed} vehicles on the road at once; "
            f"set max_vehicles={needed} or leave it out"
        )
    return max(capacity, 1)
