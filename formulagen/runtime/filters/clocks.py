"""The times of a series' rows, from their steps, their times or their dates."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from .columns import column
from .inputs import reals

_NANOSECOND_REACH = 9e9  # seconds from 1970, within which a date in nanoseconds fits 64 bits


class Instant(NamedTuple):
    """The time of an estimate."""

    t: float | None  # the model's, if it is known. A whole number keeps all its digits
    dt: float | None = None  # the step that led there
    date: np.datetime64 | None = None
    origin: np.datetime64 | None = None  # the date at which t is 0
    started: bool = True  # whether it has left x0, so that `first` and t0 no longer apply

    def at(self, t: float | None, dt: float | None) -> "Instant":
        """The same clock at another time."""
        if t is None or self.t is None:
            return Instant(t, dt)
        if self.date is None or t == self.t:
            return Instant(t, dt, self.date, self.origin)
        step, since_1970 = t - self.t, self.date.astype("M8[s]").astype(float)
        near = max(abs(since_1970), abs(step), abs(since_1970 + step)) < _NANOSECOND_REACH
        count, unit = (step * 1e9, "ns") if near else (step * 1e6, "us")
        return Instant(t, dt, self.date + np.array(round(count), f"m8[{unit}]"), self.origin)

    def after(self, elapsed: float, dt: float | None) -> "Instant":
        """The same clock so much later. A whole number stays one if it can."""
        whole = isinstance(self.t, int) and elapsed.is_integer()
        return self.at(
            None if self.t is None else self.t + (int(elapsed) if whole else elapsed), dt
        )

    def set_to(self, time: Any) -> "Instant":
        """The same clock at a user's number or date."""
        if _dates(time) is None:
            t = origin(time, "t")
            return self.at(int(time) if np.asarray(time).dtype.kind == "i" else t, self.dt)
        date = _datetimes(np.asarray(time))[()]
        if date.ndim or np.isnat(date):
            raise FormulagenError(f"t must be a finite number or a date, not {time!r}.")
        zero = date if self.origin is None else self.origin
        return Instant(float(seconds("t", date - zero)), self.dt, date, zero)


def initial(t0: Any) -> Instant:
    """That of x0."""
    date = None if _dates(t0) is None else _datetimes(np.asarray(t0))[()]
    return Instant(origin(t0), None, date, date, False)


class Clock(NamedTuple):
    """Each row's interval, by (tracks, rows). `start` and `end` are the model's t."""

    start: Data
    lengths: Data
    end: Data
    begin: Data  # the start of the series, in the user's own kind of time, by (tracks, 1)
    stamps: Data | None = None  # the rows' times in that kind

    def elapsed(self, name: str, times: Any) -> Data:
        """Seconds from the start of the series, by (tracks, count)."""
        if np.size(times) and (_dates(times) is None) != (_dates(self.begin) is None):
            raise FormulagenError(f"{name} and times must both be dates, or both be numbers.")
        if not np.size(times):
            return np.zeros((1, 0))
        stamps = np.atleast_2d(_stamps(name, times))
        if self.begin.dtype.kind == "M":
            stamps = _datetimes(stamps)
        return seconds(name, stamps - self.begin)

    def row_ends(self) -> Data:
        if self.stamps is None:
            return self.end - self.begin
        return self.elapsed("times", self.stamps)

    @property
    def size(self) -> float:
        """How far from zero the start is, if times are floats and so rounded accordingly."""
        return float(np.abs(self.begin).max(initial=0)) if self.begin.dtype.kind == "f" else 0.0


