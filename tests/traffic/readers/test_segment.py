"""From samples to positions on the segment, against arithmetic done here."""

import re

import numpy as np
import pandas as pd
import pytest

from v2i_gym.errors import InputError
from v2i_gym.settings.trace import TraceSettings
from v2i_gym.traffic.readers.load import read_trace


def _car(name, time_s, **places):
    return pd.DataFrame({"time": time_s, "id": name, **places})


def _two_way(angle_deg=0):
    """A road that runs out from the origin: one car each way, and one that changes lane."""
    time_s = np.arange(21.0)
    ways = {"a": 20 * time_s - 2j, "b": 400 - 15 * time_s + 2j, "c": 7 + 10 * time_s - 2j - 3j * (time_s > 9)}
    turned = {name: way * np.exp(1j * np.radians(angle_deg)) for name, way in ways.items()}
    return pd.concat(_car(name, time_s, x=way.real, y=way.imag) for name, way in turned.items())


@pytest.mark.parametrize("angle_deg", [0, 30, 90, 120, -20])
@pytest.mark.parametrize(
    ("direction", "expected"), [("both", [12, 110, 142.5]), ("forward", [12, 110]), ("backward", [142.5])]
)
def test_a_straight_road_at_any_angle(angle_deg, direction, expected, steps):
    found = steps(_two_way(angle_deg), trace_start_m=100, trace_direction=direction)
    assert found[105] == pytest.approx(expected)


def test_a_strip_of_a_network(steps):
    time_s = np.arange(21.0)
    table = pd.concat([_two_way(), _car("crossing", time_s, x=250.0, y=10 * time_s - 105)])
    with pytest.raises(InputError, match=r"trace_ends.*trace_width_m.*x spans 0 to 400 and y -105 to 95"):
        steps(table)
    found = steps(table, trace_ends=[[100, 0], [300, 0]], trace_width_m=12)
    assert found[105] == pytest.approx([12, 110, 142.5, 150])
    assert [step for step, positions in enumerate(found) if 150 in positions and step < 120] == list(range(99, 112))
    assert steps(table, trace_ends=[[300, 1], [100, 1]], trace_width_m=4)[105] == pytest.approx([50, 57.5])
    assert steps(table, trace_ends=[[0, 2], [400, 2]], trace_width_m=2, trace_start_m=200)[10] == pytest.approx([185])
    with pytest.raises(InputError, match=r"road_length_m=150\.0"):
        steps(table, trace_ends=[[100, 0], [250, 0]], trace_width_m=12)


@pytest.mark.parametrize("names", [("x", "y"), ("lon", "lat")])
def test_degrees_are_projected(names, steps):
    # At latitude 60°, a degree of longitude is 55,800 m long, and one of latitude 111,412 m.
    time_s = np.arange(11.0)
    east = _car("a", time_s, **dict(zip(names, (10 + 20 * time_s / 55_800, 60.0), strict=True)))
    north = _car("a", time_s, **dict(zip(names, (10.0, 60 + 20 * time_s / 111_412), strict=True)))
    assert steps(east)[75] == pytest.approx([150], abs=0.01)
    assert steps(north, trace_ends=[[10, 60], [10, 60.0018]], trace_width_m=5)[75] == pytest.approx([150], abs=0.01)


def test_a_gap_is_not_bridged(load, steps):
    time_s = np.array([0, 1, 2, 4, 5.0])
    table = _car("a", time_s, position=10 * time_s)
    assert steps(table, step_s=0.5) == [[0], [5], [10], [15], [20], [], [], [], [40], [45], [50]]
    assert len(set(load(table).vehicle)) == 2
    assert steps(table, step_s=0.5, trace_max_gap_s=2)[5:8] == [[25], [30], [35]]
    reading = read_trace(TraceSettings(trace=table, trace_start_m=0), 50, 0.1, 0)
    assert re.search(r"1 gap.*trace_max_gap_s", " ".join(reading.notes))


@pytest.mark.parametrize("leaves_m", [60, 190])
def test_two_vehicles_with_one_id_are_not_joined(leaves_m, steps):
    table = _car("a", range(6), position=[leaves_m - 20, leaves_m - 10, leaves_m, 0, 10, 20])
    assert steps(table, step_s=0.5)[4:7] == [[leaves_m], [], [0]]


@pytest.mark.parametrize("delay_s", [0, 0.25, 3])
def test_earlier_positions_are_each_vehicles_own(delay_s, load):
    time_s = np.arange(12.0)
    ways = [(time_s, 80 + 5 * time_s + time_s**2), (time_s + 2, 290 - 9 * time_s - time_s**2 / 2)]
    table = pd.concat(_car(car, times, position=way) for car, (times, way) in enumerate(ways))
    replay = load(table, delay_s=delay_s, trace_start_m=100, trace_range_s=[1, 99])
    now_s = (replay.first_step + np.repeat(np.arange(len(replay.start) - 1), np.diff(replay.start))) / 10
    for car, (times, way) in enumerate(ways):
        own = replay.vehicle == car
        record = np.append(times[0] - 10, times), np.append(way[0] - 10 * (way[1] - way[0]), way) - 100
        assert own.sum() > 50
        assert replay.position_m[own] == pytest.approx(np.interp(now_s[own], *record))
        assert replay.earlier_m[own] == pytest.approx(np.interp(now_s[own] - delay_s, *record))


def test_frames_fall_on_steps_exactly(steps):
    frame = np.arange(7, 30_007)
    table = {"Vehicle_ID": frame // 3, "Frame_ID": frame, "Local_Y": frame % 3 + 50}
    assert steps(table, trace_start_m=0) == [[round(feet * 0.3048, 4)] for feet in table["Local_Y"].tolist()]


def test_both_ends_belong_to_the_segment(steps):
    assert steps(_car("a", [0, 10], position=[56.1, 256.1]), step_s=10, trace_start_m=56.1) == [[0], [200]]


def test_time_ranges_part_the_steps(load, steps):
    table = _two_way()
    assert steps(table, trace_range_s=[0, 7.3]) + steps(table, trace_range_s=[7.3, 1e9]) == steps(table)
    assert load(table, trace_range_s=[7.25, 9]).first_step == 73


def test_the_busiest_stretch_is_taken_and_named():
    time_s = np.arange(51.0)
    parked = [_car(x_m, time_s, position=x_m) for x_m in (100.5, 600.5, 700.5, 799.5)]
    table = pd.concat([_car(0, time_s, position=20 * time_s), *parked])
    reading = read_trace(TraceSettings(trace=table), 200, 0.1, 0)
    assert re.search("busiest stretch, 600 to 800 m", " ".join(reading.notes))
    assert reading.replay.position_m[: reading.replay.start[1]].tolist() == [0.5, 100.5, 199.5]


def test_a_segment_beyond_the_record_is_pointed_out():
    reading = read_trace(TraceSettings(trace=_two_way(), trace_start_m=350, trace_range_s=[0, 4]), 200, 0.1, 0)
    assert re.search("covers only 50 m of the 200 m", " ".join(reading.notes))


def test_a_mostly_empty_trace_is_pointed_out():
    table = pd.concat([_car("a", range(11), position=np.arange(11) * 20), _car("late", [100], position=0)])
    reading = read_trace(TraceSettings(trace=table, trace_start_m=0), 200, 0.1, 0)
    assert re.search("empty at 90% of the steps", " ".join(reading.notes))
