"""A unit that the reader had to assume is refused if the file shows another, or fits two. Its notes reach results."""

import re

import numpy as np
import pandas as pd
import pytest

import v2i_train
from v2i_gym.errors import InputError

FOOT_M = 0.3048


def _cars(step_s=0.5):
    time_s = np.arange(0, 8.01, step_s)
    cars = [{"time": time_s, "id": speed, "position": 5 + speed * time_s, "speed": speed} for speed in (10, 20)]
    return pd.concat(map(pd.DataFrame, cars), ignore_index=True)


def _advised(name, refusal):
    return {name: float(re.search(rf"{name}=([\d.]*\d)", str(refusal.value))[1])}


@pytest.mark.parametrize("rate_hz", [2, 5, 10])
def test_a_table_timed_in_frames(rate_hz, steps):
    cars = _cars(1 / rate_hz)
    frames = cars.assign(time=(cars.time * rate_hz).round())
    with pytest.raises(InputError, match=f"speed gives {rate_hz} times") as refusal:
        steps(frames)
    assert steps(frames, trace_start_m=0, **_advised("trace_time_unit_s", refusal))[40] == pytest.approx([45, 85])


@pytest.mark.parametrize("time_header", ["time", "time_s"])
@pytest.mark.parametrize("unit_m", [FOOT_M, 0.2])
def test_positions_in_feet_or_pixels(time_header, unit_m, steps):
    cars = _cars()
    table = cars.assign(position=cars.position / unit_m).rename(columns={"time": time_header})
    with pytest.raises(InputError, match="a unit is not as assumed") as refusal:
        steps(table)
    assert steps(table, trace_start_m=0, **_advised("trace_length_unit_m", refusal))[40] == pytest.approx([45, 85])


@pytest.mark.parametrize("speed_unit_mps", [1 / 3.6, 0.44704])
def test_feet_beside_speeds_in_kmh_or_mph(speed_unit_mps, steps):
    cars = _cars()
    table = cars.assign(position=cars.position / FOOT_M, speed=cars.speed / speed_unit_mps)
    with pytest.raises(InputError, match="a unit is not as assumed"):
        steps(table)
    assert steps(table, trace_start_m=0, trace_length_unit_m=FOOT_M)[40] == pytest.approx([45, 85])


def test_a_speed_column_that_no_unit_explains_is_noted(steps, notes):
    table = _cars().assign(speed=lambda cars: cars.speed / 2)
    assert steps(table, trace_start_m=0)[40] == [45, 85]
    assert "speed gives 0.5 times" in notes(table)


def test_lengths_that_fit_lorries_in_metres_and_cars_in_feet(steps):
    table = _cars().assign(length=15)
    with pytest.raises(InputError, match="cars in feet; set trace_length_unit_m"):
        steps(table)
    assert steps(table, trace_start_m=0, trace_length_unit_m=1)[40] == [45, 85]


@pytest.mark.parametrize("name", ["Highway", "Corridor", "Queues"])
def test_a_traces_notes_are_in_the_result_each_time_that_it_is_read(name):
    settings = {"trace": _cars().assign(position=lambda cars: cars.position / 2, speed=None), "episode_steps": 3}
    for _ in range(2):
        with pytest.warns(UserWarning) as caught:  # noqa: PT030
            result = v2i_train.benchmark(f"V2I/{name}-v0", ["equal"], episodes=2, settings=settings)
        assert sum("covers only 80 m" in str(warning.message) for warning in caught) == 1
        assert sum("covers only 80 m" in text for text in result["warnings"]) == 1
