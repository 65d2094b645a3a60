"""The time column, subtracted exactly before it becomes floats."""

import re
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Context, Decimal, localcontext
from itertools import chain, tee
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..runtime.progress import progress
from .cells import SPACES, Column, is_missing, quoted
from .dates import read_dates
from .numbers import is_number, read_quickly, spelled
from .options import SECONDS_IN, TableOptions

Labels = NDArray[Any]  # of numpy's StringDType

_EXACT = Context(prec=100, traps=[])
_NEVER = Decimal("Infinity")
_SPREADSHEET_DAYS = 30_000, 60_000  # the years 1982 to 2064
_UNIX_SECONDS = 5e8, 5e9  # the years 1985 to 2128
_DIGITS_OF_A_DATE = re.compile(
    r"(1[6-9]|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([0-2]\d[0-5]\d([0-5]\d(\.\d+)?)?)?"
)


@dataclass(frozen=True)
class Times:
    name: str  # as the header spells it
    labels: Labels  # the cells as written, but numbers have a decimal point, for the output
    numeric: bool  # numbers, rather than dates or times of day
    # The first time in seconds: for dates since 1970, for times of day since midnight. None if
    # days are only numbered, or day and month could be either way round.
    start: Decimal | None
    offsets: NDArray[np.float64]  # seconds since the first time


def is_numeric(column: Column, options: TableOptions) -> bool:
    """Whether the times are numbers. A column of such as 20240131120000 is not."""
    first = column.typical
    if options.date_format or not is_number(first):
        return False
    cells = (cell.strip(SPACES) for cell in column)
    if column.bad.skip:
        cells = (cell for cell in cells if len(cell) == len(first) and is_number(cell))
    if options.time_unit or not all(map(_DIGITS_OF_A_DATE.fullmatch, cells)):
        return True
    if len(first) == len("yyyymmdd"):
        raise column.error(
            0,
            f"{quoted(first)} may be a date or a number. Give --date-format ymd for dates, or "
            "--time-unit s for numbers as they stand.",
        )
    return False


def read_times(column: Column, mark: str | None, options: TableOptions, notes: list[str]) -> Times:
    """The times in `column`: numbers with the decimal mark `mark`, or without one, dates."""
    for row, cell in enumerate(column):
        if is_missing(cell):
            column.reject(row, "the time is missing.", "Fill it in.")
    column = column.kept()
    with localcontext(_EXACT):
        if mark is None:
            if options.time_unit:
                raise column.error(0, "these times are not numbers. Leave out --time-unit.")
            seconds, settled = read_dates(column, options.date_format, notes)
        else:
            column = replace(column, chunks=list(_plain_chunks(column, mark))).kept()
            unit = SECONDS_IN[options.time_unit or "s"]
            seconds, settled = (Decimal(number) * unit for number in column), True
        labels = np.array([cell.strip(SPACES) for cell in column], np.dtypes.StringDType())
        timed = _in_order(seconds, column) if column.bad.skip else enumerate(seconds)
        start, offsets = _offsets(timed, column, labels)
    if len(offsets) < len(labels):
        labels = labels[column.bad.kept(column.lines)]
    if mark and not options.time_unit and (warning := _unit_warning(labels[0], labels[-1])):
        notes.append(f"Column {quoted(column.name)} is used as it stands, but {warning}.")
    return Times(column.name, labels, bool(mark), start if settled else None, offsets)


def _plain_chunks(column: Column, mark: str) -> Iterator[str]:
    start = 0
    for chunk in column.chunks:
        if chunk.isascii() and read_quickly(chunk, mark) is not None:
            yield chunk.replace(",", ".")
        else:
            cells = enumerate(chunk.split("\n"), start)
            yield "\n".join(spelled(cell, mark, column, row, gaps=False) for row, cell in cells)
        start += chunk.count("\n") + 1


def _in_order(seconds: Iterator[Decimal], column: Column) -> Iterator[tuple[int, Decimal]]:
    """The rows and their times, without those that alone are out of order.

    A clock that starts again is left as it is: there, one row does not restore the order.
    """
    timed = ((row, now) for row, now in enumerate(seconds) if not now.is_nan())
    rows, next_rows, later_rows = tee(chain(timed, [(-1, _NEVER)] * 2), 3)
    next(next_rows), next(later_rows), next(later_rows)
    before = -_NEVER
    for (row, now), (_, after), (_, later) in zip(rows, next_rows, later_rows, strict=False):
        if now < before <= after or before <= after <= later < now:
            column.reject(row, "the time is out of order.")
        else:
            yield row, (before := now)
    column.bad.kept(column.lines)


def _offsets(
    timed: Iterator[tuple[int, Decimal]], column: Column, text: Labels
) -> tuple[Decimal, NDArray[np.float64]]:
    last, start = next(timed)
    previous, offsets = start, array("d", [0])
    for row, now in progress(timed, "Reading times", len(text) - 1):
        if now < previous:
            cure = "Sort the rows by time."
            if ":" in text[row]:
                cure += " Past midnight or a change of clocks, times need their date and zone."
            if not column.bad.skip:
                cure += " To leave out single rows that are out of order, give --bad-rows skip."
            raise column.error(
                row,
                f"time runs backwards, from {quoted(text[last])} to {quoted(text[row])}. {cure}",
            )
        offsets.append(float(now - start))
        last, previous = row, now
    if not np.isfinite(offsets[-1]):
        raise column.error(-1, f"{quoted(text[-1])} is too far from the first time. Correct it.")
    return start, np.asarray(offsets)


def _unit_warning(first: str, last: str) -> str | None:
    """Why times that are numbers may not be in the unit that the model expects."""
    if _SPREADSHEET_DAYS[0] < float(first) <= float(last) < _SPREADSHEET_DAYS[1]:
        return "may be dates that a spreadsheet saved as days. If it is, give --time-unit d"
    for unit in ("ms", "us", "ns"):
        if _UNIX_SECONDS[0] < float(first) * float(SECONDS_IN[unit]) < _UNIX_SECONDS[1]:
            return f"looks like {unit} since 1970. For seconds, give --time-unit {unit}"
    return None
