"""Every format, as people really save it, gives the known traffic."""

import gzip
import io
import random
import re
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from v2i_gym.errors import InputError, MissingExtraError
from v2i_gym.tables import text


def _cells(sample, change, **changes):
    return replace(sample, rows=[[change(cell) for cell in row] for row in sample.rows], **changes).text()


def _decimal(cell):
    return re.fullmatch(r"-?\d+\.\d+", cell)


def _grouped(cell, thousands, point):
    if not _decimal(cell):
        return cell
    whole, decimals = cell.split(".")
    return f"{int(whole):,}".replace(",", thousands) + point + decimals


def _extra_column(sample):
    if sample.header is None:
        return sample.text()
    return replace(sample, header=["note", *sample.header], rows=[['"a, b; c"', *row] for row in sample.rows]).text()


def _folded(sample):
    if sample.header is None:
        return sample.text()
    rows = [[*row, '"a, ""b""\n\nc"' if at % 3 == 0 else "d"] for at, row in enumerate(sample.rows)]
    return replace(sample, header=[*sample.header, '"long\nnote"'], rows=rows).text()


SAVED = {
    "clean": lambda s: s.text(),
    "gzip": lambda s: gzip.compress(s.text().encode()),
    "crlf": lambda s: s.text().replace("\n", "\r\n"),
    "cr": lambda s: s.text().replace("\n", "\r"),
    "no last line end": lambda s: s.text().rstrip(),
    "semicolons, decimal commas": lambda s: _cells(s, lambda cell: _grouped(cell, "", ","), separator=";"),
    "quoted decimal commas": lambda s: _cells(s, lambda cell: f'"{_grouped(cell, "", ",")}"', separator=","),
    "thousands commas": lambda s: _cells(s, lambda cell: f'"{_grouped(cell, ",", ".")}"', separator=","),
    "thousands points": lambda s: _cells(s, lambda cell: _grouped(cell, ".", ","), separator=";"),
    "thousands spaces": lambda s: _cells(s, lambda cell: _grouped(cell, "\u00a0", ","), separator=";"),
    "tabs": lambda s: replace(s, separator="\t").text(),
    "padded": lambda s: replace(s, separator=" , ").text(),
    "separator at the end": lambda s: replace(s, separator=",").text().replace("\n", ",\n"),
    "upper case": lambda s: replace(s, header=s.header and [cell.upper() for cell in s.header]).text(),
    "extra column": _extra_column,
    "shuffled": lambda s: replace(s, rows=random.Random(0).sample(s.rows, len(s.rows))).text(),
    "duplicates": lambda s: replace(s, rows=s.rows + s.rows[::3]).text(),
    "empty rows": lambda s: replace(s, rows=[[], *s.rows[:3], [""] * len(s.rows[0]), ["  "], *s.rows[3:], []]).text(),
    "title": lambda s: 'Survey "A, 13 April 2005; 4 pm\n\n' + s.text(),
    "title like a header": lambda s: "Time and position of each vehicle, time in s, position in m\n" + s.text(),
    "comments": lambda s: "# Columns\n# id, position, time\n*\n" + s.text() if s.header else "# A run\n" + s.text(),
    "numbers above": lambda s: "Run,1,2\nLanes,3,4\nRate,5,6\n" * (len(s.rows[0]) == 3) + s.text(),
    "many comments": lambda s: "% A remark\n" * 150 + s.text(),
    "comment below": lambda s: s.text().replace("\n", "\n# A remark\n", bool(s.header)),
    "header as a comment": lambda s: "# " * bool(s.header) + _cells(s, lambda cell: cell or "0", separator=" "),
    "line breaks in cells": _folded,
} | {
    encoding: lambda s, encoding=encoding: s.text().encode(encoding)
    for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
}


