"""Draws a scene: the road, and beneath each vehicle its power and its latency."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.rendering.scene import Scene
from v2i_gym.task import Task

SIZE_PX = (560, 496)  # Multiples of 16, which video codecs need.
PAPER, INK, MUTED, FAINT = "#ffffff", "#111111", "#666666", "#e0e0e0"
AGENT, LATE, OUTAGE = "#5b97d3", "#eb9a35", "#c81e32"
CLASS_COLOURS = ("#3c4650", "#1b8a6b", "#b5367a", "#7a5cc4", "#8c6d1f")
COLOURS = (PAPER, INK, MUTED, FAINT, AGENT, LATE, OUTAGE, *CLASS_COLOURS)

_LEFT_PX, _RIGHT_PX = 62, 540
_ANTENNA_PX, _ROAD_PX = 62, 112
_POWER_PX, _LATENCY_PX = (168, 284), (332, 448)
_OUTAGE_PX = _LATENCY_PX[0] - 16


@cache
def font(size_px: int) -> Any:
    """Pillow's own font, the same on every machine. It has little beyond ASCII."""
    return ImageFont.load_default(size_px)


@dataclass(frozen=True)
class LogAxis:
    """Whole decades, from 10^low at the bottom to 10^high at the top."""

    low: int
    high: int
    top_px: int
    bottom_px: int

    @classmethod
    def around(cls, least: float, most: float, rows_px: tuple[int, int]) -> "LogAxis":
        return cls(math.floor(math.log10(least)), math.ceil(math.log10(most)), *rows_px)

    def y_px(self, value: float) -> int:
        """Where a value lies, or the nearer end if it is off the scale."""
        decade = math.log10(min(max(value, 10.0**self.low), 10.0**self.high))
        return round(self.bottom_px + (decade - self.low) / (self.high - self.low) * (self.top_px - self.bottom_px))


