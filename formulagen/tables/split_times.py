"""Times that are spread over several columns, such as a date and a time of day."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

from .cells import SPACES, Column, is_missing, quoted
from .layout import Layout
from .names import fold

_TIME_OF_DAY = re.compile(
    r"T?([01]?\d|2[0-4]):\d\d?(:\d\d?)?([.,:]\d+)?\s?([AP]\.?M\.?)? ?[A-Z]{0,5}([-+][\d:]+)?", re.I
)
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_MIDNIGHT = r"[T ](0?0:00(:00(\.0+)?)?|12:00:00 AM)"  # as spreadsheets add it to a date
_DATE = re.compile(
    r"(\w+,? )?(\d{4}[-/. ]\d\d?[-/. ]\d\d?|(\d\d?[-/. ] ?){2}(\d\d){1,2}|(19|20)\d\d[01]\d[0-3]\d"
    rf"|\d+年.*日|\d+\w*\W*{_MONTH}\W*\d*|{_MONTH}\W*\d+\w*\W*\d*)({_MIDNIGHT})?",
    re.I,
)
_CLOCK_DIGITS = re.compile(r"([01]\d|2[0-3])[0-5]\d([0-5]\d([.,]\d+)?)?")  # hhmm or hhmmss
_HOUR_NAME = re.compile(r"hh?|hrs?|hours?")
_DATE_NAME = re.compile(r"\b(date|datum|fecha|year|month|day|doy)\b")


def joined(parts: Sequence[Column]) -> Column:
    """One column whose cells are those of the parts. A cell is empty if one of its parts is."""
    if len(parts) == 1:
        return parts[0]
    first, *others = parts
    dates = [re.sub(rf"(?m)(?<=\d){_MIDNIGHT}$", "", chunk) for chunk in first.chunks]
    if not (_is_date(first.typical) and any(":" in part.typical for part in others)):
        dates = first.chunks
    form = _form(parts).format
    chunks = [
        "\n".join(
            "" if any(map(is_missing, cells)) else form(*(cell.strip(SPACES) for cell in cells))
            for cells in zip(*(chunk.split("\n") for chunk in block), strict=True)
        )
        for block in zip(dates, *(part.chunks for part in others), strict=True)
    ]
    return replace(first, name=" ".join(part.name for part in parts), chunks=chunks)


def _form(parts: Sequence[Column]) -> str:
    """How the parts are joined: by spaces, but by colons from a column of hours on.

    Only its name tells `10 30 15` from a date.
    """
    counts = [bool(re.fullmatch(r"\d\d?([.,]\d+)?", part.typical)) for part in parts]
    for n, part in enumerate(parts):
        if _HOUR_NAME.fullmatch(fold(part.name)) and counts[n] and part.typical.isdigit():
            clock = len(list(takewhile(bool, counts[n:])))
            spelled = ":".join(["{}"] * clock) if clock > 1 else "{}:00"
            return " ".join(["{}"] * n + [spelled] + ["{}"] * (len(parts) - n - clock))
    return " ".join(["{}"] * len(parts))


def other_halves(layout: Layout, time: Sequence[int]) -> list[int]:
    """The columns of dates beside a time of day, or of times of day beside a date."""
    if len(time) != 1:
        return []
    cells = [
        [row[n].strip(SPACES) for row in layout.data.values() if len(row) > n]
        for n in range(len(layout.header))
    ]
    clocks = [n for n, column in enumerate(cells) if any(map(_is_clock, column))]
    dates = [
        n
        for n, column in enumerate(cells)
        if n not in clocks
        and (
            any(map(_is_date, column))
            or (_DATE_NAME.search(fold(layout.header[n])) and any(map(str.isdigit, column)))
        )
    ]
    if time[0] in dates:
        return clocks[:1]
    return dates if time[0] in clocks or all(map(_CLOCK_DIGITS.fullmatch, cells[time[0]])) else []


def check_is_whole(
    time: Column, halves: Sequence[Column], date_format: str | None, notes: list[str]
) -> None:
    """Times of day give wrong steps if the date changes, and so do dates that stand for many."""
    if not halves:
        return
    time, halves = time.kept(), [half.kept() for half in halves]
    if _is_date(time.typical):
        if len(set(time)) < len(time.lines) and all(map(_is_date, set(time) - {""})):
            notes.append(
                f"Rows with the same date count as one instant. For the times of day in column "
                f"{quoted(halves[0].name)}, give {_flag([time, *halves])}."
            )
        return
    digits = ":" not in time.typical  # such as 0930, which may as well be a number
    if digits and not all(_CLOCK_DIGITS.fullmatch(cell.strip(SPACES)) for cell in time):
        return
    if any(":" in cell and not _is_clock(cell) for cell in time):
        return  # such as 25:00:00, which is a duration
    for half in halves:
        dated = [(row, c.strip(SPACES)) for row, c in enumerate(half) if _is_day(c)]
        row = next((row for row, date in dated if date != dated[0][1]), None)
        if row is None:
            continue
        problem = (
            f"the date changes, but column {quoted(time.name)} seems to hold only times of day. "
            f"Give {_flag([*halves, time])}."
        )
        if digits or (date_format and "%M" in date_format):
            notes.append(str(half.error(row, problem)))
            return
        form = "%H:%M:%S" if time.typical.count(":") > 1 else "%H:%M"
        form = form + ".%f" if "." in time.typical else form
        raise half.error(row, f"{problem} To ignore the dates, give --date-format {form}.")


def _is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell.strip(SPACES)))


def _is_day(cell: str) -> bool:
    """Whether a cell is a date, or a number in one."""
    return _is_date(cell) or cell.strip(SPACES).isdigit()


def _is_clock(cell: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(cell.strip(SPACES)))


def _flag(parts: Sequence[Column]) -> str:
    return "--time " + shlex.quote(",".join(part.name for part in parts))