@pytest.mark.slow
@pytest.mark.parametrize("way", SAVED)
def test_tables(sample, way, write, check):
    check(write(SAVED[way](sample)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_xml(fcd, encoding, pack, write, check):
    check(write(pack(fcd.replace("\n", "\r\n").encode(encoding))))


def test_blocks_join_up_and_lines_count_on(sample, write, check, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_CHARS", len(sample.text()) // 5)
    check(write(sample.text()))
    with pytest.raises(InputError, match=f"line {sample.text().count(chr(10)) + 1} has 1 fields"):
        check(write(sample.text() + "9\n"))


@pytest.mark.slow
def test_line_breaks_in_cells_cross_blocks_and_count_as_lines(make_sample, write, check, monkeypatch):
    content = _folded(make_sample("plain"))
    for chars in range(300, 330):
        monkeypatch.setattr(text, "BLOCK_CHARS", chars)
        check(write(content))
    with pytest.raises(InputError, match=f"line {content.count(chr(10)) + 1}, column position"):
        check(write(content + "9,a,b,c\n"))


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
@pytest.mark.parametrize("top", [None, ["A run of today"], ["Zeit", "Nr", "Weg"], ["0", "1", "2"]])
def test_columns_by_number(separator, top, make_sample, write, check):
    path = write(replace(make_sample("plain"), header=top, separator=separator).text())
    with pytest.raises(InputError, match=r"no time and no id and no position.*column numbers from 0"):
        check(path)
    check(path, trace_columns={"time": 0, "id": 1, "position": 2})
    with pytest.raises(InputError, match="no column 3; they count from 0 to 2"):
        check(path, trace_columns={"time": 0, "id": 1, "position": 3})


def test_a_refusal_says_what_was_found(make_sample, write, check):
    path = write("time id position\n" + replace(make_sample("plain"), header=["time", "Nr", "position"]).text())
    with pytest.raises(InputError, match=r"found time \('time'\) and position \('position'\), but no id in"):
        check(path)
    check(path, trace_columns={"id": "Nr"})


@pytest.mark.parametrize(
    "content",
    [
        "time,leader (m),follower (m)\n0,20,0\n1,30,10\n",
        "id; lat; lon; time\n1; 38.0; 23.7; 0.0; 38.1; 23.7; 0.04\n2; 38.0; 23.7; 0.0; 38.1; 23.7; 0.04; 38; 23; 1\n",
    ],
)
def test_other_layouts_are_not_called_damaged(content, write, load):
    with pytest.raises(InputError, match="one row for each vehicle and time, with an id") as refusal:
        load(write(content))
    assert not re.search("truncated|damaged", str(refusal.value))


def test_vissim(make_sample, write, check):
    top = "$VISION\n* SimSec; No; Pos; CoordFront\n*\n$VEHICLE:SIMSEC;NO;POS;COORDFRONT\n"
    content = top + "".join(f"{s};{ord(car)};5.25;{x} 7.000 0.000\n" for s, car, x in make_sample("plain").rows)
    check(write(content))
    with pytest.raises(InputError, match=r"Vissim.*restarts on each link.*CoordFront"):
        check(write(re.sub(r"(?m);[^;\n]*$", "", content)))


def _saved(frame, form, **options):
    file = io.BytesIO()
    frame.to_parquet(file) if form == "parquet" else frame.to_excel(file, index=False, **options)
    return file.getvalue()


@pytest.mark.parametrize(("form", "engine"), [("parquet", "pyarrow"), ("xlsx", "openpyxl")])
@pytest.mark.parametrize("name", ["plain", "ngsim-portal", "sumo-csv"])
def test_parquet_and_excel(form, engine, name, make_sample, write, check, monkeypatch):
    pytest.importorskip(engine)
    sample = make_sample(name)
    frame = pd.read_csv(io.StringIO(sample.text()), sep=sample.separator, dtype={"vehicle_id": str})
    content = _saved(frame, form, startrow=2)
    check(write(content))
    with pytest.raises(InputError, match=r"cannot be read|truncated"):
        check(write(content[:-40]))
    monkeypatch.setitem(sys.modules, engine, None)
    with pytest.raises(MissingExtraError, match=rf"{engine}.*\[tables\]"):
        check(write(content))


def test_worksheets(make_sample, tmp_path, check):
    pytest.importorskip("openpyxl")
    frame = pd.read_csv(io.StringIO(make_sample("plain").text()))
    for name, first in ("one.xlsx", pd.DataFrame({"About": ["A survey"]})), ("two.xlsx", frame):
        with pd.ExcelWriter(tmp_path / name) as book:
            first.to_excel(book, sheet_name="A", index=False)
            frame.to_excel(book, sheet_name="B", index=False)
    check(tmp_path / "one.xlsx")
    with pytest.raises(InputError, match=r"'A', 'B' each hold a table.*sheet_name"):
        check(tmp_path / "two.xlsx")
    check(pd.read_excel(tmp_path / "two.xlsx", sheet_name="B"))


def test_sumo_metadata(fcd, write, check):
    metadata = '<metadata><sumoConfiguration><time><end value="60"/></time></sumoConfiguration></metadata>'
    check(write(fcd.replace("<fcd-export>", "<fcd-export>" + metadata)))


def test_tables_in_memory(make_sample, check):
    frame = pd.read_csv(io.StringIO(make_sample("plain").text()))
    check(frame)
    check(frame.set_index(["id", "time"]))
    check(frame.to_records(index=False))
    check(frame.convert_dtypes())
    check({name: column.to_numpy() for name, column in frame.items()})
    check(frame.assign(time=pd.to_timedelta(frame.time, unit="s")))
    check(frame.assign(time=pd.Timestamp("2024-03-01") + pd.to_timedelta(frame.time, unit="s")))
    check(pd.read_csv(io.StringIO(SAVED["thousands commas"](make_sample("ngsim-portal")))))


@pytest.mark.parametrize(
    ("header", "time", "unit_m", "settings"),
    [
        ("Time (ms),Vehicle ID,Position [ft]", lambda s: s * 1000, 0.3048, {}),
        ("time_s,veh_id,x_km", lambda s: s + 1.7e9 + 0.1, 1000, {}),
        ("timestamp,car,pos", lambda s: f"2024-03-01T10:00:{s:06.3f}Z", 1, {}),
        ("t,track_id,y", lambda s: f"1:00:00:{s:05.2f}", 1, {}),
        ("frame,id,x", lambda s: s * 30, 0.5, {"trace_time_unit_s": 1 / 30, "trace_length_unit_m": 0.5}),
        ("Zeit_ms,Nr,Weg (km)", lambda s: s * 1000, 1000, {"time": "Zeit_ms", "id": "nr", "position": "Weg (km)"}),
        ("time,id,h", lambda s: s, 1, {"position": "h"}),
    ],
)
def test_headers_and_units(header, time, unit_m, settings, make_sample, write, check):
    rows = [f"{time(float(s))},{car},{float(x_m) / unit_m}" for s, car, x_m in make_sample("plain").rows]
    check(write("\n".join([header, *rows, ""])), **{"trace_columns": settings} if "position" in settings else settings)


def test_sumo_clock_times(fcd, write, check):
    check(write(re.sub(r'time="(\d+)', lambda match: f'time="00:00:{int(match[1]):02}', fcd)))


@pytest.mark.parametrize("tag", ["vehicle", "person"])
def test_persons_in_the_columns_of_sumo_vehicles(tag, make_sample, write, check):
    header = ["timestep_time", *(f"{tag}_{name}" for name in ("id", "x", "y", "lane", "edge"))]
    sample = make_sample("sumo-csv")
    rows = [["7.00", "p", "1100.00", "-3.00", "", "e"], *([*row, ""] for row in sample.rows)]
    check(write(replace(sample, header=header, rows=rows).text()))


def test_empty_timesteps_count_as_time(write, steps):
    xml = '<fcd-export><timestep time="3"/><timestep time="4"><vehicle id="a" x="9" y="0"/></timestep>'
    xml += '<timestep time="5"/></fcd-export>'
    for content in xml, "timestep_time;vehicle_id;vehicle_x;vehicle_y\n3;;;\n4;a;9;0\n5;;;\n":
        assert steps(write(content), step_s=1.0, trace_start_m=0) == [[], [9], []]


def test_sites(make_sample, write, check):
    sample = make_sample("ngsim-portal")
    other = [[*row[:5], "3500.000", *row[6:-1], "us-101"] for row in sample.rows[:9]]
    path = write(replace(sample, rows=other + sample.rows).text())
    check(path, trace_site="I-80")
    with pytest.raises(InputError, match=r"line 11, column Location: .*\(i-80, us-101\).*trace_site"):
        check(path)
    with pytest.raises(InputError, match="did you mean 'i-80'"):
        check(path, trace_site="i80")


def test_periods(make_sample, write, check):
    sample = make_sample("ngsim-csv")
    before = [[*row[:2], "99", str(int(row[3]) - 900_000), row[4], "3500.000", *row[6:]] for row in sample.rows[:9]]
    path = write(replace(sample, rows=sample.rows + before).text())
    check(path, trace_period=2)
    for period in None, 3:
        with pytest.raises(InputError, match=r"2 recording period.*1: 9 rows from line 196.*trace_period"):
            check(path, trace_period=period)

    def rounded(rows):
        return write(replace(sample, rows=[[*row[:3], "1.11E+12", *row[4:]] for row in rows]).text())

    check(rounded(sample.rows))
    with pytest.raises(InputError, match=r"line 196: ids repeat.*Global_Time is rounded"):
        check(rounded(sample.rows + before))


def _time_of_day(time_s):
    return f"{time_s // 3600 % 24:02.0f}:{time_s // 60 % 60:02.0f}:{time_s % 60:04.1f}"


@pytest.mark.parametrize("way", ["clean", "shuffled"])
def test_times_of_day_that_pass_midnight(way, make_sample, write, check):
    sample = make_sample("plain")
    check(write(SAVED[way](replace(sample, rows=[[_time_of_day(float(s) - 3), *rest] for s, *rest in sample.rows]))))


@pytest.mark.parametrize(
    "hours", [pytest.param(range(12, 42), id="two days"), pytest.param([6, 20], id="morning and evening")]
)
def test_long_recordings_keep_their_order(hours, write, steps):
    rows = [f"{_time_of_day(3600 * hour + s)},{hour},{hour + 10 * s}\n" for hour in hours for s in range(2)]
    found = steps(write("time,id,position\n" + "".join(rows)), step_s=3600.0, trace_start_m=0)
    assert found == [[hour] if hour in hours else [] for hour in range(hours[0], hours[-1] + 1)]


@pytest.mark.parametrize(("separator", "point"), [(",", "."), (";", ","), (" ", ".")])
def test_the_typeset_minus_sign(separator, point, make_sample, write, check):
    sample = make_sample("plain")
    rows = [[f"{float(s) - 9:.1f}", car, f"{float(x_m) - 2000:.4f}"] for s, car, x_m in sample.rows]
    rows = [[cell.replace("-", "\u2212").replace(".", point) for cell in row] for row in rows]
    check(write(replace(sample, rows=rows, separator=separator).text()), trace_start_m=-1000)
    check(pd.DataFrame(rows, columns=sample.header), trace_start_m=-1000)


@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
def test_a_numpy_file_is_named(save, write, load):
    file = io.BytesIO()
    save(file, np.zeros((5, 3)))
    with pytest.raises(InputError, match=r"this is a NumPy file.*numpy\.load.*mapping of arrays.*trace.*gain map"):
        load(write(file.getvalue()))
