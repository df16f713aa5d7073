"""Every format, as people really save it, gives the known traffic."""

import gzip
import io
import random
import re
from dataclasses import replace

import pandas as pd
import pytest

from v2i_gym.errors import InputError
from v2i_gym.traces import text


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
} | {
    encoding: lambda s, encoding=encoding: s.text().encode(encoding)
    for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
}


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
