"""The colours, axes and marks that all pictures share."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any

from PIL import Image, ImageDraw, ImageFont

SIZE_PX = (560, 496)  # Multiples of 16, which video codecs need.
PAPER, INK, MUTED, FAINT = "#ffffff", "#111111", "#666666", "#e0e0e0"
AGENT, LATE, OUTAGE = "#5b97d3", "#eb9a35", "#c81e32"
CLASS_COLOURS = ("#3c4650", "#1b8a6b", "#b5367a", "#7a5cc4", "#8c6d1f")
COLOURS = (PAPER, INK, MUTED, FAINT, AGENT, LATE, OUTAGE, *CLASS_COLOURS)

LEFT_PX, RIGHT_PX = 62, 540
ANTENNA_PX, ROAD_PX = 62, 112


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


def figure(value: float) -> str:
    """Three significant digits, with no exponent in the everyday range."""
    return f"{value:.0f}" if 99.95 <= value < 1e6 else f"{value:#.3g}"


def hertz(bandwidth_hz: float) -> str:
    return f"{figure(bandwidth_hz / 1e3)} kHz" if bandwidth_hz < 1e6 else f"{figure(bandwidth_hz / 1e6)} MHz"


def counted(count: int, thing: str) -> str:
    return f"1 {thing}" if count == 1 else f"{count} {thing}s"


def joined(details: list[str]) -> str:
    return "   |   ".join(details)


def titled(
    background: Image.Image, headline: str, details: str, alarm: bool
) -> tuple[Image.Image, ImageDraw.ImageDraw]:
    """A copy of the background with a step's two lines of text, and a pen for it."""
    image = background.copy()
    draw = ImageDraw.Draw(image)
    draw.text((12, 8), headline, OUTAGE if alarm else INK, font(16))
    draw.text((12, 31), details, MUTED, font(13))
    return image, draw


def column_px(position_m: float, length_m: float) -> int:
    return round(LEFT_PX + position_m / length_m * (RIGHT_PX - LEFT_PX))


def background(end_m: float, labels_px: int, start_m: float = 0.0) -> tuple[Image.Image, ImageDraw.ImageDraw]:
    """A new picture with the road, and a row of its positions at the height `labels_px`; and a pen for it."""
    image = Image.new("RGB", SIZE_PX, PAPER)
    draw = ImageDraw.Draw(image)
    draw.rectangle((LEFT_PX - 6, ROAD_PX - 9, RIGHT_PX + 6, ROAD_PX + 9), FAINT)
    draw.text((LEFT_PX - 10, ROAD_PX), "road", MUTED, font(12), "rm")
    for quarter in range(5):
        position_m = start_m + quarter * (end_m - start_m) / 4
        label = f"{position_m:.4g} m" if end_m < 1000 else f"{position_m / 1e3:.3g} km"
        centre_px = min(column_px(quarter, 4), SIZE_PX[0] - 1 - draw.textlength(label, font(12)) / 2)
        draw.text((centre_px, labels_px), label, MUTED, font(12), "mt")
    return image, draw


def cell_colour(cell: int) -> str:
    return (AGENT, LATE, *CLASS_COLOURS[1:])[cell % (1 + len(CLASS_COLOURS))]


def base_station(draw: ImageDraw.ImageDraw, x_px: int = (LEFT_PX + RIGHT_PX) // 2, colour: str = INK) -> None:
    draw.polygon([(x_px, ANTENNA_PX), (x_px - 6, ANTENNA_PX + 28), (x_px + 6, ANTENNA_PX + 28)], MUTED)
    draw.rectangle((x_px - 7, ANTENNA_PX - 5, x_px + 7, ANTENNA_PX + 4), colour)


def arrow_if_off_scale(draw: ImageDraw.ImageDraw, axis: LogAxis, x_px: int, value: float, colour: str) -> None:
    if not 10.0**axis.low <= value <= 10.0**axis.high:
        y_px, outwards = (axis.top_px, -1) if value > 10.0**axis.high else (axis.bottom_px, 1)
        draw.polygon([(x_px - 4, y_px), (x_px + 4, y_px), (x_px, y_px + 6 * outwards)], colour)


def dashes(draw: ImageDraw.ImageDraw, left_px: int, right_px: int, y_px: int) -> None:
    for x_px in range(left_px, right_px, 7):
        draw.line([(x_px, y_px), (x_px + 3, y_px)], OUTAGE)


def axis_title(draw: ImageDraw.ImageDraw, y_px: int, title: str) -> None:
    draw.text((12, y_px), title, INK, font(13), "ls")


def grid(draw: ImageDraw.ImageDraw, axis: LogAxis, scale: float) -> None:
    for decade in range(axis.low, axis.high + 1, math.ceil((axis.high - axis.low) / 8)):
        gridline(draw, axis.y_px(10.0**decade), f"{10.0**decade * scale:g}")


def gridline(draw: ImageDraw.ImageDraw, y_px: int, label: str) -> None:
    draw.line([(LEFT_PX - 6, y_px), (RIGHT_PX + 6, y_px)], FAINT)
    draw.text((LEFT_PX - 10, y_px), label, MUTED, font(12), "rm")


def key(draw: ImageDraw.ImageDraw, x_px: int, y_px: int, entries: list[tuple[str, str]]) -> int:
    """A row of named colours. Returns where it ends."""
    for name, colour in entries:
        draw.rectangle((x_px, y_px - 4, x_px + 8, y_px + 4), colour)
        draw.text((x_px + 13, y_px), name, MUTED, font(12), "lm")
        x_px += 28 + round(draw.textlength(name, font(12)))
    return x_px


def optimum_key(draw: ImageDraw.ImageDraw, x_px: int, y_px: int) -> None:
    draw.rectangle((x_px, y_px - 1, x_px + 9, y_px), INK)
    draw.text((x_px + 14, y_px), "optimum", MUTED, font(12), "lm")
    dashes(draw, x_px + 78, x_px + 98, y_px)
    draw.text((x_px + 102, y_px), "deadline", MUTED, font(12), "lm")
