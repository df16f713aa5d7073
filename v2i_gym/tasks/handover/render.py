"""The picture of the drive so far: each cell's true and measured gain, the serving cell, handovers and misses."""

import math
from typing import Any

import numpy as np
from PIL import ImageDraw

from v2i_gym.arrays import Array
from v2i_gym.rendering import canvas
from v2i_gym.rendering.canvas import INK, LEFT_PX, MUTED, OUTAGE, RIGHT_PX, ROAD_PX, cell_colour, font
from v2i_gym.solvers.handover import step_cost
from v2i_gym.tasks.handover.config import HandoverParams

_GAIN_PX, SERVING_PX, MISSED_PX = (160, 388), 414, 440


class HandoverRenderer:
    """Each cell has a colour. The axis spans the drive, from the first base station to the last."""

    def __init__(self, params: HandoverParams) -> None:
        self._params, config = params, params.config
        self._ends_m = params.channel.base_stations_m[[0, -1]]
        margin_db = 2 * config.shadowing_db + config.measurement_noise_db + 1
        second_strongest_db = np.sort(params.mean_db, axis=1)[:, -2]
        self._low_db = 10 * math.floor((second_strongest_db.min() - margin_db) / 10)
        self._high_db = 10 * math.ceil((params.mean_db.max() + margin_db) / 10)
        self.columns_px = [self.x_px(position_m) for position_m in params.position_m.tolist()]

        self._background, draw = canvas.background(self._ends_m[1], MISSED_PX + 14, start_m=self._ends_m[0])
        for cell, at_m in enumerate(params.channel.base_stations_m.tolist()):
            canvas.base_station(draw, self.x_px(at_m), cell_colour(cell))
        for gain_db in range(self._low_db, self._high_db + 1, 10 * math.ceil((self._high_db - self._low_db) / 90)):
            canvas.gridline(draw, self.y_px(gain_db), str(gain_db))
        canvas.gridline(draw, SERVING_PX, "serving")
        canvas.gridline(draw, MISSED_PX, "missed")
        canvas.axis_title(draw, _GAIN_PX[0] - 12, "Each cell's gain (dB): true as a line, measured as dots")
        y_px = canvas.SIZE_PX[1] - 12
        draw.text((LEFT_PX, y_px), "a colour for each cell", MUTED, font(12), "lm")
        canvas.key(draw, LEFT_PX + 140, y_px, [("handover", INK), ("missed deadline", OUTAGE)])

    def x_px(self, position_m: float) -> int:
        return canvas.column_px(position_m - self._ends_m[0], self._ends_m[1] - self._ends_m[0])

    def y_px(self, gain_db: float) -> int:
        """A gain that is off the scale lies at its end."""
        return round(float(np.interp(gain_db, [self._low_db, self._high_db], _GAIN_PX[::-1])))

    def render(self, info: dict[str, Any]) -> Array:
        params, so_far = self._params, slice(int(info["_position"]) + 1)
        serving, gain_db, columns_px = info["_serving"][so_far], info["_gain_db"][so_far], self.columns_px[so_far]
        handover = np.diff(serving) != 0
        missed = params.link.misses_deadline(gain_db)[np.arange(len(serving)), serving][1:]
        verdict = "misses the deadline" if info["missed_deadline"] else "meets the deadline"
        latency = "outage" if info["max_latency_s"] == math.inf else f"{canvas.figure(info['max_latency_s'] * 1e3)} ms"
        details = [
            canvas.counted(int(handover.sum()), "handover"),
            canvas.counted(int(missed.sum()), "missed deadline"),
            f"{step_cost(missed, handover, params.handover_cost).sum():.1f} steps without service",
        ]
        headline = f"Cell {info['serving_cell']} serves, and {verdict}: {latency}"
        image, draw = canvas.titled(self._background, headline, canvas.joined(details), bool(info["missed_deadline"]))

        self._draw_gains(draw, columns_px, gain_db, info["_measured_db"][so_far])
        for step, cell in enumerate(serving[1:].tolist()):
            left_px, right_px = columns_px[step : step + 2]
            draw.rectangle((left_px, SERVING_PX - 5, right_px, SERVING_PX + 5), cell_colour(cell))
            if missed[step]:
                draw.rectangle((left_px, MISSED_PX - 5, right_px, MISSED_PX + 5), OUTAGE)
        for step in np.flatnonzero(handover).tolist():
            draw.rectangle((columns_px[step], SERVING_PX - 11, columns_px[step] + 1, SERVING_PX + 11), INK)
        cell, x_px = int(info["serving_cell"]), columns_px[-1]
        antenna = self.x_px(params.channel.base_stations_m[cell]), canvas.ANTENNA_PX
        draw.line([antenna, (x_px, ROAD_PX - 5)], cell_colour(cell))
        draw.rounded_rectangle((x_px - 6, ROAD_PX - 4, min(x_px + 6, RIGHT_PX + 6), ROAD_PX + 4), 2, INK)
        return np.array(image)

    def _draw_gains(self, draw: ImageDraw.ImageDraw, columns_px: list[int], gain_db: Array, measured_db: Array) -> None:
        for cell in range(gain_db.shape[1]):
            shown = np.flatnonzero(measured_db[:, cell] > self._low_db).tolist()
            for index in shown:
                x_px, y_px = columns_px[index], self.y_px(measured_db[index, cell])
                draw.rectangle((x_px, y_px, x_px + 1, y_px + 1), cell_colour(cell))
            draw.line(list(zip(columns_px, map(self.y_px, gain_db[:, cell].tolist()), strict=True)), cell_colour(cell))
