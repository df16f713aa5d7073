"""Draws a time slot as on Scheduling, and with it each beam's share of the power."""

from typing import Any

import numpy as np
from PIL import ImageDraw

from v2i_gym.rendering import canvas
from v2i_gym.tasks.joint_scheduling.config import JointSchedulingParams
from v2i_gym.tasks.scheduling.render import SchedulingRenderer, colour_of_packet

WIDEST_BEAM_PX = 40


class JointSchedulingRenderer(SchedulingRenderer):
    """A beam is as wide as its share of the power, which also has a panel of its own."""

    POWER_PX, SINR_PX, PACKET_PX = (186, 230), (266, 346), (386, 460)

    def __init__(self, params: JointSchedulingParams) -> None:
        super().__init__(params)
        self._tx_power_w = params.tx_power_w
        draw = ImageDraw.Draw(self._background)
        for percent in 0, 50, 100:
            canvas.gridline(draw, self._power_px(percent / 100), str(percent))
        title = f"Power (% of {params.config.tx_power_dbm:g} dBm), which is also the width of a beam"
        canvas.axis_title(draw, self.POWER_PX[0] - 12, title)

    def _power_px(self, share: float) -> int:
        return round(float(np.interp(share, (0, 1), self.POWER_PX[::-1])))

    def _share(self, vehicle: int, info: dict[str, Any]) -> float:
        return float(info["radiated_power_w"][vehicle] / self._tx_power_w)

    def _beam_half_px(self, vehicle: int, info: dict[str, Any]) -> int:
        return round(self._share(vehicle, info) * WIDEST_BEAM_PX / 2)

    def _draw_vehicle(self, draw: ImageDraw.ImageDraw, vehicle: int, column_px: int, info: dict[str, Any]) -> None:
        super()._draw_vehicle(draw, vehicle, column_px, info)
        if info["served"][vehicle]:
            top_px = self._power_px(self._share(vehicle, info))
            bar = column_px - self._half_px, top_px, column_px + self._half_px, self.POWER_PX[1]
            draw.rectangle(bar, colour_of_packet(vehicle, info))
