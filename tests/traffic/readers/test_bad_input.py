"""A damaged file gives the right result, or our own error with the file, the place and the cause."""

import gzip
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from v2i_gym.errors import InputError
from v2i_gym.tables import text
from v2i_gym.traffic.readers import resample

seeded = settings(max_examples=15)
HEAD = "time,id,position\n"
GOOD = HEAD + "0,a,10\n1,a,20\n2,a,30\n"
FCD = '<fcd-export>\n<timestep time="0">\n{}\n</timestep></fcd-export>'
JUNK = ["", "abc", "NaN", "inf", "-inf", "#REF!", "1.2.3", "12m", "True", "1_0", "1e999", "1e300", "--1", "0x10"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (HEAD, {}, "no rows"),
        ("time,id\n0,a\n1,a\n", {}, "found time.* and id.*but no position"),
        ("a,b,c\n1,2,3\n", {}, "'a, b, c'.*trace_columns"),
        (",".join("abcdefghijklmnopqr") + "\n" + "1," * 17 + "1\n", {}, "trace_columns"),
        (GOOD, {"trace_columns": {"position": "postion"}}, "did you mean 'position'"),
        (GOOD, {"trace_columns": {"position": "time", "time": "time"}}, "two roles"),
        ("time,t,id,x\n0,0,a,1\n", {}, "ambiguous: 'time'.* or 't'"),
        ("time,id,x,y,pos\n0,a,1,1,1\n", {}, "ambiguous.*trace_columns"),
        ("time,id,x_m,y_ft\n0,a,1,1\n", {}, "differ in unit"),
        ("frame,id,x\n0,a,1\n", {}, "frame.*trace_time_unit_s"),
        ("time,id,x (yd)\n0,a,1\n", {"trace_columns": {"x": "x (yd)"}}, "trace_length_unit_m"),
        (HEAD + "0,a,10\n100,a,12\n200,a,14\n", {}, "100 s apart.*trace_time_unit_s"),
        (HEAD + "1700000000000,a,10\n1700000000010,a,11\n", {}, "line 2.*trace_time_unit_s"),
        (HEAD + "0,a,0.01\n1,a,0.03\n", {}, "0.02 m/s.*trace_length_unit_m"),
        (HEAD + "".join(f"{s},a,{2000 * s}\n" for s in range(9)), {}, "trace_length_unit_m"),
        (GOOD + "1,a,25\n", {}, "lines 3 and 5.*two places"),
        (GOOD + "3,a\n", {}, "line 5 has 2 fields"),
        (GOOD + "3,a,40,5\n", {}, "line 5 has 4 fields"),
        (GOOD + "3,a,40,,5\n", {}, "line 5 has 5 fields"),
        ("t,id,x,note\n0,a,990,\n1,a,999,\n2,a,1,008,\n", {}, "line 4 has 5 fields"),
        (HEAD + "0,a,10,5\n1,a,20,5\n", {}, "line 2 has 4 fields"),
        (GOOD + '3,"a,40\n4,a,50\n5,a",60\n', {}, "line 5: a quote"),
        (GOOD + "3,,40\n", {}, "line 5, column id: the cell is empty"),
        (GOOD + "3,a,4\x000\n", {}, "zero byte"),
        (GOOD + "1e9,b,40\n", {}, "line 5.*7 days"),
        (GOOD + "-90000,b,40\n", {}, "line 5: a stray time"),
        ("time;id;x\n0;a;990\n1;a;1.005\n", {}, "line 3: '1.005' is ambiguous"),
        ("time;id;x\n0;a;990\n1;a;1,005\n", {}, "line 3, column x: '1,005' is ambiguous"),
        ("time;id;x\n0;a;1,5\n1;a;2,5\n2;a;3.5\n", {}, "line 4, column x: '3.5' is ambiguous"),
        ("timestep_time;person_id;person_x;person_y\n0;p;1;1\n", {}, "persons look like vehicles"),
        (GOOD, {"trace_start_m": 500}, "no vehicle.*spans 10.0 to 30.0"),
        (GOOD, {"trace_direction": "backward"}, "no vehicle"),
        (GOOD, {"trace_range_s": [3, 1e300]}, "lasts 2 s"),
        (GOOD, {"trace_period": 1}, "for NGSIM"),
        (GOOD, {"trace_site": "a"}, "names no sites"),
        (GOOD, {"trace_ends": [[0, 0], [200, 0]], "trace_width_m": 9}, "use trace_start_m"),
        (b"PK\x03\x04\x00", {}, "zip"),
        (gzip.compress(GOOD.encode(), mtime=0)[:-5], {}, "gzip data is truncated"),
        ("<routes/>", {}, "line 1.*<routes>"),
        ("<fcd-export/>", {}, "no vehicles"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><fcd-export>&b;</fcd-export>', {}, "line 1: a DOCTYPE"),
        (FCD.format('<vehicle id="a" x="1"/>'), {}, "line 3: the attribute y"),
        (FCD.format('<vehicle id="a" x="nan" y="0"/>'), {}, "line 3: x='nan'"),
        (FCD.format('<vehicl id="a" x="1" y="0"/>'), {}, "line 3: <vehicl>"),
        (FCD.format(""), {"trace_length_unit_m": 2}, "for tables"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) and value.isprintable() else "",
)
def test_messages(content, options, message, write, load):
    path = write(content)
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}: .*{message}"):
        load(path, **options)


