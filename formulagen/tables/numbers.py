"""Numbers as people write them, with a decimal point or a decimal comma."""

import csv
import io
import math
import re
import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .cells import MISSING, SPACES, UNITS, Column, is_missing, quoted

_OTHER = {".": ",", ",": "."}
_NAME = {".": "point", ",": "comma"}
_ASCII = str.maketrans(
    dict.fromkeys(SPACES, " ")
    | dict.fromkeys("−–‐‑", "-")
    | {"’": "'", "d": "e", "D": "e"}  # Swiss thousands; Fortran's exponent
    | dict(zip("０１２３４５６７８９．＋－", "0123456789.+-", strict=True))
)
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)"
        rf"(?:\d*|(?!.*[eE])[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*)"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_EITHER_WAY = r"[^\w\n.,]*(?!0)\d{1,3}[.,]\d{3}[^\w\n.,]*$"  # 1,234: a thousand, or about one
_AMBIGUOUS = re.compile(rf"^{_EITHER_WAY}", re.MULTILINE)
_UNAMBIGUOUS = re.compile(rf"^(?!{_EITHER_WAY})[^\n.,]*[.,].*", re.MULTILINE)
_SMALL_INTEGER = re.compile(r"^-?[1-9]\d{0,2} *$", re.MULTILINE)
_WITH_UNIT = re.compile(rf"[-+−]?[\d.,]*\d(?:[eE][-+]?\d+)?\s?({UNITS})")
_MAX_MARK = 30  # characters of a cell that a message offers as a mark
_AS_NAN = {case(word) for word in MISSING for case in (str.lower, str.upper, str.title)} | {"NaN"}


def plain(cell: str, mark: str) -> str | None:
    """A number with the decimal mark `mark` as Python spells it, or None if it is not one."""
    cell = cell.translate(_ASCII).strip()
    if not (match := _NUMBER[mark].fullmatch(cell)):
        return None
    return (cell.replace(match["group"], "") if match["group"] else cell).replace(",", ".")


def is_number(cell: str) -> bool:
    return any(plain(cell, mark) for mark in _OTHER)


def without_unit(column: Column, notes: list[str]) -> Column:
    """The column without a unit that follows every one of its numbers, as in `1.5 kg`."""
    if not (match := _WITH_UNIT.fullmatch(column.typical)) or any(map(is_number, column)):
        return column
    notes.append(f"Column {quoted(column.name)} is in {match[1]}. Its unit is not converted.")
    unit = re.compile(rf"(?<=\d)[^\S\n]?{re.escape(match[1])} *$", re.MULTILINE)
    return replace(column, chunks=[unit.sub("", chunk) for chunk in column.chunks])


def decimal_marks(columns: Sequence[Column], delimiter: str) -> list[str]:
    """Each column's decimal mark: by its own cells, or else by the other columns'."""
    shown = [_shown_mark(column) for column in columns]
    known = {mark for mark in shown if mark}
    shared = known.pop() if len(known) == 1 else None
    return [
        mark or _likely_mark(column, delimiter, shared)
        for column, mark in zip(columns, shown, strict=True)
    ]


def _shown_mark(column: Column) -> str | None:
    """The mark of the typical cell, or else the first, that can be read in only one way."""
    for chunk in [column.typical, *column.chunks]:
        if "." in chunk or "," in chunk:
            for cell in _UNAMBIGUOUS.findall(chunk):
                marks = [mark for mark in _OTHER if plain(cell, mark)]
                if len(marks) == 1:
                    return marks[0]
    return None


def _likely_mark(column: Column, delimiter: str, shared: str | None) -> str:
    """The mark of a column in which each point or comma could as well divide thousands."""
    marked = (chunk for chunk in column.chunks if "." in chunk or "," in chunk)
    if not (match := next(filter(None, map(_AMBIGUOUS.search, marked)), None)):
        return shared or "."
    mark = "," if "," in match[0] else "."
    # 963 beside 1.120 looks like thousands, and 0.963 would have settled it.
    grouped = any(map(_SMALL_INTEGER.search, column.chunks))
    if shared:
        # Columns from different sources may differ in their marks, so thousands need more proof.
        if grouped or mark in (shared, delimiter):
            return shared
    elif not grouped if delimiter == ";" else mark == ".":  # both marks are common between ;
        return mark
    raise column.error(
        list(column).index(match[0]),
        f"the {_NAME[mark]} in {quoted(match[0])} may mark decimals or thousands. Give "
        f"--decimal {_NAME[mark]} for decimals, or --decimal {_NAME[_OTHER[mark]]} for thousands.",
    )


def read_numbers(column: Column, mark: str) -> NDArray[np.float64]:
    """A column's values, correctly rounded, with NaN for missing cells."""
    values = np.empty(len(column.lines))
    start = 0
    for chunk in column.chunks:
        rows = range(start, start + chunk.count("\n") + 1)
        quick = read_quickly(chunk, mark)
        values[start : rows.stop] = (
            quick
            if quick is not None
            else [
                math.nan if is_missing(cell) else float(spelled(cell, mark, column, row))
                for row, cell in zip(rows, chunk.split("\n"), strict=True)
            ]
        )
        start = rows.stop
    return values


def read_quickly(chunk: str, mark: str) -> NDArray[np.float64] | None:
    """A chunk's values as pandas reads them, or None if it has a cell that `plain` must read."""
    import pandas as pd

    if "\x00" in chunk:  # where pandas would cut a cell short
        return None
    rounds_well = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
    with suppress(ValueError):
        values = pd.read_csv(
            io.StringIO(f"cells\n{chunk}\n"),
            sep="\x00",
            quoting=csv.QUOTE_NONE,
            skip_blank_lines=False,
            decimal=mark,
            na_values=_AS_NAN,
            keep_default_na=False,
            **({} if rounds_well else {"float_precision": "round_trip"}),
        )["cells"].to_numpy()
        if values.dtype.kind in "iuf" and not np.isinf(values).any():
            return np.asarray(values, float)
    return None


def spelled(cell: str, mark: str, column: Column, row: int, *, gaps: bool = True) -> str:
    """As `plain`, for a cell that has to be a finite number. It is "nan" in a skipped row.

    `gaps` says whether the column may have missing values.
    """
    number = plain(cell, mark)
    if number and math.isfinite(float(number)):
        return number
    cell = cell.strip(SPACES)
    named = shlex.quote(cell) if cell.isprintable() and len(cell) <= _MAX_MARK else "MARK"
    cure = f"If it marks a missing value, give --missing={named}." * gaps
    if number or cell.strip(" +-−").lower() in ("inf", "infinity", "∞"):
        problem = "is not finite."
    elif plain(cell, _OTHER[mark]):
        problem = f"is not a number where the decimal mark is a {_NAME[mark]}."
        cure = "Use one mark all through the column, or give --decimal."
    elif is_number(digits := cell.removesuffix("-").strip("()")):
        problem, cure = "is not a number.", f"If it is negative, write -{digits}. {cure}"
    else:
        problem = "is not a number."
        if "\ufffd" in cell:
            cure = "If it looks garbled, give --encoding."
    column.reject(row, f"{quoted(cell)} {problem}", cure)
    return "nan"
