import csv
import io
from contextlib import redirect_stdout

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from formulagen.runtime.errors import FormulagenError
from formulagen.tables import read_table, write_table


def written(columns):
    with redirect_stdout(io.StringIO(newline="")) as out:
        write_table(None, {name: np.array(cells) for name, cells in columns.items()})
    return list(csv.reader(io.StringIO(out.getvalue(), newline="")))


@given(st.lists(st.floats(), min_size=1))
def test_floats_read_back_exactly(values):
    assert [repr(float(cell or "nan")) for (cell,) in written({"x": values})[1:]] == [
        repr(value) for value in values
    ]


def test_a_long_table_reads_back(tmp_path):
    states = np.random.default_rng(0).normal(size=(12_000, 2))
    states[::7] = np.nan
    write_table(tmp_path / "out.csv", {"θ": states[:, 1]})
    assert_array_equal(read_table(tmp_path / "out.csv", ["θ"]).columns["θ"], states[:, 1])


def test_standard_output(capsysbinary):
    write_table(None, {"t": np.array(["a,b"]), "θ": np.array([-0.1])})
    assert capsysbinary.readouterr().out.decode() == 't,θ\n"a,b",-0.1\n'


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+2", "@SUM(A1)", " =1"])
def test_a_formula_becomes_text(text):
    assert written({text: [text]}) == [["'" + text]] * 2


def test_a_formula_after_another_delimiter_becomes_text():
    assert written({"a": ["1;=A1"]})[1] == ["1;'=A1"]


@pytest.mark.parametrize("text", ["-1.5", "-1e-3", "+2", "-0,5", "2024-01-01", 'a "b"\nc', ""])
def test_other_text_is_unchanged(text):
    assert written({"t": [text]})[1] == [text]


def test_an_interrupt_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def interrupted(starts, label):
        yield starts[0]
        raise KeyboardInterrupt

    monkeypatch.setattr("formulagen.tables.writing.progress", interrupted)
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_table(path, {"t": np.zeros(12_000)})
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


def test_an_absent_folder(tmp_path):
    with pytest.raises(FormulagenError, match="folder does not exist"):
        write_table(tmp_path / "absent" / "out.csv", {"a": np.ones(1)})
