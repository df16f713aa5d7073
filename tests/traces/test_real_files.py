"""Other people's files, which are not part of the project."""

import xml.etree.ElementTree as ET
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import v2i_gym  # noqa: F401
from v2i_gym.errors import InputError

REAL = Path(__file__).parents[3] / "shared" / "traces"
pytestmark = pytest.mark.skipif(not REAL.is_dir(), reason="the real trajectory files are absent")


def _xml(name):
    root = ET.parse(REAL / name).getroot()
    return [[(float(car.get("x")), float(car.get("y"))) for car in step.findall("vehicle")] for step in root]


def _on_segment(positions_m):
    return pytest.approx(sorted(position_m for position_m in positions_m if 0 <= position_m <= 200))


def test_i80():
    env = gym.make("V2I/Highway-v0", trace=REAL / "ngsim_i80.txt", trace_start_m=100)
    infos = [env.reset(options={"start_s": (frame - 500) / 10})[1] for frame in (500, 600, 700, 800, 899)]
    assert [info["present"].sum() for info in infos] == [26, 49, 54, 41, 20]
    assert infos[2]["position_m"].sum() / 54 == pytest.approx(104.795, abs=5e-4)
    assert env.action_space.shape == (58,)


def test_peachtree(steps):
    path = REAL / "ngsim_portal_peachtree.csv"
    with pytest.raises(InputError, match="trace_period"):
        steps(path)
    table = pd.read_csv(path, thousands=",")
    for period, (_, rows) in enumerate(table.groupby(table.Global_Time - 100 * table.Frame_ID), 1):
        found = steps(path, trace_period=period, trace_start_m=0)
        expected_m = rows.sort_values(["Frame_ID", "Local_Y"]).Local_Y.to_numpy() * 0.3048
        assert list(map(len, found)) == np.bincount(rows.Frame_ID - rows.Frame_ID.min()).tolist()
        assert np.concatenate(found) == pytest.approx(expected_m)


@pytest.mark.parametrize(("name", "axis"), [("sumo_straight_road.xml", 0), ("sumo_friction_circles.xml", 1)])
def test_straight_roads(name, axis, steps):
    assert steps(REAL / name)[::10] == [_on_segment(car[axis] - 5 for car in step) for step in _xml(name)]


def test_persons_and_containers(steps):
    name = "sumo_persons_bikes.xml"
    found = steps(REAL / name, trace_ends=[[-100, 0], [100, 0]], trace_width_m=20)
    assert found[::10] == [_on_segment(x + 100 for x, y in step if abs(y) <= 10) for step in _xml(name)]


def test_degrees(steps):
    name = "sumo_geo_lonlat.xml"
    with pytest.raises(InputError, match="degrees"):
        steps(REAL / name)
    cars, root = _xml(name), ET.parse(REAL / name).getroot()
    found = steps(REAL / name, trace_ends=[cars[0][0], cars[5][0]], trace_width_m=5, length_m=27.3)
    # SUMO's own metres along the first lane.
    driven_m = [float(step[0].get("pos")) - float(root[0][0].get("pos")) for step in root[:5]]
    assert [positions[0] for positions in found[:50:10]] == pytest.approx(driven_m, abs=0.1)


def test_town(steps):
    path = REAL / "sumo_xml2csv.csv"
    with pytest.raises(InputError, match="trace_ends"):
        steps(path)
    found = steps(path, trace_ends=[[10, 800], [210, 800]], trace_width_m=60)
    table = pd.read_csv(path, sep=";").query("770 <= vehicle_y <= 830")
    assert found[::10] == [_on_segment(table.vehicle_x[table.timestep_time == second] - 10) for second in range(360)]
