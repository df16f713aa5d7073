"""Draws a time slot: beneath each vehicle its power, and its queue by age as the agent saw it."""

from typing import Any

import numpy as np
from PIL import ImageDraw

from v2i_gym.arrays import Array
from v2i_gym.rendering import canvas
from v2i_gym.rendering.canvas import AGENT, CLASS_COLOURS, FAINT, LEFT_PX, MUTED, OUTAGE, ROAD_PX, font
from v2i_gym.tasks.queues.config import QueuesParams

_POWER_PX, _QUEUE_PX, _DROP_PX = (178, 244), (300, 460), 288
DELIVERED = CLASS_COLOURS[1]


class QueuesRenderer:
    """Vehicles can stand too close for their queues, so each has a column of its own, in road order."""

    def __init__(self, params: QueuesParams) -> None:
        self._params = params
        self._background, draw = canvas.background(params.config.road_length_m, ROAD_PX - 20)
        canvas.base_station(draw)
        for percent in (0, 50, 100):
            canvas.gridline(draw, self._power_px(percent / 100), str(percent))
        for age in sorted({0, params.deadline_slots // 2, params.deadline_slots}):
            canvas.gridline(draw, self.age_px(age), f"{age * params.config.slot_s * 1e3:.3g}")
        draw.text((LEFT_PX - 10, _DROP_PX), "dropped", MUTED, font(12), "rm")
        canvas.axis_title(draw, _POWER_PX[0] - 10, "Power (% of the whole)")
        canvas.axis_title(draw, _DROP_PX - 14, "Packets by age (ms); a box is as wide as what is left of it")
        keys = [("waiting", AGENT), ("delivered in this time slot", DELIVERED), ("dropped", OUTAGE)]
        canvas.key(draw, LEFT_PX, canvas.SIZE_PX[1] - 14, keys)

    def _power_px(self, share: float) -> int:
        return round(_POWER_PX[1] + share * (_POWER_PX[0] - _POWER_PX[1]))

    def age_px(self, age: int) -> int:
        return round(_QUEUE_PX[1] + age / self._params.deadline_slots * (_QUEUE_PX[0] - _QUEUE_PX[1]))

    def column_px(self, vehicle: int, count: int) -> int:
        return canvas.column_px(vehicle + 0.5, count)

    def render(self, info: dict[str, Any]) -> Array:
        params, count = self._params, int(info["present"].sum())
        waiting = info["_waiting"]
        counts = f"{info['delivered'].sum()} delivered and {info['dropped'].sum()} dropped in this time slot"
        details = [
            canvas.counted(count, "vehicle"),
            canvas.counted(int(np.count_nonzero(waiting)), "packet") + " to serve",
        ]
        details.append(f"bandwidth {canvas.hertz(params.config.bandwidth_hz)}")
        image, draw = canvas.titled(
            self._background, counts if count else "Empty road", canvas.joined(details), bool(info["cost"])
        )
        half_px = max(min((canvas.RIGHT_PX - LEFT_PX) // max(count, 1) // 2 - 1, 8), 1)
        for vehicle in range(count):
            x_px = self.column_px(vehicle, count)
            road_px = canvas.column_px(info["position_m"][vehicle], params.config.road_length_m)
            draw.line([(road_px, ROAD_PX + 9), (x_px, ROAD_PX + 36)], FAINT)
            draw.rounded_rectangle((road_px - 4, ROAD_PX - 4, road_px + 4, ROAD_PX + 4), 2, CLASS_COLOURS[0], FAINT)
            draw.line([(x_px, _QUEUE_PX[0]), (x_px, _QUEUE_PX[1])], FAINT)
            if (top_px := self._power_px(info["power_w"][vehicle] / params.total_power_w)) < _POWER_PX[1]:
                draw.rectangle((x_px - half_px, top_px, x_px + half_px, _POWER_PX[1]), AGENT)
            self._draw_queue(
                draw, x_px, half_px, waiting[vehicle], info["delivered"][vehicle], info["dropped"][vehicle]
            )
        return np.array(image)

    def _draw_queue(
        self, draw: ImageDraw.ImageDraw, x_px: int, half_px: int, waiting: Array, delivered: int, dropped: int
    ) -> None:
        for place, age in enumerate(np.flatnonzero(waiting)[::-1].tolist()):
            colour = DELIVERED if place < delivered else OUTAGE if dropped and place == 0 else AGENT
            width_px, bottom_px = round(half_px * float(waiting[age])), self.age_px(age) - 1
            draw.rectangle(
                (x_px - width_px, min(self.age_px(age + 1) + 1, bottom_px), x_px + width_px, bottom_px), colour
            )
        if dropped:
            for lean in (-4, 4):
                draw.line([(x_px - lean, _DROP_PX - 4), (x_px + lean, _DROP_PX + 4)], OUTAGE, 2)
