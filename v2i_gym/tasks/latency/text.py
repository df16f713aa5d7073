"""The words on a picture of a step whose largest latency counts."""

import math
from typing import Any

import numpy as np

from v2i_gym.rendering.canvas import counted, figure, hertz


def headline(info: dict[str, Any]) -> str:
    worst_s, optimal_s = info["max_latency_s"], info["optimal_latency_s"]
    if not info["present"].any():
        return "Empty road"
    if optimal_s == math.inf:
        return "Outage: no power allocation is feasible at this bandwidth"
    optimum = f"optimum's {figure(optimal_s * 1e3)} ms"
    if info["outage"]:
        return f"Outage for {np.isinf(info['latency_s']).sum()} of {info['present'].sum()}, against the {optimum}"
    return f"Largest latency {figure(worst_s * 1e3)} ms, {figure(worst_s / optimal_s)} times the {optimum}"


def details(info: dict[str, Any], deadline_s: float) -> list[str]:
    vehicles = counted(info["present"].sum(), "vehicle")
    return [vehicles, f"deadline {figure(deadline_s * 1e3)} ms", f"bandwidth {hertz(info['bandwidth_hz'])}"]
