from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from formulagen.runtime.errors import FormulagenError


def column(*cells, delimiter="\t"):
    return f"n{delimiter}z\n" + "".join(f"{n}{delimiter}{cell}\n" for n, cell in enumerate(cells))


@pytest.mark.parametrize(
    ("cell", "value"),
    [("−1.5", -1.5), ("\u00a01,5\u00a0", 1.5), ("1,234.5", 1234.5), ("1.234,5", 1234.5),
     ("1\u202f234,5", 1234.5), ("1'234.5", 1234.5), ("1,234,567", 1234567), ("0,123", 0.123),
     ("1.234", 1.234), ("1,234E−2", 0.01234), ("1.5D+03", 1500), ("１２．５", 12.5), ("+.5", 0.5)],
)  # fmt: skip
def test_spellings(read, cell, value):
    assert read(column(cell)).columns["z"] == value


@pytest.mark.parametrize("number", ["1.5", "1,5", "−1"])
def test_missing_cells(read, number):
    values = read(column(number, "", " ", "NA", "#N/A", "NaN", "n/a ", "null", "-")).columns["z"]
    assert list(np.isnan(values)) == [False] + [True] * 8


@pytest.mark.parametrize(
    "cell",
    [
        "abc",
        "inf",
        "-Infinity",
        "1e999",
        "1_0",
        "#DIV/0!",
        "10²",
        "1 2",
        "5%",
        "1,5",
        "1.2.3",
        "TRUE",
        "1\x002",
    ],
)
def test_a_bad_cell_is_reported_however_far_down(read, cell):
    with pytest.raises(FormulagenError, match="line 5502, column 'z'"):
        read(column(*["0.5"] * 5500, cell))


@pytest.mark.parametrize(("cell", "delimiter"), [("1,234", "\t"), ('"1,234"', ","), ("1.234", ";")])
def test_decimals_or_thousands_needs_the_flag(read, cell, delimiter):
    text = column("963", cell, delimiter=delimiter)
    with pytest.raises(FormulagenError, match=r"line 3, column 'z'.*--decimal"):
        read(text)
    assert {read(text, decimal=mark).columns["z"][1] for mark in ("point", ",")} == {1.234, 1234}


def test_other_cells_settle_the_mark(read):
    assert read(column(*["1,234"] * 5500, "1,5")).columns["z"][0] == 1.234
    assert read(column(*["1.234"] * 5500, "1,5")).columns["z"][0] == 1234
    assert read("t\tz\n0.5\t1,234\n1\t963\n", time="t").columns["z"][0] == 1234
    assert read('t,z\n0.5,"1,234"\n', time="t").columns["z"] == 1234
    assert read(column("1,234", "2,500", delimiter=";")).columns["z"][1] == 2.5


def test_another_columns_mark_alone_does_not_make_thousands(read):
    with pytest.raises(FormulagenError, match="--decimal"):
        read("t;z\n0.5;1,125\n1.5;2,250\n", time="t")


def test_no_break_spaces_in_a_windows_file(read):
    assert read(column("1\u00a0234,5").encode("cp1252")).columns["z"] == 1234.5


@given(st.integers(0, 10**30), st.integers(-330, 270), st.sampled_from(".,"))
def test_rounding_is_correct(read, digits, exponent, mark):
    exact = Fraction(digits, 10 ** len(str(digits))) * Fraction(10) ** exponent
    assert read(column(f"0{mark}{digits}e{exponent}")).columns["z"] == float(exact)