class Timing(NamedTuple):
    """What the time at the end of a series follows from, should it be asked for."""

    t0: Any
    since: Sequence[Instant]  # where all tracks or each resume, if they do
    first: str
    rows: int
    clock: Clock | None

    def end(self, track: int) -> Instant:
        def own(values: Any) -> Any:
            return values[track % len(values)]

        before: Instant = own(self.since) if self.since else initial(self.t0)
        clock, idle = self.clock, int(self.first != "predict")
        if not self.rows:
            return before
        if clock is None:
            return before.at(before.t if self.rows == idle else None, None)
        lengths = own(clock.lengths)[idle:]
        dt = float(lengths[-1]) if len(lengths) else None
        if clock.stamps is None:
            return before.after(float(lengths.sum(dtype=np.longdouble)), dt)
        if _dates(clock.stamps) is None:
            return Instant(own(clock.stamps)[-1].item(), dt)
        date, begin = (_datetimes(own(each)[-1:])[0] for each in (clock.stamps, clock.begin))
        zero = begin if before.origin is None else before.origin
        return Instant(float(own(clock.end)[-1]), dt, date, zero)


def first_row(first: str | None, t0: Any, timed: bool) -> str:
    """What row 0 does. If the rows have times, it can predict only from a t0."""
    if not timed or t0 is not None:
        return first or "predict"
    if first == "predict":
        raise FormulagenError('With times, first="predict" needs the option t0: the time of x0.')
    return first or "update"


def read_clock(
    dt: Any,
    times: Any,
    shape: tuple[int, ...],
    t0: Any,
    first: str,
    clocked: bool,
    since: Sequence[Instant] = (),
) -> Clock | None:
    """Unless `clocked`, only the lengths need be right. `since` replaces t0, as in `Timing`."""
    if dt is not None and times is not None:
        raise FormulagenError("Give dt or times, not both.")
    timed = times is not None or (clocked and dt is not None)
    if timed and any(instant.t is None for instant in since):
        raise FormulagenError(
            "The state has no time, since a step was taken without dt. Give every step its dt, or "
            "set the state's t."
        )
    if times is not None:
        return _from_times(times, shape, t0, first, since)
    if dt is None:
        return None
    begin = [[instant.t] for instant in since] if since and timed else [[origin(t0)]]
    return _from_steps(dt, shape, np.array(begin, float), first, clocked)


def origin(t0: Any, name: str = "t0") -> float:
    """The value of t at the start. Dates count from there."""
    if t0 is None or _dates(t0) is not None:
        return 0.0
    start = reals(name, t0)
    if start.ndim or not np.isfinite(start):
        raise FormulagenError(f"{name} must be a finite number or a date, not {t0!r}.")
    return float(start)


def _time_column(name: str, values: Data, shape: tuple[int, ...]) -> Data:
    found = column(name, values, shape)
    if found.ndim != 2:
        raise FormulagenError(f"{name} has shape {values.shape}, but must hold one number a row.")
    return found


def seconds(name: str, value: Any) -> Data:
    """Numbers as they are, and durations in seconds."""
    values = np.asarray(value)
    if values.dtype == object and values.size and hasattr(values.flat[0], "total_seconds"):
        return np.reshape([item.total_seconds() for item in values.flat], values.shape)
    return values / np.timedelta64(1, "s") if values.dtype.kind == "m" else reals(name, value)


def step_length(dt: Any) -> float:
    """The dt of one prediction."""
    length = dt if isinstance(dt, float) else seconds("dt", dt)
    if getattr(length, "ndim", 0) or not 0 <= length < np.inf:
        raise FormulagenError(f"dt must be a finite number, 0 or more, not {dt!r}.")
    return float(length)


def _dates(value: Any) -> Data | None:
    values = np.asarray(value)
    dated = values.dtype == object and values.size and hasattr(values.flat[0], "toordinal")
    return values if dated or values.dtype.kind == "M" else None


def _stamps(name: str, times: Any) -> Data:
    stamps = np.asarray(times)
    if stamps.dtype.kind in "iu":
        return stamps.astype(np.int64)
    if _dates(times) is None:
        return seconds(name, times)
    if stamps.dtype == object:  # Python subtracts two times of one zone by the wall clock
        return np.vectorize(_in_utc, [object])(stamps)  # type: ignore[no-any-return]
    return stamps.copy()


