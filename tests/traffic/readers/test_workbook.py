"""An Excel workbook gives the known traffic, or an error that names the cell."""

import datetime
import io
import re
import zipfile

import pandas as pd
import pytest

from v2i_gym.errors import InputError

openpyxl = pytest.importorskip("openpyxl")


@pytest.fixture
def rows(make_sample):
    return [[float(time_s), car, float(x_m)] for time_s, car, x_m in make_sample("plain").rows]


def _book(rows, top=(("time", "id", "position"),), merge=()):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in [*top, *rows]:
        book.active.append(row)
    for cells in merge:
        book.active.merge_cells(cells)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize("error", ["#REF!", "#N/A", "#DIV/0!"])
@pytest.mark.parametrize(("columns", "cell"), [([1, 2], "B7"), ([1], "B7"), ([2], "C7"), ([0, 1, 2], "A7")])
def test_an_error_is_named_with_its_cell(error, columns, cell, rows, write, load):
    for column in columns:
        rows[5][column] = error
    with pytest.raises(InputError, match=f"cell {cell} holds the error {error}"):
        load(write(_book(rows)))


def test_errors_all_the_way_down(rows, write, load):
    with pytest.raises(InputError, match="cell B2 holds the error #REF!"):
        load(write(_book([[time_s, "#REF!", "#REF!"] for time_s, _, _ in rows])))


def test_an_error_saved_as_csv_is_not_an_id(make_sample, write, load):
    with pytest.raises(InputError, match="line 2, column id: #N/A is a spreadsheet's error"):
        load(write(make_sample("plain").text().replace("é", "#N/A")))


def test_errors_in_columns_that_are_not_needed(rows, write, check):
    check(write(_book([[*row, "#N/A", "#REF!"] for row in rows], [["time", "id", "position", "speed", "note"]])))


def test_a_formula_gives_its_stored_result_and_is_refused_without(rows, write, check):
    content = _book([[time_s, car, f"={x_m}"] for time_s, car, x_m in rows])

    def with_results(result):
        file = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file, "w") as new:
            for name in old.namelist():
                new.writestr(name, re.sub(rb"<f>(.*?)</f>(<v ?/>|<v></v>)", rb"<f>\1</f>" + result, old.read(name)))
        return write(file.getvalue())

    check(with_results(rb"<v>\1</v>"))
    for placeholder in b"", b"<v/>", b"<v></v>", b"<v>0</v>":
        with pytest.raises(InputError, match="cell C2 holds a formula that has not been calculated"):
            check(with_results(placeholder))


def test_a_pandas_timedelta_is_saved_in_days(rows, tmp_path, check):
    frame = pd.DataFrame(rows, columns=["time", "id", "position"])
    frame.assign(time=pd.to_timedelta(frame.time, unit="s")).to_excel(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"in days.*trace_time_unit_s=86400"):
        check(tmp_path / "a.xlsx")
    check(tmp_path / "a.xlsx", trace_time_unit_s=86400)


@pytest.mark.parametrize("index", [["time", "id"], ["id", "time"]])
def test_the_merged_cells_of_a_pandas_index(index, rows, tmp_path, check):
    pd.DataFrame(rows, columns=["time", "id", "position"]).set_index(index).sort_index().to_excel(tmp_path / "a.xlsx")
    check(tmp_path / "a.xlsx")


def test_a_merged_title_and_header(rows, write, check):
    check(write(_book(rows, [["Survey"], ["time", "id", "position"], []], ["A1:C1", "A2:A3", "B2:B3", "C2:C3"])))


@pytest.mark.parametrize(
    "cell",
    [
        pytest.param(lambda time: time.time(), id="time of day"),
        pytest.param(lambda time: time.time() if time.year < 1900 else time, id="time of day that runs past 24:00"),
        pytest.param(lambda time: time - datetime.datetime(1899, 12, 31), id="duration"),
    ],
)
def test_times_that_pass_midnight(cell, rows, write, check):
    start = datetime.datetime(1899, 12, 31, 23, 59, 57)
    check(write(_book([[cell(start + datetime.timedelta(seconds=time_s)), *rest] for time_s, *rest in rows])))
