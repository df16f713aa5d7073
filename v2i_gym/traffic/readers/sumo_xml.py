"""SUMO's floating-car data as XML, streamed."""

import math
import re
from array import array
from collections.abc import Iterable
from itertools import chain
from xml.parsers import expat

import numpy as np

from v2i_gym.errors import InputError
from v2i_gym.tables.cells import clock_s
from v2i_gym.tables.text import refuse_rows_past_limit
from v2i_gym.traffic.readers.evidence import MESOSCOPIC
from v2i_gym.traffic.readers.samples import Samples

NO_COORDINATES = (
    "SUMO's pos restarts on each edge or lane, so write --fcd-output with x,y among --fcd-output.attributes"
)


class _Reader:
    def __init__(self) -> None:
        self.rows = array("d")  # line, time, vehicle, x, y, line, …
        self.ids: dict[str, int] = {}
        self.time_s: float | None = None
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self.root
        self.parser.EndElementHandler = self.end
        # Entities can only be declared in a document type, and SUMO writes none.
        self.parser.StartDoctypeDeclHandler = self.doctype

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self.parser.CurrentLineNumber}: {cause}")

    def doctype(self, *_: object) -> None:
        raise self.error("a DOCTYPE is refused, since it can declare entities; remove it")

    def root(self, tag: str, _: dict[str, str]) -> None:
        if tag != "fcd-export":
            raise self.error(f"the root is <{tag}>, not <fcd-export>; write the file with SUMO's --fcd-output")
        self.parser.StartElementHandler = self.start

    def number(self, attributes: dict[str, str], name: str) -> float:
        if name not in attributes:
            raise self.error(f"the attribute {name} is missing" + (f". {NO_COORDINATES}" if name != "time" else ""))
        text = attributes[name]
        try:
            value = math.nan if "_" in text else float(text)
        except ValueError:
            value = clock_s(text) if name == "time" else math.nan
        if not math.isfinite(value):
            raise self.error(f"{name}={text[:40]!r} is not a number")
        return value

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        line = self.parser.CurrentLineNumber
        if tag == "vehicle":
            if self.time_s is None or not attributes.get("id"):
                raise self.error("a vehicle needs an id, and a <timestep> around it")
            vehicle = self.ids.setdefault(attributes["id"], len(self.ids))
            self.rows.extend((line, self.time_s, vehicle, self.number(attributes, "x"), self.number(attributes, "y")))
        elif tag == "timestep":
            self.time_s = self.number(attributes, "time")
            self.rows.extend((line, self.time_s, -1, 0, 0))
        elif tag == "metadata":
            self.parser.StartElementHandler = None
        elif tag not in ("person", "container", "param"):
            raise self.error(f"<{tag}> does not belong in floating-car data")

    def end(self, tag: str) -> None:
        if tag == "timestep":
            self.time_s = None
        elif tag == "metadata":
            self.parser.StartElementHandler = self.start


def _refuse_mesoscopic(head: str) -> None:
    """SUMO lists its options at the top, which shows hops that a long sampling period would hide."""
    options = set(re.findall(r'<([\w-]+) value="(?:true|True|1|yes|on)"', head.partition("<timestep")[0]))
    if "mesosim" in options and "meso-interpolate-pos" not in options:
        raise InputError(MESOSCOPIC)


def sumo_samples(head: str, rest: Iterable[str]) -> Samples:
    """The vehicles of an `fcd-export` document; persons and containers are left out."""
    _refuse_mesoscopic(head)
    reader = _Reader()
    try:
        for block in chain([head], rest):
            reader.parser.Parse(block)
            refuse_rows_past_limit(len(reader.rows) // 5)
        reader.parser.Parse("", True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"line {error.lineno}: the XML is truncated or damaged ({cause})") from None
    rows = np.array(reader.rows).reshape(-1, 5).T
    line, vehicle = rows[0].astype(np.int64), rows[2].astype(np.int64)
    return Samples("SUMO floating-car data (XML)", 1.0, 1.0, "line", line, rows[1], vehicle, rows[3:])