def _in_utc(date: Any) -> Any:
    return date.astimezone(UTC) if type(date) is datetime and date.tzinfo else date


def _datetimes(dates: Data) -> Any:
    """As numpy's own, in UTC if they have a time zone."""

    def converted(date: Any) -> Any:
        if hasattr(date, "to_datetime64"):
            return date.to_datetime64()
        zoned = getattr(date, "tzinfo", None)
        return np.datetime64(date.astimezone(UTC).replace(tzinfo=None) if zoned else date)

    if dates.dtype != object:
        return dates
    return np.reshape([converted(date) for date in dates.flat], dates.shape)


def _from_steps(dt: Any, shape: tuple[int, ...], t0: Data, first: str, clocked: bool) -> Clock:
    lengths = _time_column("dt", seconds("dt", dt), shape)
    idle = int(first != "predict")  # row 0 then has no interval
    _require_forward("dt", lengths[:, idle:], "negative or not finite", idle)
    if not clocked:
        return Clock(lengths, lengths, lengths, t0)
    elapsed = lengths.astype(np.longdouble)
    elapsed[:, :idle] = 0
    end = t0 + elapsed.cumsum(axis=1).astype(float)
    start = np.concatenate([np.broadcast_to(t0, (len(end), 1)), end], axis=1)[:, :-1]
    return Clock(start, np.broadcast_to(lengths, end.shape), end, t0)


def _from_times(
    times: Any, shape: tuple[int, ...], t0: Any, first: str, since: Sequence[Instant]
) -> Clock:
    """Integers and dates are subtracted before they become floats, so no digit is lost."""
    stamps, dated = np.asarray(times), _dates(times) is not None
    if not stamps.ndim or stamps.shape[-1] == 1 < shape[-1]:
        raise FormulagenError("times must hold one time for each row. For a fixed step, give dt.")
    if not stamps.size:
        empty = _time_column("times", np.zeros(stamps.shape), shape)
        return Clock(empty, empty, empty, np.zeros((1, 1)))
    if any(dated != (instant.date is not None) for instant in since):
        raise FormulagenError(
            "The state's time and times must both be dates, or both be numbers. Set flt.t to one "
            "of the same kind before the state is taken."
        )
    if t0 is not None and not since and dated != (_dates(t0) is not None):
        raise FormulagenError("t0 and times must both be dates, or both be numbers.")
    stamps = _time_column("times", _stamps("times", times), shape)
    begin = zero = stamps[:, :1]
    if since:
        begin = np.array([[instant.date if dated else instant.t] for instant in since])
        stamps, zero = _datetimes(stamps), np.array([[instant.origin] for instant in since])
        stamps, begin = np.broadcast_arrays(stamps, begin)
        begin = begin[:, :1]
    elif t0 is not None and (first == "predict" or dated):
        given = np.datetime64(t0) if stamps.dtype.kind == "M" else t0
        begin = zero = np.full(begin.shape, given)
    lengths = np.concatenate([stamps[:, :1] - begin, np.diff(stamps, axis=1)], axis=1)
    lengths = seconds("times", lengths)
    _require_forward("times", lengths, "earlier than the time before it, or missing")
    end = seconds("times", stamps - zero if dated else stamps)
    start = seconds("times", begin - zero if dated else begin)
    return Clock(np.concatenate([start, end], axis=1)[:, :-1], lengths, end, begin, stamps)


def _require_forward(name: str, lengths: Data, fault: str, offset: int = 0) -> None:
    if lengths.size and not 0 <= lengths.min() <= lengths.max() < np.inf:
        wrong = ~(np.isfinite(lengths) & (lengths >= 0))
        row = offset + np.argwhere(wrong)[0, 1]
        raise FormulagenError(f"At step {row}: {name} is {fault}.")
