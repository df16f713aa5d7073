"""Other people's files, which are not part of the project."""

import xml.etree.ElementTree as ET

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import v2i_gym  # noqa: F401
from v2i_gym.errors import InputError


@pytest.fixture
def real(outside):
    return outside("traces")


def _xml(path):
    root = ET.parse(path).getroot()
    return [[(float(car.get("x")), float(car.get("y"))) for car in step.findall("vehicle")] for step in root]


def _on_segment(positions_m):
    return pytest.approx(sorted(position_m for position_m in positions_m if 0 <= position_m <= 200))


def test_i80(real):
    env = gym.make("V2I/Highway-v0", trace=real / "ngsim_i80.txt", trace_start_m=100)
    infos = [env.reset(options={"start_s": (frame - 500) / 10})[1] for frame in (500, 600, 700, 800, 899)]
    assert [info["present"].sum() for info in infos] == [26, 49, 54, 41, 20]
    assert infos[2]["position_m"].sum() / 54 == pytest.approx(104.795, abs=5e-4)
    assert env.action_space.shape == (58,)


def test_peachtree(steps, real):
    path = real / "ngsim_portal_peachtree.csv"
    with pytest.raises(InputError, match="trace_period"):
        steps(path)
    table = pd.read_csv(path, thousands=",")
    for period, (_, rows) in enumerate(table.groupby(table.Global_Time - 100 * table.Frame_ID), 1):
        found = steps(path, trace_period=period, trace_start_m=0)
        expected_m = rows.sort_values(["Frame_ID", "Local_Y"]).Local_Y.to_numpy() * 0.3048
        assert list(map(len, found)) == np.bincount(rows.Frame_ID - rows.Frame_ID.min()).tolist()
        assert np.concatenate(found) == pytest.approx(expected_m)


@pytest.mark.parametrize(("name", "axis"), [("sumo_straight_road.xml", 0), ("sumo_friction_circles.xml", 1)])
def test_straight_roads(name, axis, steps, real):
    assert steps(real / name)[::10] == [_on_segment(car[axis] - 5 for car in step) for step in _xml(real / name)]


def test_persons_and_containers(steps, real):
    name = "sumo_persons_bikes.xml"
    found = steps(real / name, trace_ends=[[-100, 0], [100, 0]], trace_width_m=20)
    assert found[::10] == [_on_segment(x + 100 for x, y in step if abs(y) <= 10) for step in _xml(real / name)]


def test_degrees(steps, real):
    name = "sumo_geo_lonlat.xml"
    with pytest.raises(InputError, match="degrees"):
        steps(real / name)
    cars, root = _xml(real / name), ET.parse(real / name).getroot()
    found = steps(real / name, trace_ends=[cars[0][0], cars[5][0]], trace_width_m=5, length_m=27.3)
    # SUMO's own metres along the first lane.
    driven_m = [float(step[0].get("pos")) - float(root[0][0].get("pos")) for step in root[:5]]
    assert [positions[0] for positions in found[:50:10]] == pytest.approx(driven_m, abs=0.1)


def test_town(steps, real):
    path = real / "sumo_xml2csv.csv"
    with pytest.raises(InputError, match="trace_ends"):
        steps(path)
    found = steps(path, trace_ends=[[10, 800], [210, 800]], trace_width_m=60)
    table = pd.read_csv(path, sep=";").query("770 <= vehicle_y <= 830")
    assert found[::10] == [_on_segment(table.vehicle_x[table.timestep_time == second] - 10) for second in range(360)]


@pytest.mark.parametrize(
    ("name", "settings", "time_s", "expected_m"),
    [
        ("ngsim_in_metres.csv", {"trace_start_m": 0, "length_m": 140}, 5, [24.08, 49.71, 61.71, 78.01, 97.86, 113.9]),
        ("vissim.fzp", {"trace_ends": [[160, 722], [355, 766]], "trace_width_m": 30}, 1, [39.74, 63.22, 80.85, 105.66]),
        ("sumo_write_metadata.xml", {"trace_start_m": 50}, 20.5, [18.79, 66.65, 168.58]),
        ("title_above_header.csv", {"trace_start_m": 1000}, 10, [5.38, 16.69, 45.05, 99, 162.19]),
        ("quoted_newline.csv", {"trace_start_m": 1000}, 10, [5.38, 16.69, 45.05, 99, 162.19]),
        ("ngsim_unit_in_header.csv", {"trace_start_m": 0}, 10, [57.24]),
        (
            "no_header.tr",
            {"trace_start_m": 50, "trace_columns": {"time": 0, "id": 1, "x": 2, "y": 3}},
            50.5,
            [19.29, 74.93, 141.67, 181.18],
        ),
    ],
)
def test_hard_files(name, settings, time_s, expected_m, steps, real):
    assert steps(real / "hard" / name, **settings)[round(10 * time_s)] == pytest.approx(expected_m, abs=0.011)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("highd_headers_at_30_hz.csv", "xVelocity.*30 Hz.*trace_time_unit_s.*trace_columns"),
        ("sumo_plain_pos_lane.csv", "restarts on each link"),
        ("sumo_meso.xml", "mesoscopic.*--meso-interpolate-pos"),
        ("sumo_meso.csv", "mesoscopic.*--meso-interpolate-pos"),
        ("column_per_vehicle.csv", "one row for each vehicle and time, with an id"),
        ("pneuma_layout.csv", "fields, not 10.*one row for each vehicle and time, with an id"),
    ],
)
def test_hard_refusals(name, message, steps, real):
    with pytest.raises(InputError, match=message):
        steps(real / "hard" / name)


def test_a_pedestrian_that_nothing_marks(notes, real):
    assert "1 track(s) never pass walking pace" in notes(real / "hard" / "sumo_persons_xy.csv")


def test_ns2_from_sumo(steps, real):
    found = steps(real / "hard" / "ns2mobility.tcl", trace_ends=[[0, 0], [150, 0]], trace_width_m=8, length_m=150)
    assert {87.7, 112.3} <= set(found[0])


def test_a_jam_in_ns2_is_the_same_as_in_xml(steps, real):
    for name in "sumo_jam_ns2.tcl.gz", "sumo_jam.xml.gz":
        counts = [len(step) for step in steps(real / "hard" / name, trace_start_m=300)]
        assert len(counts) in (2991, 3001)
        assert sum(counts) / len(counts) == pytest.approx(23.4, abs=0.2)