def test_missing_file(tmp_path, load):
    for path in tmp_path / "absent.csv", tmp_path, "stop-n-go", "a\0b":
        with pytest.raises(InputError, match=r"no such file.*stop-and-go"):
            load(path)


@pytest.mark.parametrize(("module", "name"), [(text, "MAX_BYTES"), (text, "MAX_ROWS"), (resample, "MAX_ENTRIES")])
def test_limits(module, name, fcd, write, load, monkeypatch):
    monkeypatch.setattr(module, name, 400 if name == "MAX_BYTES" else 20)
    for content in fcd, gzip.compress(fcd.encode()), GOOD + "2,a,30\n" * 99:
        with pytest.raises(InputError, match="the limit of"):
            load(write(content))


@pytest.mark.slow
@seeded
@given(data=st.data())
def test_a_bad_cell_is_named(sample, write, load, data):
    rows = [list(row) for row in sample.rows]
    at = data.draw(st.integers(0, len(rows) - 1))
    rows[at][sample.position] = data.draw(st.sampled_from(JUNK))
    with pytest.raises(InputError, match=rf"line {at + 1 + bool(sample.header)}\b"):
        load(write(replace(sample, rows=rows).text()))


@pytest.mark.slow
@seeded
@given(data=st.data())
def test_a_lost_or_added_field_is_named(sample, write, load, data):
    rows = [list(row) for row in sample.rows]
    at, column = data.draw(st.integers(0, len(rows) - 1)), data.draw(st.integers(0, len(rows[0]) - 1))
    rows[at][column : column + 1] = data.draw(st.sampled_from([[], ["7", "7"]]))
    with pytest.raises(InputError, match=rf"line {at + 1 + bool(sample.header)} has"):
        load(write(replace(sample, rows=rows).text()))


@pytest.mark.slow
@seeded
@given(data=st.data())
def test_a_cut_table_gives_whole_rows_or_an_error(sample, write, steps, data):
    content = sample.text()
    cut = data.draw(st.integers(len(content) // 3, len(content) - 1))
    whole_rows = content[: content.index("\n", cut - 1) + 1]
    with suppress(InputError):
        assert steps(write(content[:cut]), trace_start_m=1000) == steps(write(whole_rows), trace_start_m=1000)


@seeded
@given(data=st.data())
def test_cut_xml_is_refused(fcd, write, load, data):
    with pytest.raises(InputError, match=r"line \d+: the XML is truncated"):
        load(write(fcd[: data.draw(st.integers(1, len(fcd) - 2))]))


@pytest.mark.slow
@seeded
@given(data=st.data())
def test_any_damage_gives_a_sound_replay_or_our_error(sample, fcd, write, load, data):
    content = bytearray(data.draw(st.sampled_from([sample.text(), sample.text(), fcd])).encode())
    for _ in range(data.draw(st.integers(1, 4))):
        at = data.draw(st.integers(0, len(content)))
        noise = st.binary(max_size=3) | st.text('",; \n\r.-e9<', max_size=3).map(str.encode)
        content[at : at + data.draw(st.integers(0, 9))] = data.draw(noise)
    with suppress(InputError):
        replay = load(write(bytes(content)), delay_s=0.3)
        assert replay.start[-1] == len(replay.position_m)
        assert ((replay.position_m >= 0) & (replay.position_m <= 200)).all()
        assert np.isfinite(replay.earlier_m).all()
