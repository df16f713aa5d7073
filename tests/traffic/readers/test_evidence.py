"""A file that is not what it looks like is read rightly, warned of, or refused with advice that works."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest

from v2i_gym.errors import InputError

FOOT_M = 0.3048


@pytest.fixture
def table(make_sample):
    return lambda form: pd.read_csv(io.StringIO(make_sample(form).text()))


def _scaled(frame, names, factor):
    return frame.assign(**{name: frame[name] * factor for name in names})


def _advice(refusal):
    """The settings that a message spells out."""
    return {
        name: json.loads(value) for name, value in re.findall(r"(trace_\w+)=(\{.*?\}|[\d.]*\d)", str(refusal.value))
    }


@pytest.mark.parametrize("header", [True, False])
def test_ngsim_in_metres(header, table, write, check, notes, steps):
    frame = _scaled(table("ngsim-csv"), ["Local_Y", "v_Length", "v_Width", "v_Vel"], FOOT_M)
    path = write(frame.to_csv(index=False, header=header))
    check(path)
    assert "4.36 long, so positions are read as metres" in notes(path)
    assert notes(path, trace_length_unit_m=1) == notes(table("ngsim-csv")) == ""
    assert steps(path, trace_length_unit_m=FOOT_M, trace_start_m=200)[0][0] == pytest.approx(95.88, abs=0.01)


def test_ngsim_with_only_its_positions_in_metres(table, check):
    frame = _scaled(table("ngsim-csv"), ["Local_Y"], FOOT_M)
    with pytest.raises(InputError, match=r"v_Vel gives 3\.28 times.*trace_length_unit_m"):
        check(frame)
    check(frame, trace_length_unit_m=1)


@pytest.mark.parametrize(("name", "factor"), [("local_y(m)", FOOT_M), ("Local_Y_m", FOOT_M), ("Local Y [ft]", 1)])
def test_units_in_ngsim_headers(name, factor, table, check, notes):
    frame = _scaled(table("ngsim-csv"), ["Local_Y"], factor).rename(columns={"Local_Y": name})
    check(frame)
    assert notes(frame) == ""


@pytest.mark.parametrize(
    "speed",
    [lambda v: v * FOOT_M * 3.6, lambda v: v * 5.0 ** (v.index % 3), lambda v: 2.5, lambda v: 0, lambda v: "n/a"],
)
def test_a_speed_column_that_contradicts_nothing(speed, table, check):
    frame = table("ngsim-csv")
    check(frame.assign(v_Vel=speed(frame.v_Vel)))


def test_a_plain_table_in_feet(table, check, notes):
    frame = _scaled(table("plain"), ["position"], 1 / FOOT_M).assign(length=15, width=6)
    check(frame)
    assert "read as feet" in notes(frame)
    lorries = table("plain").assign(length=15)
    check(lorries.assign(width=2.5))
    assert notes(lorries.assign(width=2.5)) == notes(lorries, trace_length_unit_m=1) == ""


def _filmed(rate_hz):
    frame = np.arange(4 * rate_hz + 1)
    cars = [{"frame": frame, "id": v, "x": 10 + v * frame / rate_hz, "width": 4.0, "xVelocity": v} for v in (10, 20)]
    return pd.concat(map(pd.DataFrame, cars))


@pytest.mark.parametrize("rate_hz", [10, 24, 30, 50])
def test_highd_headers_at_another_rate(rate_hz, steps, notes):
    with pytest.raises(InputError, match=f"xVelocity.*25 Hz.*For {rate_hz} Hz") as refusal:
        steps(_filmed(rate_hz))
    assert steps(_filmed(rate_hz), trace_start_m=0, **_advice(refusal))[40] == pytest.approx([50, 90])
    assert "left edge" in notes(_filmed(rate_hz), trace_time_unit_s=1 / rate_hz)


def test_the_ind_family(steps):
    def tracks(rate_hz):
        names = {"id": "trackId", "x": "yCenter", "xVelocity": "yVelocity"}
        return _filmed(rate_hz).rename(columns=names).assign(xCenter=3.0, xVelocity=0.0, width=1.8, length=4.5)

    assert steps(tracks(25), trace_start_m=0)[40] == pytest.approx([50, 90])
    with pytest.raises(InputError, match="inD's 25 Hz") as refusal:
        steps(tracks(30))
    assert steps(tracks(30), trace_start_m=0, **_advice(refusal))[40] == pytest.approx([50, 90])


def _two_edges():
    """Four cars at 20 m/s, 3 s apart, over an edge of 200 m and one of 400 m."""
    rows = [(3 * car + second, car, 5.0 + 20 * second) for car in range(4) for second in range(30)]
    frame = pd.DataFrame(rows, columns=["time", "id", "x"])
    edge = np.where(frame.x < 200, "e1", "e2")
    return frame.assign(pos=frame.x - 200 * (edge == "e2"), edge=edge, lane=[f"{name}_0" for name in edge])


@pytest.mark.parametrize("marks", [["edge"], ["lane"], []])
def test_a_position_that_restarts(marks, steps):
    frame = _two_edges()
    with pytest.raises(InputError, match=r"row 10: the position restarts on each link, edge or lane"):
        steps(frame[["time", "id", "pos", *marks]])
    one_edge = frame.loc[frame.edge == "e1", ["time", "id", "pos", *marks]]
    along_the_road = frame[["time", "id", "x", *marks]]
    for mended in one_edge, along_the_road, along_the_road.rename(columns={"x": "pos"}):
        assert steps(mended, trace_start_m=0)[70] == [25, 85, 145]


def test_links_that_no_vehicle_passes_between(steps):
    frame = _two_edges()
    with pytest.raises(InputError, match="restarts on each link"):
        steps(frame.assign(id=frame.edge + frame.id.astype(str))[["time", "id", "pos", "lane"]])


def test_a_ring_road_is_one_road(steps):
    frame = _two_edges()
    ring = frame[["time", "id"]].assign(pos=frame.x % 200, lane=frame.time // 4 % 2)
    assert steps(ring, trace_start_m=0)[110] == [25, 45, 105, 165]


def test_a_mesoscopic_run(fcd, write, steps, check):
    frame = _two_edges().rename(columns={"time": "timestep_time", "id": "vehicle_id", "edge": "vehicle_edge"})
    smooth = frame.assign(vehicle_x=frame.x, vehicle_y=0.0, vehicle_lane="")
    assert steps(smooth, trace_start_m=0)[70] == [25, 85, 145]
    options = '<!-- <mesosim value="true"/> {} -->\n<fcd-export>'
    check(write(fcd.replace("<fcd-export>", options.format('<meso-interpolate-pos value="true"/>'))))
    for hopping in smooth.assign(vehicle_x=frame.x // 100 * 100), write(fcd.replace("<fcd-export>", options)):
        with pytest.raises(InputError, match=r"mesoscopic.*--meso-interpolate-pos"):
            steps(hopping)


def test_sumo_without_coordinates(write, steps):
    xml = '<fcd-export><timestep time="0"><vehicle id="a" pos="5" lane="e_0"/></timestep></fcd-export>'
    for content in xml, "timestep_time;vehicle_id;vehicle_pos;vehicle_lane\n0.00;a;5.10;e_0\n":
        with pytest.raises(InputError, match=r"pos restarts.*x,y among --fcd-output\.attributes"):
            steps(write(content))


def test_a_walker_is_pointed_out(make_sample, write, notes):
    cars = make_sample("sumo-csv").text()
    parked, walker = ("".join(f"{7 + s}.00;{v};{1100 + v * s:.2f};-4.00;\n" for s in range(7)) for v in (0, 1.3))
    assert notes(write(cars + parked)) == ""
    assert f"1 track(s) never pass walking pace, as from line {cars.count(chr(10)) + 1}" in notes(write(cars + walker))
