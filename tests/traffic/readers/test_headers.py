"""The separator is the one that splits the header, and a row of units under the header is honoured or refused."""

from dataclasses import replace

import pytest

from v2i_gym.errors import InputError
from v2i_gym.tables.gain_map import read_gain_map

BY_NUMBER = {"time": 0, "id": 1, "position": 2}


@pytest.mark.parametrize("separator", ["\t", ", ", ",", "; ", " | "])
@pytest.mark.parametrize("header", [["time", "id", "position", "place"], None])
def test_cells_may_hold_spaces(separator, header, make_sample, write, check):
    rows = [[time_s, f"car {ord(car)}", x_m, "km 3"] for time_s, car, x_m in make_sample("plain").rows]
    content = replace(make_sample("plain"), header=header, rows=rows, separator=separator).text()
    check(write(content), trace_columns=None if header else BY_NUMBER)


def test_decimal_commas_between_spaces_with_no_header(make_sample, write, check):
    content = replace(make_sample("plain"), header=None, separator=" ").text().replace(".", ",")
    check(write(content), trace_columns=BY_NUMBER)


def _in_ms_and_ft(sample, top):
    return top + "".join(f"{float(time_s) * 1000},{car},{float(x_m) / 0.3048}\n" for time_s, car, x_m in sample.rows)


@pytest.mark.parametrize(
    ("top", "settings"),
    [
        ("time,id,position\nms,,ft\n", {}),
        ("A survey\ntime,id,position\n[ms],[-],[ft]\n\n", {}),
        ("time_ms,id,position\n(ms),-,(feet)\n", {}),
        ("Zeit,Nr,Weg\nms,-,ft\n", {"trace_columns": BY_NUMBER}),
        ("Zeit,Nr,Weg\nms,-,ft\n", {"trace_columns": {"time": "Zeit", "id": "Nr", "position": "Weg"}}),
        ("ms,-,ft\n", {"trace_columns": BY_NUMBER}),
        ("time,id,position\nms,,Fuß\n", {"trace_length_unit_m": 0.3048}),
    ],
)
def test_a_row_of_units_is_honoured(top, settings, make_sample, write, check):
    check(write(_in_ms_and_ft(make_sample("plain"), top)), **settings)


def test_a_row_of_units_keeps_the_format(make_sample, write, check):
    sample = make_sample("highd")
    check(write(replace(sample, rows=[["frame", "-", "m", "m", "m", "m", "m/s"], *sample.rows]).text()))


@pytest.mark.parametrize(
    ("top", "message"),
    [
        ("time,id,x,z\ns,,yd,\n", "column x has no known unit"),
        ("time,id,x,z\nframes,,m,\n", "column time has no known unit"),
        ("time,id,x_m,z\ns,,ft,\n", "x_m in 'ft', against the header"),
        ("time,id,x,y\ns,,m,ft\n", "differ in unit"),
        ("time,id,lon,lat\ns,,rad,rad\n", "convert it to degrees"),
        ("time,id,x,z\n-,a,-,-\n", "line 2, column time: '-' is not a number"),
    ],
)
def test_a_row_of_units_is_never_ignored(top, message, write, load):
    with pytest.raises(InputError, match=message):
        load(write(top + "0,a,10,1\n1,a,20,1\n"))


def test_the_units_of_a_gain_map(write):
    def read(units):
        return read_gain_map(
            str(write(f"position_m\tgain_db\tplace\n{units}\t\n0\t-80\tkm 3\n200\t-90\tkm 4\n")), 1, 200
        )

    assert read("m\tdB").gain_db.tolist() == [[-80, -90]]
    for units, message in ("km\tdB", "position_m in 'km'"), ("m\tdBm", "gain_db in 'dBm'"):
        with pytest.raises(InputError, match=message):
            read(units)


def test_a_date_that_is_not_iso_is_refused_with_the_form_to_use(write, load):
    with pytest.raises(InputError, match=r"line 2, column time: '05/03/2024 10:00:00'.*ISO 8601"):
        load(write("time,id,x\n05/03/2024 10:00:00,a,10\n05/03/2024 10:00:01,a,20\n"))
