"""What a frame says about a step, in numbers and words."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.rendering.canvas import figure, joined
from v2i_gym.settings.scenario import DEMAND_KEYS
from v2i_gym.solvers.allocate import Plan, allocate
from v2i_gym.tasks.cell.config import CellParams
from v2i_gym.tasks.latency_text import details, headline


@dataclass(frozen=True, eq=False)
class Scene:
    """A step. The arrays have an entry for each vehicle that is present."""

    position_m: Array
    service: Array
    power_w: Array
    latency_s: Array
    optimum: Plan | None
    """For the true positions, at the bandwidth in force; None where no allocation is feasible."""
    deadline_s: float
    headline: str
    details: str


def scene_of(params: CellParams, info: dict[str, Any]) -> Scene:
    """The scene of the step that `info` describes."""
    config, present = params.config, info["present"]
    # Rounding can carry a vehicle a hair past the road's end, which `allocate` would refuse.
    position_m = info["position_m"][present].clip(0, config.road_length_m)
    demands = {name: info[name][present] for name in DEMAND_KEYS}
    gain_db = info["gain_db"][present] if "gain_db" in info else None
    plan = allocate(position_m, config, bandwidth_hz=info["bandwidth_hz"], gain_db=gain_db, **demands)
    in_class = [demands[name][:, None] == values for name, values in params.class_values.items()]
    deadline_s = float(radio.deadline_s(info["density_per_m"], config))
    return Scene(
        position_m=position_m,
        service=np.all(in_class, axis=0).argmax(axis=1),
        power_w=info["power_w"][present],
        latency_s=info["latency_s"][present],
        optimum=plan if plan.max_latency_s < math.inf else None,
        deadline_s=deadline_s,
        headline=headline(info),
        details=_details(params, info, deadline_s),
    )


def _details(params: CellParams, info: dict[str, Any], deadline_s: float) -> str:
    parts = details(info, deadline_s)
    if params.config.chooses_bandwidth:
        stage1_hz = params.planned_hz[round(info["density_per_m"] * params.config.road_length_m)]
        parts[-1] += f" ({figure(info['bandwidth_hz'] / stage1_hz)} B*)"
        parts.append(f"cost {figure(info['cost'])} ms")
    return joined(parts)
