"""Compressed text, workbooks, Parquet and the standard streams, with pandas at the other end."""

import datetime
import io
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from formulagen.runtime.errors import FormulagenError
from formulagen.tables import TableOptions, read_table, write_table

ENDINGS = [".csv.gz", ".csv.bz2", ".csv.xz", ".zip", ".xlsx", ".parquet"]
Z = np.array([1.234, 963, np.nan, 0.1 + 0.2, -1e-300])
T = ["0", "0.5", "1.001", "2", "3"]


@pytest.fixture(params=ENDINGS)
def path(request, tmp_path):
    if library := {".xlsx": "openpyxl", ".parquet": "pyarrow"}.get(request.param):
        pytest.importorskip(library)
    return tmp_path / f"data{request.param}"


def workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_what_pandas_writes_is_read(path):
    times = pd.to_datetime(
        ["2024-01-01 00:00:00.0", "2024-01-01 00:00:00.5", "2024-01-02 00:00:00.0"]
    )
    frame = pd.DataFrame({"z": Z[:3], "note": ['a\t"b"', "c\nd", None]}, times.rename("t"))
    {".xlsx": frame.to_excel, ".parquet": frame.to_parquet}.get(path.suffix, frame.to_csv)(path)
    table = read_table(path, ["z"], time="t")
    assert_array_equal(table.columns["z"], Z[:3])
    assert list(table.time.offsets) == [0, 0.5, 86400]


def test_pandas_reads_what_is_written(path):
    write_table(path, {"t": np.array(T, np.dtypes.StringDType()), "z": Z})
    reader = {".xlsx": pd.read_excel, ".parquet": pd.read_parquet}.get(path.suffix)
    frame = (
        reader(path) if reader else pd.read_csv(path, converters={"z": lambda z: float(z or "nan")})
    )
    assert_array_equal(frame["z"], Z)
    assert list(frame["t"]) == list(map(float, T))


def test_nanoseconds_keep_their_last_digit(path):
    write_table(path, {"t": np.array(["1700000000000000001", "1700000000000000004"]), "z": Z[:2]})
    assert list(read_table(path, ["z"], time="t").time.offsets) == [0, 3]


def test_any_kind_of_file_on_standard_input(path, monkeypatch):
    write_table(path, {"t": np.array(T), "z": Z})
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    assert_array_equal(read_table("-", ["z"]).columns["z"], Z)


def test_a_file_that_is_cut_short(path):
    write_table(path, {"z": np.arange(300.0)})
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(FormulagenError, match=r"Cannot read .*damaged"):
        read_table(path, ["z"])


def test_an_interrupt_leaves_the_old_file(path, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    for name in ("writing.progress", "workbooks.progress", "parquet.as_numbers"):
        monkeypatch.setattr(f"formulagen.tables.{name}", interrupted)
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_table(path, {"z": Z})
    assert (list(path.parent.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.parametrize(("extra", "library"), [("xlsx", "openpyxl"), ("parquet", "pyarrow")])
def test_an_absent_library_is_named_with_its_extra(tmp_path, monkeypatch, extra, library):
    pytest.importorskip(library)
    write_table(path := tmp_path / f"data.{extra}", {"z": Z})
    monkeypatch.setitem(sys.modules, library, None)
    for action in (lambda: read_table(path, ["z"]), lambda: write_table(path, {"z": Z})):
        with pytest.raises(FormulagenError, match=rf"{library}.*formulagen\[{extra}\]"):
            action()


def test_text_stays_text_in_a_workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")
    texts = ["=1+1", "#N/A", "@A1", "2024-01-01"]
    write_table(tmp_path / "out.xlsx", {"=A2": np.array(texts)})
    cells = [cell for (cell,) in openpyxl.load_workbook(tmp_path / "out.xlsx").active]
    assert [(cell.value, cell.data_type) for cell in cells] == [(t, "s") for t in ["=A2", *texts]]


def test_a_table_too_long_for_a_workbook(tmp_path):
    pytest.importorskip("openpyxl")
    with pytest.raises(FormulagenError, match="at most 1,048,575 rows"):
        write_table(tmp_path / "out.xlsx", {"z": np.zeros(2**20)})


def test_a_sheet_as_people_fill_it(tmp_path):
    day = datetime.date(2021, 3, 14)
    rows = [["Run 5"], [], ["Date", "Time", "z", "u"], [day, datetime.time(10), 1.234, "1,5"],
            [day + datetime.timedelta(1), datetime.time(10, 1), 963, "#N/A"]]  # fmt: skip
    path = workbook(tmp_path / "data.xlsx", Notes=[["z is in m"]], Data=rows)
    for options in (None, TableOptions(decimal="comma", delimiter=";")):
        table = read_table(path, ["z", "u"], time="Date,Time", options=options)
        assert_array_equal([*table.columns.values()], [[1.234, 963], [1.5, np.nan]])
        assert (list(table.time.offsets), list(table.lines)) == ([0, 86460], [4, 5])


def test_an_error_in_a_sheet_is_not_a_gap(tmp_path):
    path = workbook(tmp_path / "data.xlsx", Data=[["t", "z"], [0, 1], [1, "#DIV/0!"]])
    with pytest.raises(FormulagenError, match=r"data.xlsx/Data, line 3.*--missing"):
        read_table(path, ["z"])


def test_a_path_chooses_among_sheets_and_members(tmp_path):
    book = workbook(tmp_path / "data.xlsx", a=[["z"], [1]], b=[["z"], [2]])
    with zipfile.ZipFile(archive := tmp_path / "data.zip", "w") as members:
        for name, text in {
            "a": "z\n1",
            "b": "z\n2",
            "meta/c": "y\n3",
            "__MACOSX/._c": "y\n4",
        }.items():
            members.writestr(name, text)
    assert read_table(archive, ["y"]).columns["y"] == 3
    for path in (book, archive):
        with pytest.raises(FormulagenError, match=f"Several tables.*{path.name}/a$"):
            read_table(path, ["z"])
        assert read_table(path / "b", ["z"]).columns["z"] == 2
        with pytest.raises(FormulagenError, match="has no 'c'"):
            read_table(path / "c", ["z"])


@pytest.mark.parametrize("name", ["out.xls", "out.csv.zst", "out.tar.gz", "out.xlsx.gz"])
def test_a_name_never_hides_another_form(tmp_path, name):
    with pytest.raises(FormulagenError, match="Choose another name"):
        write_table(tmp_path / name, {"z": Z})


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no device is always full here")
@pytest.mark.parametrize("flag", ["--version", "--help"])
@pytest.mark.parametrize("reason", ["No space left", "pipe was closed"])
def test_a_failed_output_gives_one_line(flag, reason):
    if "pipe" in reason:
        reader, output = os.pipe()
        os.close(reader)
    else:
        output = os.open("/dev/full", os.O_WRONLY)
    command = [sys.executable, "-m", "formulagen", flag]
    root = Path(__file__).parents[2]
    done = subprocess.run(command, cwd=root, stdout=output, stderr=subprocess.PIPE, text=True)
    os.close(output)
    assert (done.returncode, done.stderr.count("\n"), reason in done.stderr) == (2, 1, True)
