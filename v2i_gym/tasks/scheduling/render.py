"""Draws a time slot: the beams above the road, and beneath each vehicle its SINR and the fate of its packet."""

from typing import Any, Protocol

import numpy as np
from PIL import ImageDraw

from v2i_gym.arrays import Array
from v2i_gym.radio.position_beams import Downlink
from v2i_gym.rendering import canvas
from v2i_gym.rendering.canvas import AGENT, ANTENNA_PX, CLASS_COLOURS, FAINT, INK, LATE, LEFT_PX, OUTAGE, ROAD_PX
from v2i_gym.settings.config import TaskConfig

_SINR_DB = (-10, 40)
WAITS, DELIVERED, FAILED, DROPPED = AGENT, CLASS_COLOURS[1], LATE, OUTAGE


class Drawn(Protocol):
    """What the picture needs of the parameters of either scheduling task."""

    @property
    def config(self) -> TaskConfig: ...
    @property
    def link(self) -> Downlink: ...
    @property
    def slots(self) -> int: ...
    @property
    def deadline_slots(self) -> int: ...


class SchedulingRenderer:
    """Vehicles can stand too close for their bars, so each has a column of its own, in the order of the slots."""

    SINR_PX, PACKET_PX = (186, 306), (350, 456)  # The top and the bottom of each panel.

    def __init__(self, params: Drawn) -> None:
        self._params = params
        self._half_px = max(min((canvas.RIGHT_PX - LEFT_PX) // params.slots // 2 - 1, 10), 1)
        self._background, draw = canvas.background(params.config.road_length_m, ROAD_PX + 12)
        for sinr_db in range(_SINR_DB[0], _SINR_DB[1] + 1, 10):
            canvas.gridline(draw, self._sinr_px(10 ** (sinr_db / 10)), str(sinr_db))
        for slots_left in sorted({1, (params.deadline_slots + 1) // 2, params.deadline_slots}):
            canvas.gridline(draw, self._packet_px(slots_left), str(slots_left))
        canvas.axis_title(draw, self.SINR_PX[0] - 12, "SINR (dB); at the dashes, half of the packets fail")
        canvas.axis_title(draw, self.PACKET_PX[0] - 16, "Packets, by the time slots that they have left")
        keys = [("waits", WAITS), ("delivered", DELIVERED), ("failed, and stays", FAILED), ("dropped", DROPPED)]
        canvas.key(draw, LEFT_PX, canvas.SIZE_PX[1] - 14, keys)

    def _sinr_px(self, sinr: float) -> int:
        sinr_db = 10 * np.log10(max(sinr, 1e-30))
        return round(float(np.interp(sinr_db, _SINR_DB, self.SINR_PX[::-1])))

    def _packet_px(self, slots_left: int) -> int:
        """A packet sinks as its time runs out."""
        return round(float(np.interp(slots_left, (1, max(self._params.deadline_slots, 2)), self.PACKET_PX[::-1])))

    def render(self, info: dict[str, Any]) -> Array:
        link = self._params.link
        vehicles = int(info["present"].sum()) if "present" in info else self._params.slots
        counts = {name: int(info[name].sum()) for name in ("served", "delivered", "dropped", "_waiting")}
        headline = f"{counts['served']} served, {counts['delivered']} delivered and {counts['dropped']} dropped"
        details = [
            canvas.counted(vehicles, "vehicle"),
            canvas.counted(counts["_waiting"], "packet") + " to serve",
            f"{link.antennas} antennas",
        ]
        image, draw = canvas.titled(self._background, headline, canvas.joined(details), bool(info["cost"]))
        for vehicle in range(vehicles):
            self._draw_vehicle(draw, vehicle, canvas.column_px(vehicle + 0.5, vehicles), info)
        canvas.base_station(draw)
        shannon_sinr = np.expm1(min(link.nats / link.symbols, 100))
        canvas.dashes(draw, LEFT_PX - 6, canvas.RIGHT_PX + 6, self._sinr_px(shannon_sinr))
        return np.array(image)

    def _beam_half_px(self, vehicle: int, info: dict[str, Any]) -> int:
        return 5

    def _draw_vehicle(self, draw: ImageDraw.ImageDraw, vehicle: int, column_px: int, info: dict[str, Any]) -> None:
        road_px = canvas.column_px(info["position_m"][vehicle], self._params.config.road_length_m)
        left_px, right_px = column_px - self._half_px, column_px + self._half_px
        colour = colour_of_packet(vehicle, info)
        draw.line([(road_px, ROAD_PX + 28), (column_px, ROAD_PX + 46)], FAINT)
        draw.line([(column_px, self.PACKET_PX[0]), (column_px, self.PACKET_PX[1])], FAINT)
        if info["served"][vehicle]:
            antenna = canvas.column_px(1, 2), ANTENNA_PX
            half_px = self._beam_half_px(vehicle, info)
            draw.polygon([antenna, (road_px - half_px, ROAD_PX - 7), (road_px + half_px, ROAD_PX - 7)], colour, colour)
            draw.rectangle((left_px, self._sinr_px(info["sinr"][vehicle]), right_px, self.SINR_PX[1]), colour)
        if info["_waiting"][vehicle]:
            packet_px = self._packet_px(info["_slots_left"][vehicle])
            draw.rectangle((left_px, packet_px - 7, right_px, packet_px + 7), colour)
        body = colour if info["_waiting"][vehicle] else INK
        draw.rounded_rectangle((road_px - 4, ROAD_PX - 4, road_px + 4, ROAD_PX + 4), 2, body, FAINT)


def colour_of_packet(vehicle: int, info: dict[str, Any]) -> str:
    if info["dropped"][vehicle]:
        return DROPPED
    if info["delivered"][vehicle]:
        return DELIVERED
    return FAILED if info["served"][vehicle] else WAITS
