"""The picture of a step: the road, and beneath each vehicle its power and its latency."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.rendering import canvas
from v2i_gym.rendering.canvas import (
    AGENT,
    CLASS_COLOURS,
    FAINT,
    INK,
    LATE,
    LEFT_PX,
    MUTED,
    OUTAGE,
    RIGHT_PX,
    LogAxis,
)
from v2i_gym.solvers.allocate import Plan, plan_for
from v2i_gym.tasks.cell.config import CellParams
from v2i_gym.tasks.latency.text import details, headline

_POWER_PX, _LATENCY_PX = (168, 284), (332, 448)
_OUTAGE_PX = _LATENCY_PX[0] - 16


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
    position_m = info["position_m"][present].clip(0, config.road_length_m)  # Rounding can pass the road's end.
    gain_db = info["gain_db"][present] if "gain_db" in info else params.channel.mean_db(position_m)[0]
    in_class = [info[name][present][:, None] == values for name, values in params.class_values.items()]
    service = np.all(in_class, axis=0).argmax(axis=1)
    plan = plan_for(params.latency_model, gain_db, info["csi_accuracy"][present], service, float(info["bandwidth_hz"]))
    deadline_s = float(radio.deadline_s(info["density_per_m"], config))
    return Scene(
        position_m=position_m,
        service=service,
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
        parts[-1] += f" ({canvas.figure(info['bandwidth_hz'] / stage1_hz)} B*)"
        parts.append(f"cost {canvas.figure(info['cost'])} ms")
    return canvas.joined(parts)


class CellRenderer:
    """The axes follow from the task alone, so that frames compare across steps and across agents."""

    def __init__(self, params: CellParams) -> None:
        self._params = params
        count = np.arange(params.traffic.capacity + 1)
        equal_w = radio.total_power_w(params.planned_hz, params.config) / np.maximum(count, 1)
        deadline_s = radio.deadline_s(count / params.config.road_length_m, params.config)
        # Service classes and a chosen bandwidth each spread the powers further.
        spread = 10 ** (params.config.has_service_classes + params.config.chooses_bandwidth)
        self.power = LogAxis.around(equal_w.min() / 100 / spread, equal_w.max() * 5 * spread**0.5, _POWER_PX)
        self.latency = LogAxis.around(deadline_s.min() / 100, deadline_s.max() * 10, _LATENCY_PX)
        self._half_px = 2 if params.traffic.capacity <= 40 else 1
        self._background = self._draw_background()

    def x_px(self, position_m: float) -> int:
        return canvas.column_px(position_m, self._params.config.road_length_m)

    def render(self, info: dict[str, Any]) -> Array:
        scene = scene_of(self._params, info)
        image, draw = canvas.titled(self._background, scene.headline, scene.details, bool(info["outage"]))
        columns_px = [self.x_px(position_m) for position_m in scene.position_m.tolist()]
        self._draw_vehicles(draw, columns_px, scene)

        # The tallest go first, so that a close neighbour hides no bar's end.
        for index in np.argsort(-scene.power_w).tolist():
            self._bar(draw, self.power, columns_px[index], scene.power_w[index], AGENT)
        for index in np.argsort(-scene.latency_s).tolist():
            latency_s = scene.latency_s[index]
            colour = OUTAGE if latency_s == math.inf else LATE if latency_s > scene.deadline_s else AGENT
            self._bar(draw, self.latency, columns_px[index], latency_s, colour)
        canvas.dashes(draw, LEFT_PX - 4, RIGHT_PX + 4, self.latency.y_px(scene.deadline_s))
        if scene.optimum is not None:
            for axis, values in (self.power, scene.optimum.power_w), (self.latency, scene.optimum.latency_s):
                for x_px, value in zip(columns_px, values.tolist(), strict=True):
                    self._tick(draw, axis, x_px, value)
        return np.array(image)

    def _draw_vehicles(self, draw: ImageDraw.ImageDraw, columns_px: list[int], scene: Scene) -> None:
        for x_px in columns_px:
            draw.line([((LEFT_PX + RIGHT_PX) // 2, canvas.ANTENNA_PX), (x_px, canvas.ROAD_PX - 5)], FAINT)
        canvas.base_station(draw)
        for x_px, service in zip(columns_px, scene.service.tolist(), strict=True):
            box = (x_px - self._half_px - 3, canvas.ROAD_PX - 4, x_px + self._half_px + 3, canvas.ROAD_PX + 4)
            draw.rounded_rectangle(box, 2, CLASS_COLOURS[service % len(CLASS_COLOURS)], FAINT)

    def _bar(self, draw: ImageDraw.ImageDraw, axis: LogAxis, x_px: int, value: float, colour: str) -> None:
        top_px = _OUTAGE_PX if value == math.inf else axis.y_px(value)
        draw.rectangle((x_px - self._half_px - 1, top_px - 1, x_px + self._half_px + 1, axis.bottom_px), canvas.PAPER)
        draw.rectangle((x_px - self._half_px, top_px, x_px + self._half_px, axis.bottom_px), colour)
        if value < math.inf:
            canvas.arrow_if_off_scale(draw, axis, x_px, value, colour)

    def _tick(self, draw: ImageDraw.ImageDraw, axis: LogAxis, x_px: int, value: float) -> None:
        y_px = axis.y_px(value)
        draw.rectangle((x_px - self._half_px - 2, y_px - 1, x_px + self._half_px + 2, y_px), INK)
        canvas.arrow_if_off_scale(draw, axis, x_px, value, INK)

    def _draw_background(self) -> Image.Image:
        image, draw = canvas.background(self._params.config.road_length_m, _LATENCY_PX[1] + 8)
        draw.text(((LEFT_PX + RIGHT_PX) // 2 + 24, canvas.ANTENNA_PX - 4), "base station", MUTED, canvas.font(12), "lm")
        canvas.grid(draw, self.power, 1.0)
        canvas.grid(draw, self.latency, 1e3)
        canvas.gridline(draw, _OUTAGE_PX, "outage")
        canvas.axis_title(draw, _POWER_PX[0] - 12, "Power p (W)")
        canvas.axis_title(draw, _OUTAGE_PX - 10, "Latency (ms)")

        y_px = canvas.SIZE_PX[1] - 14
        x_px = canvas.key(draw, LEFT_PX, y_px, [("agent", AGENT), ("past the deadline", LATE), ("in outage", OUTAGE)])
        canvas.optimum_key(draw, x_px, y_px)
        # With more classes than colours a key would mislead.
        if 1 < len(self._params.classes) <= len(CLASS_COLOURS):
            names = [service.name[:10] or f"class {index}" for index, service in enumerate(self._params.classes)]
            canvas.key(draw, LEFT_PX, canvas.ROAD_PX + 20, list(zip(names, CLASS_COLOURS, strict=False)))
        return image
