"""What each vehicle asks for, and what the base station is told of its position."""

from typing import TYPE_CHECKING

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array, RaggedBatch
from v2i_gym.tasks.cell.settings import CellConfig
from v2i_gym.traffic.positions import Positions
from v2i_gym.traffic.source import Episode, Traffic

if TYPE_CHECKING:
    from v2i_gym.tasks.cell.task import Cell

NOISE_LIMIT = 5.0  # Position noise is cut off at this many standard deviations, so that observations have bounds.


def columns(task: "Cell") -> dict[str, type]:
    """The tables of `next_block`, and their types."""
    stale: dict[str, type] = {"reported_m": np.float64} if task.stale else {}
    mixed: dict[str, type] = {"service": np.intp, "csi_accuracy": np.float64} if task.mixed else {}
    return {"position_m": np.float64, **stale, **mixed}


def next_block(task: "Cell", episode: Episode) -> Positions:
    """The episode's next steps, with each road's vehicles in slot order."""
    made, block = episode.made, episode.next_block()
    vehicle = block.tables.pop("vehicle")
    if task.mixed:
        block.tables.update(_demands(task, vehicle, episode.key))
    return _reported(task, block, np.random.default_rng([episode.key, made])) if task.stale else block


def reported_range_m(config: CellConfig, traffic: Traffic) -> tuple[float, float]:
    """The least and the greatest position that can be reported."""
    low, high = -config.position_delay_s * float(radio.speed_mps(0.0, config)), config.road_length_m
    if traffic.replay is not None:
        low, high = traffic.replay.earlier_m.min(initial=0.0), traffic.replay.earlier_m.max(initial=high)
    return low - NOISE_LIMIT * config.position_noise_m, high + NOISE_LIMIT * config.position_noise_m


def _demands(task: "Cell", vehicle: Array, key: int) -> dict[str, Array]:
    """Each vehicle's class and CSI accuracy: a hash of its identity, so that they last without a record."""
    bits = _splitmix64(vehicle.astype(np.uint64), key)
    weights = np.add.accumulate([service.weight for service in task.classes])
    service = weights.searchsorted((bits >> np.uint64(32)) * (weights[-1] / 2**32), "right")
    low, high = task.csi_range[service].T
    return {"service": service, "csi_accuracy": low + (high - low) * (bits.astype(np.uint32) / 2**32)}


def _reported(task: "Cell", block: Positions, rng: np.random.Generator) -> Positions:
    """The block with late, noisy positions, and its slots in their order: the true order would be a leak."""
    roads = RaggedBatch(block.counts, task.slots)
    vehicles = block.vehicles(roads)
    noise = rng.standard_normal(len(vehicles["position_m"]))
    noise_m = noise.clip(-NOISE_LIMIT, NOISE_LIMIT) * task.config.position_noise_m
    vehicles["reported_m"] = reported_m = vehicles["position_m"] - block.lag_m + noise_m
    span_m = 1 + 2 * np.abs(reported_m).max(initial=0.0)
    order = (roads.broadcast(np.arange(len(roads.count)) * span_m) + reported_m).argsort(kind="stable")
    return Positions(roads.start, roads.count, 0.0, {name: values.take(order) for name, values in vehicles.items()})


def _splitmix64(index: Array, seed: int) -> Array:
    """Output number `index` of the SplitMix64 generator (Steele, Lea and Flood, 2014)."""
    bits = index * np.uint64(0x9E3779B97F4A7C15) + np.uint64(seed)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return bits
