"""What one cell adds to the traffic: each vehicle's service class, and the late, noisy report of its position."""

import numpy as np

from v2i_gym.arrays import Array, RaggedBatch
from v2i_gym.tasks.cell.config import NOISE_LIMIT, CellParams
from v2i_gym.traffic.positions import Positions
from v2i_gym.traffic.source import Episode


def columns(params: CellParams) -> dict[str, type]:
    """The tables of `next_block`, and their types."""
    config = params.config
    reports: dict[str, type] = {"reported_m": np.float64} if config.has_stale_reports else {}
    demands: dict[str, type] = {"service_class": np.intp, "csi_accuracy": np.float64}
    return {"position_m": np.float64} | reports | (demands if config.has_service_classes else {})


def next_block(params: CellParams, episode: Episode) -> Positions:
    """The episode's next steps, with each road's vehicles in slot order."""
    made, block = episode.made, episode.next_block()
    vehicle = block.tables.pop("vehicle")
    if params.config.has_service_classes:
        block.tables.update(_demands(params, vehicle, episode.key))
    if params.config.has_stale_reports:
        return _with_reports(params, block, np.random.default_rng([episode.key, made]))
    return block


def _demands(params: CellParams, vehicle: Array, key: int) -> dict[str, Array]:
    """Each vehicle's class and CSI accuracy. They are a hash of its id, so that they last without being stored."""
    bits = _splitmix64(vehicle.astype(np.uint64), key)
    weights = np.add.accumulate([one.weight for one in params.classes])
    service_class = weights.searchsorted((bits >> np.uint64(32)) * (weights[-1] / 2**32), "right")
    low, high = params.csi_range[service_class].T
    return {"service_class": service_class, "csi_accuracy": low + (high - low) * (bits.astype(np.uint32) / 2**32)}


def _with_reports(params: CellParams, block: Positions, rng: np.random.Generator) -> Positions:
    """The block with late, noisy positions. The slots follow their order, since the true order would be a leak."""
    roads = RaggedBatch(block.counts, params.slots)
    vehicles = block.vehicles(roads)
    noise = rng.standard_normal(len(vehicles["position_m"]))
    noise_m = noise.clip(-NOISE_LIMIT, NOISE_LIMIT) * params.config.position_noise_m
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