class Painter:
    """The axes follow from the task alone, so that frames compare across steps and across agents."""

    def __init__(self, task: Task) -> None:
        self._task = task
        count = np.arange(task.capacity + 1)
        equal_w = radio.total_power_w(task.stage1_hz, task.config) / np.maximum(count, 1)
        deadline_s = radio.deadline_s(count / task.config.road_length_m, task.config)
        # Service classes and a chosen bandwidth each spread the powers further.
        spread = 10 ** (task.mixed + task.chooses_bandwidth)
        self.power = LogAxis.around(equal_w.min() / 100 / spread, equal_w.max() * 5 * spread**0.5, _POWER_PX)
        self.latency = LogAxis.around(deadline_s.min() / 100, deadline_s.max() * 10, _LATENCY_PX)
        self._half_px = 2 if task.capacity <= 40 else 1
        self._background = self._paint_background()

    def x_px(self, position_m: float) -> int:
        return round(_LEFT_PX + position_m / self._task.config.road_length_m * (_RIGHT_PX - _LEFT_PX))

    def paint(self, scene: Scene) -> Array:
        """(height, width, 3), uint8."""
        image = self._background.copy()
        draw = ImageDraw.Draw(image)
        draw.text((12, 8), scene.headline, OUTAGE if np.isinf(scene.latency_s).any() else INK, font(16))
        draw.text((12, 31), scene.details, MUTED, font(13))
        columns_px = [self.x_px(position_m) for position_m in scene.position_m.tolist()]
        self._paint_vehicles(draw, columns_px, scene)

        # The tallest go first, so that a close neighbour hides no bar's end.
        for index in np.argsort(-scene.power_w).tolist():
            self._bar(draw, self.power, columns_px[index], scene.power_w[index], AGENT)
        for index in np.argsort(-scene.latency_s).tolist():
            latency_s = scene.latency_s[index]
            colour = OUTAGE if latency_s == math.inf else LATE if latency_s > scene.deadline_s else AGENT
            self._bar(draw, self.latency, columns_px[index], latency_s, colour)
        _dashes(draw, _LEFT_PX - 4, _RIGHT_PX + 4, self.latency.y_px(scene.deadline_s))
        if scene.optimum is not None:
            for axis, values in (self.power, scene.optimum.power_w), (self.latency, scene.optimum.latency_s):
                for x_px, value in zip(columns_px, values.tolist(), strict=True):
                    self._tick(draw, axis, x_px, value)
        return np.array(image)

    def _paint_vehicles(self, draw: ImageDraw.ImageDraw, columns_px: list[int], scene: Scene) -> None:
        for x_px in columns_px:
            draw.line([((_LEFT_PX + _RIGHT_PX) // 2, _ANTENNA_PX), (x_px, _ROAD_PX - 5)], FAINT)
        _base_station(draw)
        for x_px, service in zip(columns_px, scene.service.tolist(), strict=True):
            box = (x_px - self._half_px - 3, _ROAD_PX - 4, x_px + self._half_px + 3, _ROAD_PX + 4)
            draw.rounded_rectangle(box, 2, CLASS_COLOURS[service % len(CLASS_COLOURS)], FAINT)

    def _bar(self, draw: ImageDraw.ImageDraw, axis: LogAxis, x_px: int, value: float, colour: str) -> None:
        top_px = _OUTAGE_PX if value == math.inf else axis.y_px(value)
        draw.rectangle((x_px - self._half_px - 1, top_px - 1, x_px + self._half_px + 1, axis.bottom_px), PAPER)
        draw.rectangle((x_px - self._half_px, top_px, x_px + self._half_px, axis.bottom_px), colour)
        if value < math.inf:
            _arrow_if_off_scale(draw, axis, x_px, value, colour)

    def _tick(self, draw: ImageDraw.ImageDraw, axis: LogAxis, x_px: int, value: float) -> None:
        y_px = axis.y_px(value)
        draw.rectangle((x_px - self._half_px - 2, y_px - 1, x_px + self._half_px + 2, y_px), INK)
        _arrow_if_off_scale(draw, axis, x_px, value, INK)

    def _paint_background(self) -> Image.Image:
        image = Image.new("RGB", SIZE_PX, PAPER)
        draw = ImageDraw.Draw(image)
        draw.rectangle((_LEFT_PX - 6, _ROAD_PX - 9, _RIGHT_PX + 6, _ROAD_PX + 9), FAINT)
        draw.text((_LEFT_PX - 10, _ROAD_PX), "road", MUTED, font(12), "rm")
        draw.text(((_LEFT_PX + _RIGHT_PX) // 2 + 24, _ANTENNA_PX - 4), "base station", MUTED, font(12), "lm")
        for position_m in np.linspace(0, self._task.config.road_length_m, 5).tolist():
            draw.text((self.x_px(position_m), _LATENCY_PX[1] + 8), f"{position_m:g} m", MUTED, font(12), "mt")
        _grid(draw, self.power, 1.0)
        _grid(draw, self.latency, 1e3)
        _gridline(draw, _OUTAGE_PX, "outage")
        draw.text((12, _POWER_PX[0] - 12), "Power (W)", INK, font(13), "ls")
        draw.text((12, _OUTAGE_PX - 10), "Latency (ms)", INK, font(13), "ls")

        y_px = SIZE_PX[1] - 14
        x_px = _key(draw, _LEFT_PX, y_px, [("agent", AGENT), ("past the deadline", LATE), ("in outage", OUTAGE)])
        draw.rectangle((x_px, y_px - 1, x_px + 9, y_px), INK)
        draw.text((x_px + 14, y_px), "optimum", MUTED, font(12), "lm")
        _dashes(draw, x_px + 78, x_px + 98, y_px)
        draw.text((x_px + 102, y_px), "deadline", MUTED, font(12), "lm")
        # With more classes than colours a key would mislead.
        if 1 < len(self._task.classes) <= len(CLASS_COLOURS):
            names = [service.name[:10] or f"class {index}" for index, service in enumerate(self._task.classes)]
            _key(draw, _LEFT_PX, _ROAD_PX + 20, list(zip(names, CLASS_COLOURS, strict=False)))
        return image


def _base_station(draw: ImageDraw.ImageDraw) -> None:
    x_px = (_LEFT_PX + _RIGHT_PX) // 2
    draw.polygon([(x_px, _ANTENNA_PX), (x_px - 6, _ANTENNA_PX + 28), (x_px + 6, _ANTENNA_PX + 28)], MUTED)
    draw.rectangle((x_px - 7, _ANTENNA_PX - 5, x_px + 7, _ANTENNA_PX + 4), INK)


def _arrow_if_off_scale(draw: ImageDraw.ImageDraw, axis: LogAxis, x_px: int, value: float, colour: str) -> None:
    if not 10.0**axis.low <= value <= 10.0**axis.high:
        y_px, outwards = (axis.top_px, -1) if value > 10.0**axis.high else (axis.bottom_px, 1)
        draw.polygon([(x_px - 4, y_px), (x_px + 4, y_px), (x_px, y_px + 6 * outwards)], colour)


def _dashes(draw: ImageDraw.ImageDraw, left_px: int, right_px: int, y_px: int) -> None:
    for x_px in range(left_px, right_px, 7):
        draw.line([(x_px, y_px), (x_px + 3, y_px)], OUTAGE)


def _grid(draw: ImageDraw.ImageDraw, axis: LogAxis, scale: float) -> None:
    for decade in range(axis.low, axis.high + 1, math.ceil((axis.high - axis.low) / 8)):
        _gridline(draw, axis.y_px(10.0**decade), f"{10.0**decade * scale:g}")


def _gridline(draw: ImageDraw.ImageDraw, y_px: int, label: str) -> None:
    draw.line([(_LEFT_PX - 6, y_px), (_RIGHT_PX + 6, y_px)], FAINT)
    draw.text((_LEFT_PX - 10, y_px), label, MUTED, font(12), "rm")


def _key(draw: ImageDraw.ImageDraw, x_px: int, y_px: int, entries: list[tuple[str, str]]) -> int:
    """A row of named colours. Returns where it ends."""
    for name, colour in entries:
        draw.rectangle((x_px, y_px - 4, x_px + 8, y_px + 4), colour)
        draw.text((x_px + 13, y_px), name, MUTED, font(12), "lm")
        x_px += 28 + round(draw.textlength(name, font(12)))
    return x_px
