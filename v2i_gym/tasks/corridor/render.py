"""Draws a step: who serves whom, each cell's power beside the optimum's, and each vehicle's latency."""

from typing import Any

import numpy as np
from PIL import Image, ImageDraw

from v2i_gym import radio
from v2i_gym.arrays import Array
from v2i_gym.rendering import canvas
from v2i_gym.rendering.canvas import FAINT, INK, LEFT_PX, MUTED, OUTAGE, RIGHT_PX, ROAD_PX, font
from v2i_gym.tasks.corridor.config import CorridorParams
from v2i_gym.tasks.corridor.metrics import optimal_power_fractions
from v2i_gym.tasks.latency.text import details, headline

_POWER_PX, _LATENCY_PX = (168, 284), (332, 448)


class CorridorRenderer:
    """A cell has a colour, which its vehicles and its bars share."""

    def __init__(self, params: CorridorParams) -> None:
        self._params = params
        deadline_s = radio.deadline_s(np.array([0, params.cell_slots / params.config.road_length_m]), params.config)
        self.latency = canvas.LogAxis.around(deadline_s.min() / 5, deadline_s.max() * 2, _LATENCY_PX)
        self.base_stations_px = [self.x_px(at_m) for at_m in params.channel.base_stations_m.tolist()]
        self._half_px = max(min((RIGHT_PX - LEFT_PX) // params.config.cells // 4, 22), 2)
        self._background = self._draw_background()

    def x_px(self, position_m: float) -> int:
        return canvas.column_px(position_m, self._params.traffic.length_m)

    def power_px(self, fraction: float) -> int:
        return round(_POWER_PX[1] + fraction * (_POWER_PX[0] - _POWER_PX[1]))

    def render(self, info: dict[str, Any]) -> Array:
        params, present = self._params, info["present"]
        deadline_s = float(radio.deadline_s(info["density_per_m"], params.config))
        text = canvas.joined(details(info, deadline_s))
        image, draw = canvas.titled(self._background, headline(info), text, bool(info["outage"]))
        columns_px = [self.x_px(position_m) for position_m in info["position_m"][present].tolist()]
        serving = present.nonzero()[0].tolist()
        for x_px, cell in zip(columns_px, serving, strict=True):
            draw.line([(self.base_stations_px[cell], canvas.ANTENNA_PX), (x_px, ROAD_PX - 5)], FAINT)
        for cell, at_px in enumerate(self.base_stations_px):
            canvas.base_station(draw, at_px, canvas.cell_colour(cell))
        for x_px, cell, latency_s in zip(columns_px, serving, info["latency_s"][present].tolist(), strict=True):
            draw.rectangle((x_px - 1, ROAD_PX - 5, x_px + 1, ROAD_PX + 5), canvas.cell_colour(cell))
            colour, y_px = OUTAGE if latency_s == np.inf else canvas.cell_colour(cell), self.latency.y_px(latency_s)
            draw.ellipse((x_px - 2, y_px - 2, x_px + 2, y_px + 2), colour)
            canvas.arrow_if_off_scale(draw, self.latency, x_px, latency_s, colour)
        canvas.dashes(draw, LEFT_PX - 4, RIGHT_PX + 4, self.latency.y_px(deadline_s))
        if 0 < info["optimal_latency_s"] < np.inf:
            y_px = self.latency.y_px(info["optimal_latency_s"])
            draw.line([(LEFT_PX - 4, y_px), (RIGHT_PX + 4, y_px)], INK)
        self._draw_powers(draw, info)
        return np.array(image)

    def _draw_powers(self, draw: ImageDraw.ImageDraw, info: dict[str, Any]) -> None:
        used = info["power_w"].sum(axis=1) / radio.total_power_w(info["bandwidth_hz"], self._params.config)
        optimal = optimal_power_fractions(self._params, info).tolist()
        for cell, (x_px, best) in enumerate(zip(self.base_stations_px, optimal, strict=True)):
            left_px, right_px = x_px - self._half_px, x_px + self._half_px
            draw.rectangle((left_px, self.power_px(used[cell]), right_px, _POWER_PX[1]), canvas.cell_colour(cell))
            draw.rectangle((left_px - 3, self.power_px(best) - 1, right_px + 3, self.power_px(best)), INK)

    def _draw_background(self) -> Image.Image:
        image, draw = canvas.background(self._params.traffic.length_m, _LATENCY_PX[1] + 8)
        for percent in (0, 50, 100):
            canvas.gridline(draw, self.power_px(percent / 100), str(percent))
        canvas.grid(draw, self.latency, 1e3)
        canvas.axis_title(draw, _POWER_PX[0] - 12, "Each cell's power (% of its budget)")
        canvas.axis_title(draw, _LATENCY_PX[0] - 14, "Each vehicle's latency (ms)")
        y_px = canvas.SIZE_PX[1] - 14
        draw.text((LEFT_PX, y_px), "a colour for each cell", MUTED, font(12), "lm")
        canvas.optimum_key(draw, canvas.key(draw, LEFT_PX + 140, y_px, [("in outage", OUTAGE)]), y_px)
        return image
