"""What one cell adds to the traffic: each vehicle's service class, and the late, noisy report of its position."""

import numpy as np

from v2i_gym.arrays import Array
from v2i_gym.hashing import splitmix64
from v2i_gym.tasks.cell.config import CellParams
from v2i_gym.traffic.positions import Positions
from v2i_gym.traffic.reports import with_reports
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
        return with_reports(block, params.config.position_noise_m, np.random.default_rng([episode.key, made]))
    return block


def _demands(params: CellParams, vehicle: Array, key: int) -> dict[str, Array]:
    """Each vehicle's class and CSI accuracy. They are a hash of its id, so that they last without being stored."""
    bits = splitmix64(vehicle.astype(np.uint64), np.uint64(key))
    weights = np.add.accumulate([one.weight for one in params.classes])
    service_class = weights.searchsorted((bits >> np.uint64(32)) * (weights[-1] / 2**32), "right")
    low, high = params.csi_range[service_class].T
    return {"service_class": service_class, "csi_accuracy": low + (high - low) * (bits.astype(np.uint32) / 2**32)}
