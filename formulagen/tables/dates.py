"""Dates and times of day, as exact seconds.

The clock is cut from each cell, so that rows may differ in their decimals and zones. pandas reads
what is left: a few distinct days, in every order that they allow, or else durations. It is not
given whole cells, since it would guess the order row by row and take a missing zone for UTC.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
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
_OTHER_CLOCKS: dict[str, str | Callable[[re.Match[str]], str]] = {  # rewritten as _CLOCK reads them
    r"(?m)^ *(\d{8})[T_ ]?(\d\d)(\d\d)(\d\d)": r"\1T\2:\3:\4",
    r"(?m)^ *(\d{8})[T_ ]?(\d\d)(\d\d)(?=Z? *$)": r"\1T\2:\3",
    r"(?m)(?<=\d)[T_ ](\d\d?)([-.])(\d\d)\2(\d\d)(?=([.,]\d+)?Z?$)": r" \1:\3:\4",
    r"(?<![\d:])(\d\d?:\d\d:\d\d):(\d{3})\b": r"\1.\2",  # milliseconds
    r"(?m)(?<=\dT)(\d\d)(\d\d)(\d\d)(?=([.,]\d+)?(Z|[-+][\d:]+)?$)": r"\1:\2:\3",
    r"(?m)(?<=\dT)(\d\d)(\d\d)(?=([.,]\d+)?(Z|[-+][\d:]+)?$)": r"\1:\2",
    r"(?m)(?<=\dT)(\d\d)(?:[.,](\d+))?(?=(Z|[-+][\d:]+)?$)": (
        lambda hour: f"{hour[1]}:{60 * Decimal('0.' + (hour[2] or '0')):f}"
    ),
    # Columns for the year, month, day and hour, and perhaps the minute and second.
    r"(?m)^(\d+ \d+ \d+) (\d\d?)(?: (\d\d?))?(?: (\d\d?(?:[.,]\d+)?))?$": (
        lambda time: f"{time[1]} {time[2]}:{time[3] or 0}:{time[4] or 0}"
    ),
}
_FILLER = re.compile(
    r"(?:\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th)\b|[\W_年月日])+", re.I
)
# pandas is given only forms that it reads rightly: it takes "1,5 s" for 15 s.
_PLAIN_DURATION = re.compile(r"|\d+ days?,?|-?\d*\.?\d+ ?[a-z]{1,7}")
_ISO_DURATION = re.compile(  # without months and years, whose lengths vary
    r"(-?)P(?=.*\d)(?:{0}W)?(?:{0}D)?(?:T(?:{0}H)?(?:{0}M)?(?:{0}S)?)?".format(r"(\d*[.,]?\d+)")
)
_DAY_NUMBER = re.compile(r" *(?:\d{1,3}|[3-6]\d{4}) *")  # of a run or a year, or a spreadsheet's
_ISO_SECONDS = 7 * 86400, 86400, 3600, 60, 1
_GIVE_FORM = 'Correct it, or give its form, as in --date-format "%d/%m/%Y %H:%M:%S".'
_SKIPPED = Decimal("NaN")
_DOTTED = re.compile(r"\d\d?\. ?\d\d?\.")  # written only where the day comes first
_PATTERNS = {
    "ymd": ["%Y %m %d", "%Y%m%d", "%Y %b %d", "%Y %m", "%YM%m", "%y %m %d"],
    "dmy": ["%d %m %Y", "%d %b %Y", "%d %B %Y", "%d%b%Y", "%d %m %y", "%d %b %y", "%m %Y"],
    "mdy": ["%m %d %Y", "%b %d %Y", "%B %d %Y", "%m %d %y", "%b %Y", "%B %Y"],
}


def read_dates(
    column: Column, date_format: str | None, notes: list[str]
) -> tuple[Iterator[Decimal], bool]:
    """The seconds of each row, and whether the date that they count from is beyond doubt.

    A row that is skipped has NaN.
    """
    if date_format and re.search("%[HIMSXcf]", date_format):
        return _by_pattern(column, date_format), True
    for form, usual in _OTHER_CLOCKS.items():
        if re.search(form, column.chunks[0]):
            column = replace(column, chunks=[re.sub(form, usual, c) for c in column.chunks])
    days = [*dict.fromkeys(day for c in column.chunks for day in _CLOCK.sub("", c).split("\n"))]
    day = _CLOCK.sub("", column.typical).strip(SPACES)
    if _DAY_NUMBER.fullmatch(day) and ":" in column.typical and not date_format:
        counted = {d: 86400 * int(d) for d in days if _DAY_NUMBER.fullmatch(d)}
        return _seconds(column, counted, dated=True), False
    if not _is_duration(day):
        midnights, settled = _midnights(days, day, column, date_format)
        return _seconds(column, midnights, dated=True), settled
    if (first := column.typical).count(":") == 1 and not re.search(r"[.,Mm]", first):
        notes.append(
            f"Times such as {quoted(first)} are read as hours and minutes. "
            "For minutes and seconds, give --date-format %M:%S."
        )
    return _seconds(column, _durations(days), dated=False), True


def zone_of(cell: str) -> str | None:
    """The clock that a date is counted on, as in `_zone`. None if the cell has no date."""
    for form, usual in _OTHER_CLOCKS.items():
        cell = re.sub(form, usual, cell)
    if _is_duration(_CLOCK.sub("", cell).strip(SPACES)):
        return None
    clock = _CLOCK.search(cell)
    return _zone(clock.groups("")[-1] if clock else "")[0]


def _is_duration(text: str) -> bool:
    return bool(_PLAIN_DURATION.fullmatch(text) or _ISO_DURATION.fullmatch(text))


def _durations(cells: list[str]) -> dict[str, Decimal]:
    """The seconds of those cells that are durations, such as `2 days`, `0.5 sec` or `PT1M`."""
    import pandas as pd

    iso = {c: _iso_seconds(m) for c in cells if (m := _ISO_DURATION.fullmatch(c.strip(SPACES)))}
    cells = [cell for cell in cells if _PLAIN_DURATION.fullmatch(cell.strip(SPACES))]
    spans = pd.to_timedelta([cell.strip(SPACES) or "0s" for cell in cells], errors="coerce")
    read = spans.notna()
    return iso | dict(zip(compress(cells, read), _exact(spans[read].to_numpy()), strict=True))


def _iso_seconds(duration: re.Match[str]) -> Decimal:
    sign, *counts = duration.groups("0")
    parts = zip(counts, _ISO_SECONDS, strict=True)
    return sum((Decimal(sign + count.replace(",", ".")) * unit for count, unit in parts), Decimal())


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
        failed = np.isnat(instants).tolist()
        for row in compress(range(len(cells)), failed):
            problem = f"{quoted(cells[row])} does not follow {pattern}."
            if cells[row] == column.typical:
                raise column.error(start + row, f"{problem} Correct it, or --date-format.")
            column.reject(start + row, problem, "Correct it, or --date-format.")
        if not re.search("%[Yyc]", pattern):
            instants = instants + (np.datetime64("1970-01-01") - np.datetime64("1900-01-01"))
        yield from (_SKIPPED if f else now for f, now in zip(failed, _exact(instants), strict=True))
        start += len(cells)


def _midnights(
    days: list[str], typical: str, column: Column, date_format: str | None
) -> tuple[dict[str, int], bool]:
    """When each day begins, and whether there is only one way to read them."""
    if date_format and date_format not in DATE_ORDERS:
        cells = [day.strip(SPACES + ",") for day in [typical, *days]]
        patterns = {date_format: date_format}
    else:
        cells = [_FILLER.sub(" ", day).strip() for day in [typical, *days]]
        order = date_format or ("dmy" if _DOTTED.match(typical) else None)
        patterns = {p: key for key in _PATTERNS if order in (key, None) for p in _PATTERNS[key]}
    readings = {p: _parse(cells[1:], p) for p in patterns if not np.isnat(_parse(cells[:1], p)[0])}
    if not readings:
        row = [cell.strip(SPACES) for cell in column].index(column.typical)
        raise column.error(
            row,
            f"{quoted(column.typical)} is not a number, or a time in a known form. {_GIVE_FORM}",
        )
    # The days that no pattern, or not the best one, can read are left for the caller to reject.
    read = ~min(map(np.isnat, readings.values()), key=np.sum)
    whole = {
        patterns[pattern]: reading[read].astype("datetime64[s]").astype(np.int64)
        for pattern, reading in readings.items()
        if np.isnat(reading).sum() == (~read).sum()
    }
    first, *others = whole.values()
    if any(np.ptp(other - first) for other in others) and (read.all() or column.bad.skip):
        flags = " or ".join(f"--date-format {order}" for order in whole)
        raise column.error(
            0, f"the order of day and month in {quoted(typical)} is not clear. Give {flags}."
        )
    midnights = dict(zip(compress(days, read), first.tolist(), strict=True))
    return midnights, all(other[0] == first[0] for other in others)


def _seconds(
    column: Column, midnights: Mapping[str, int | Decimal], *, dated: bool
) -> Iterator[Decimal]:
    typical = _CLOCK.search(column.typical)
    usual_zone, _ = _zone(typical.groups("")[-1] if typical else "")
    for row, cell in enumerate(column):
        clock = _CLOCK.search(cell)
        day = cell[: clock.start()] + cell[clock.end() :] if clock else cell
        hours, minutes, seconds, fraction, half, zone = clock.groups("") if clock else [""] * 6
        part = Decimal("0." + fraction[1:])
        if fraction and not seconds:
            if dated or half or zone or "T" in cell:  # as in ISO 8601, a fraction of a minute
                part *= 60
            else:  # 12:34.5 is a stopwatch's
                hours, minutes, seconds = "", hours, minutes
        hour = int(hours or 0)
        if day not in midnights or (half and hour > 12) or (dated and hour > 24):
            column.reject(row, f"{quoted(cell)} is not a time written like the others.", _GIVE_FORM)
            yield _SKIPPED
            continue
        if half:
            hour = hour % 12 + 12 * (half in "Pp")
        zone_kind, ahead = _zone(zone)
        if zone_kind != usual_zone:
            raise column.error(
                row,
                f"{quoted(cell)} cannot be compared with the other times, as their zones are not "
                "both known. Give every time an offset such as +01:00, or none.",
            )
        whole = midnights[day] + 3600 * hour + 60 * int(minutes or 0) + int(seconds or 0) - ahead
        yield whole + part


@lru_cache(maxsize=64)
def _zone(zone: str) -> tuple[str, int]:
    """The clock that a time is counted on, and how many seconds ahead of it the time is written.

    A name such as CST stands for several zones, so it is comparable only with itself.
    """
    if offset := _OFFSET.search(zone):
        sign, hours, minutes = offset.groups("0")
        return "UTC", int(sign + "1") * (3600 * int(hours) + 60 * int(minutes))
    return "UTC" if zone in ("Z", "z", "GMT") else zone or "local", 0
