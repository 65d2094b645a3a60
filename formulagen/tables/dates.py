"""Dates and times of day, as exact seconds.

The clock is cut from each cell, so that rows may differ in their decimals and zones. pandas reads
what is left: a few distinct days, in every order that they allow, or else durations. It is not
given whole cells, since it would guess the order row by row and take a missing zone for UTC.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import lru_cache
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from ..runtime.errors import FormulagenError
from .cells import SPACES, Column, quoted
from .options import DATE_ORDERS, SECONDS_IN

_CLOCK = re.compile(
    r"(?:T|(?<![\d:]))(\d{1,9}):([0-5]?\d)(?::([0-5]?\d|60))?([.,]\d+)?(?![\d:])"
    r"(?:[^\S\n]*([AaPp])\.?[Mm]\b\.?)?"
    r"(?: *((?:UTC|GMT)? ?[-+](?:[01]?\d)(?::?[0-5]\d)?\b|[A-Z]{3,5}\b(?![- ]\d+[-, ])|[Zz]\b))?"
)
_OFFSET = re.compile(r"([-+])(\d\d?):?(\d\d)?$")
_OTHER_CLOCKS = {  # rewritten as _CLOCK reads them
    r"(?m)^ *(\d{8})[T_ ]?(\d\d)(\d\d)(\d\d)": r"\1T\2:\3:\4",
    r"(?m)^ *(\d{8})[T_ ]?(\d\d)(\d\d)(?=Z? *$)": r"\1T\2:\3",
    r"(?m)(?<=\d)[T_ ](\d\d?)([-.])(\d\d)\2(\d\d)(?=([.,]\d+)?Z?$)": r" \1:\3:\4",
    r"(?<![\d:])(\d\d?:\d\d:\d\d):(\d{3})\b": r"\1.\2",  # milliseconds
}
_FILLER = re.compile(
    r"(?:\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|[\W_年月日])+", re.I
)
# Only forms that pandas reads rightly: it takes "1,5 s" for 15 s, and "P1M" for a minute.
_DURATION = re.compile(r"|\d+ days?,?|-?\d*\.?\d+ ?[a-z]{1,7}|PT[\d.HMS]+")
_DOTTED = re.compile(r"\d\d?\. ?\d\d?\.")  # written only where the day comes first
_PATTERNS = {
    "ymd": ["%Y %m %d", "%Y%m%d", "%Y %b %d", "%Y %m", "%YM%m", "%y %m %d"],
    "dmy": ["%d %m %Y", "%d %b %Y", "%d %B %Y", "%d%b%Y", "%d %m %y", "%d %b %y", "%m %Y"],
    "mdy": ["%m %d %Y", "%b %d %Y", "%B %d %Y", "%m %d %y", "%b %Y", "%B %Y"],
}


def read_dates(
    column: Column, date_format: str | None, notes: list[str]
) -> tuple[Iterator[Decimal], bool]:
    """The seconds of each row, and whether the date that they count from is beyond doubt."""
    if date_format and re.search("%[HIMSXcf]", date_format):
        return _by_pattern(column, date_format), True
    for form, usual in _OTHER_CLOCKS.items():
        if re.search(form, column.chunks[0]):
            column = replace(column, chunks=[re.sub(form, usual, c) for c in column.chunks])
    days = [*dict.fromkeys(day for c in column.chunks for day in _CLOCK.sub("", c).split("\n"))]
    if not _DURATION.fullmatch(days[0].strip(SPACES)):
        midnights, settled = _midnights(days, column, date_format)
        return _seconds(column, midnights, dated=True), settled
    if (first := next(iter(column))).count(":") == 1 and not re.search(r"[.,Mm]", first):
        notes.append(
            f"Times such as {quoted(first)} are read as hours and minutes. "
            "For minutes and seconds, give --date-format %M:%S."
        )
    return _seconds(column, _durations(days), dated=False), True


def zone_of(cell: str) -> str | None:
    """The clock that a date is counted on, as in `_zone`. None if the cell has no date."""
    for form, usual in _OTHER_CLOCKS.items():
        cell = re.sub(form, usual, cell)
    if _DURATION.fullmatch(_CLOCK.sub("", cell).strip(SPACES)):
        return None
    clock = _CLOCK.search(cell)
    return _zone(clock.groups("")[-1] if clock else "")[0]


def _durations(cells: list[str]) -> dict[str, Decimal]:
    """The seconds of those cells that are durations, such as `2 days` or `0.5 sec`."""
    import pandas as pd

    cells = [cell for cell in cells if _DURATION.fullmatch(cell.strip(SPACES))]
    spans = pd.to_timedelta([cell.strip(SPACES) or "0s" for cell in cells], errors="coerce")
    read = spans.notna()
    return dict(zip(compress(cells, read), _exact(spans[read].to_numpy()), strict=True))


def _exact(ticks: NDArray[np.datetime64 | np.timedelta64]) -> Iterator[Decimal]:
    unit = SECONDS_IN[np.datetime_data(ticks.dtype)[0]]
    return (tick * unit for tick in ticks.astype(np.int64).tolist())


def _parse(cells: Sequence[str], pattern: str) -> NDArray[np.datetime64]:
    """The instants in UTC, with NaT for a cell that does not follow the pattern."""
    import pandas as pd

    # pandas would take the words "now" and "today" for times.
    texts = pd.Index(["" if cell.isalpha() else cell for cell in cells], dtype=object)
    try:
        parsed = pd.to_datetime(texts, format=pattern, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise FormulagenError(f"--date-format cannot be {pattern!r}: {error}.") from None
    return np.asarray(parsed.tz_localize(None))


def _by_pattern(column: Column, pattern: str) -> Iterator[Decimal]:
    start = 0
    for chunk in column.chunks:
        cells = [cell.strip(SPACES) for cell in chunk.split("\n")]
        instants = _parse(cells, pattern)
        for row in np.flatnonzero(np.isnat(instants)).tolist():
            raise column.error(
                start + row,
                f"{quoted(cells[row])} does not follow {pattern}. Correct it, or --date-format.",
            )
        if not re.search("%[Yyc]", pattern):
            instants = instants + (np.datetime64("1970-01-01") - np.datetime64("1900-01-01"))
        yield from _exact(instants)
        start += len(cells)


def _midnights(
    days: list[str], column: Column, date_format: str | None
) -> tuple[dict[str, int], bool]:
    """When each day begins, and whether there is only one way to read them."""
    if date_format and date_format not in DATE_ORDERS:
        cells, patterns = [day.strip(SPACES + ",") for day in days], {date_format: date_format}
    else:
        cells = [_FILLER.sub(" ", day).strip() for day in days]
        order = date_format or ("dmy" if _DOTTED.match(days[0]) else None)
        patterns = {p: key for key in _PATTERNS if order in (key, None) for p in _PATTERNS[key]}
    readings = {p: _parse(cells, p) for p in patterns if not np.isnat(_parse(cells[:1], p)[0])}
    whole = {
        patterns[pattern]: reading.astype("datetime64[s]").astype(np.int64)
        for pattern, reading in readings.items()
        if not np.isnat(reading).any()
    }
    if not whole:
        failures = min(map(np.isnat, readings.values()), key=np.sum, default=np.array([True]))
        bad = days[failures.argmax()]
        row, cell = next((n, c) for n, c in enumerate(column) if _CLOCK.sub("", c) == bad)
        raise _not_a_time(column, row, cell)
    first, *others = whole.values()
    if any(np.ptp(other - first) for other in others):
        flags = " or ".join(f"--date-format {order}" for order in whole)
        raise column.error(
            0, f"the order of day and month in {quoted(days[0])} is not clear. Give {flags}."
        )
    return dict(zip(days, first.tolist(), strict=True)), all(o[0] == first[0] for o in others)


def _seconds(
    column: Column, midnights: Mapping[str, int | Decimal], *, dated: bool
) -> Iterator[Decimal]:
    first_zone = None
    for row, cell in enumerate(column):
        clock = _CLOCK.search(cell)
        day = cell[: clock.start()] + cell[clock.end() :] if clock else cell
        hours, minutes, seconds, fraction, half, zone = clock.groups("") if clock else [""] * 6
        if fraction and not seconds:  # 12:34.5 is a stopwatch's
            hours, minutes, seconds = "", hours, minutes
        hour = int(hours or 0)
        if day not in midnights or (half and hour > 12) or (dated and hour > 24):
            raise _not_a_time(column, row, cell)
        if half:
            hour = hour % 12 + 12 * (half in "Pp")
        zone_kind, ahead = _zone(zone)
        if zone_kind != (first_zone := first_zone or zone_kind):
            raise column.error(
                row,
                f"{quoted(cell)} cannot be compared with the first time, as their zones are not "
                "both known. Give every time an offset such as +01:00, or none.",
            )
        whole = midnights[day] + 3600 * hour + 60 * int(minutes or 0) + int(seconds or 0) - ahead
        yield whole + Decimal("0." + fraction[1:])


@lru_cache(maxsize=64)
def _zone(zone: str) -> tuple[str, int]:
    """The clock that a time is counted on, and how many seconds ahead of it the time is written.

    A name such as CST stands for several zones, so it is comparable only with itself.
    """
    if offset := _OFFSET.search(zone):
        sign, hours, minutes = offset.groups("0")
        return "UTC", int(sign + "1") * (3600 * int(hours) + 60 * int(minutes))
    return "UTC" if zone in ("Z", "z", "GMT") else zone or "local", 0


def _not_a_time(column: Column, row: int, cell: str) -> FormulagenError:
    known = "a time written like the others" if row else "a number, or a time in a known form"
    return column.error(
        row,
        f"{quoted(cell)} is not {known}. Correct it, or give its form, "
        'as in --date-format "%d/%m/%Y %H:%M:%S".',
    )
