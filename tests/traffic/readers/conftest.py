"""One known traffic, written in every format."""

import itertools
import warnings
from dataclasses import dataclass

import numpy as np
import pytest

from v2i_gym.settings.trace import TraceSettings
from v2i_gym.traffic.readers.load import read_trace

# (first second, last second, first position in m, speed in m/s)
CARS = [(0, 6, 1010.5, 20.25), (1, 6, 1130.25, 18.5), (0, 4, 970.75, 11.25), (2, 6, 1215.5, -14.75)]
NGSIM = "Vehicle_ID Frame_ID Total_Frames Global_Time Local_X Local_Y Global_X Global_Y v_Length v_Width v_Class v_Vel"
NGSIM = f"{NGSIM} v_Acc Lane_ID Preceding Following Space_Headway Time_Headway".split()
ARTERIAL = [*NGSIM[:14], "O_Zone", "D_Zone", "Int_ID", "Section_ID", "Direction", "Movement", *NGSIM[14:]]


@dataclass
class Sample:
    header: list | None
    rows: list
    separator: str
    position: int  # The column

    def text(self):
        return "".join(self.separator.join(row) + "\n" for row in [*filter(None, [self.header]), *self.rows])


def _drive(rate_hz):
    for car, (first_s, last_s, start_m, speed_mps) in enumerate(CARS, 1):
        for tick in range(first_s * rate_hz, last_s * rate_hz + 1):
            yield car, tick, start_m + speed_mps * (tick / rate_hz - first_s), speed_mps


def _ngsim(header):
    for car, tick, x_m, speed_mps in _drive(10):
        frame = tick + 1200
        cells = f"{car} {frame} {60 + car} {1113433134900 + 100 * frame} 17.212 {x_m / 0.3048:.3f} 6042773.595".split()
        cells += ["2133672.588", "14.3", "6.4", "2", f"{abs(speed_mps) / 0.3048:.2f}"]
        yield cells + ["2.50"] * (len(header) - len(cells))


def _sample(form):
    if form in ("ngsim-18", "ngsim-24"):
        return Sample(None, list(_ngsim(NGSIM if form == "ngsim-18" else ARTERIAL)), "   ", 5)
    if form == "ngsim-csv":
        return Sample(NGSIM, list(_ngsim(NGSIM)), ",", 5)
    if form == "ngsim-portal":
        rows = [[*row[:14], *[""] * 6, *row[20:], "i-80"] for row in _ngsim(ARTERIAL)]
        return Sample([*ARTERIAL, "Location"], rows, ",", 5)
    if form == "highd":
        rows = [f"{tick + 1} {car} {x - car:.2f} 9.50 {2 * car}.00 1.90 {v}".split() for car, tick, x, v in _drive(25)]
        return Sample(["frame", "id", "x", "y", "width", "height", "xVelocity"], rows, ",", 2)
    if form == "sumo-csv":
        rows = [f"{tick + 7}.00 0.1{'0' * car} {x:.2f} -1.60 e_0".split() for car, tick, x, _ in _drive(1)]
        return Sample(["timestep_time", "vehicle_id", "vehicle_x", "vehicle_y", "vehicle_lane"], rows, ";", 2)
    rows = [[f"{tick / 2}", "éèêë"[car - 1], f"{x:.3f}"] for car, tick, x, _ in _drive(2)]
    return Sample(["time", "id", "position"], rows, ",", 2)


FORMS = ["ngsim-18", "ngsim-24", "ngsim-csv", "ngsim-portal", "highd", "sumo-csv", "plain"]


@pytest.fixture(scope="session")
def make_sample():
    return _sample


@pytest.fixture(scope="session", params=FORMS)
def sample(request):
    return _sample(request.param)


@pytest.fixture(scope="session")
def fcd():
    """The same traffic as SUMO's XML, with a person among it."""
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', "<fcd-export>"]
    for second in range(7):
        lines += [f'<timestep time="{second + 7}.00">', '<person id="p" x="1100.00" y="-3.00"/>']
        lines += [f'<vehicle id="é{car}" x="{x:.2f}" y="-1.60"/>' for car, tick, x, _ in _drive(1) if tick == second]
        lines.append("</timestep>")
    return "\n".join([*lines, "</fcd-export>", ""])


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    folder, numbers = tmp_path_factory.mktemp("traces"), itertools.count()

    def write(content):
        path = folder / f"trace{next(numbers)}.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture(scope="session")
def load():
    def load(trace, *, length_m=200.0, step_s=0.1, delay_s=0.0, **settings):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return read_trace(TraceSettings(trace=trace, **settings), length_m, step_s, delay_s).replay

    return load


@pytest.fixture(scope="session")
def notes():
    """What the user is warned of, about how the file was read."""

    def notes(trace, **settings):
        return "\n".join(read_trace(TraceSettings(trace=trace, **settings), 200.0, 0.1, 0.0).tracks.notes)

    return notes


@pytest.fixture(scope="session")
def steps(load):
    """The positions at each step."""

    def steps(trace, **settings):
        replay = load(trace, **settings)
        return [part.tolist() for part in np.split(replay.position_m, replay.start[1:-1])]

    return steps


@pytest.fixture(scope="session")
def check(steps):
    """Assert that a trace is the known traffic between 1000 and 1200 m, worked out here from the speeds."""
    expected = []
    for time_s in np.arange(61) / 10:
        at_m = [x_m + speed * (time_s - first) - 1000 for first, last, x_m, speed in CARS if first <= time_s <= last]
        expected.append(pytest.approx(sorted(x_m for x_m in at_m if 0 <= x_m <= 200), abs=2e-4))

    def check(trace, **settings):
        assert steps(trace, **{"trace_start_m": 1000} | settings) == expected

    return check
