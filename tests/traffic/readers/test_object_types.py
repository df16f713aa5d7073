"""What a column marks as no vehicle is left out, and counted."""

import pandas as pd
import pytest

from v2i_gym.errors import InputError

VEHICLES = ["REGULAR_VEHICLE", "vehicle.construction", "cyclist", "unknown"]
OTHERS = ["pedestrian", "pedestrian/bicycle", "static", "riderless_bicycle", "TYPE_PEDESTRIAN", "TrafficCone"]


@pytest.fixture
def table(make_sample):
    def table(column, vehicles=VEHICLES, others=OTHERS):
        rows = [[float(s), car, float(x), vehicles["éèêë".index(car)]] for s, car, x in make_sample("plain").rows]
        rows += [[s / 2, f"P{n}", 1050.0 + n, label] for n, label in enumerate(others) for s in range(13)]
        return pd.DataFrame(rows, columns=["time", "track_id", "position", column])

    return table


@pytest.mark.parametrize("column", ["object_type", "agent_type", "Class", "type", "category"])
def test_other_objects_are_left_out_and_counted(column, table, write, check, notes):
    for trace in table(column), write(table(column).to_csv(index=False)):
        check(trace)
        assert f"left out 6 object(s) that column {column} marks as no vehicle (pedestrian, " in notes(trace)


def test_argoverse_has_a_numeric_category_beside_the_type(table, check):
    frame = table("object_type")
    frame.insert(0, "object_category", 1)
    check(frame)


def test_vehicles_alone_give_no_warning(table, check, notes):
    frame = table("agent_type", ["car", "Light", None, "bus"], [])
    check(frame)
    assert not notes(frame)


def test_codes_are_not_guessed(table, check, notes):
    frame = table("object_type", [1, 1, 2, 3], [])
    check(frame)
    assert "column object_type holds codes" in notes(frame)


def test_a_table_without_vehicles(table, load):
    with pytest.raises(InputError, match=r"marks every object as no vehicle \(pedestrian\)"):
        load(table("agent_type", ["pedestrian"] * 4, []))
