"""The times of a series' rows, from their steps, their times or their dates."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from .columns import column
from .inputs import reals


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
            stamps = stamps.astype("M8[ns]") if stamps.dtype == object else stamps
        return seconds(name, stamps - self.begin)

    def row_ends(self) -> Data:
        if self.stamps is None:
            return self.end - self.begin
        return self.elapsed("times", self.stamps)

    @property
    def size(self) -> float:
        """How far from zero the start is, if times are floats and so rounded accordingly."""
        return float(np.abs(self.begin).max(initial=0)) if self.begin.dtype.kind == "f" else 0.0


def read_clock(
    dt: Any, times: Any, shape: tuple[int, ...], t0: Any, first: str, clocked: bool
) -> Clock | None:
    """Unless `clocked`, only the lengths need be right."""
    if dt is not None and times is not None:
        raise FormulagenError("Give dt or times, not both.")
    if times is not None:
        return _from_times(times, shape, t0, first)
    return None if dt is None else _from_steps(dt, shape, origin(t0), first, clocked)


def origin(t0: Any) -> float:
    """The value of t at the start. Dates count from there."""
    if t0 is None or _dates(t0) is not None:
        return 0.0
    start = reals("t0", t0)
    if start.ndim or not np.isfinite(start):
        raise FormulagenError(f"t0 must be a finite number or a date, not {t0!r}.")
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
    return seconds(name, times) if _dates(times) is None else stamps


def _from_steps(dt: Any, shape: tuple[int, ...], t0: float, first: str, clocked: bool) -> Clock:
    lengths = _time_column("dt", seconds("dt", dt), shape)
    idle = int(first != "predict")  # row 0 then has no interval
    _require_forward("dt", lengths[:, idle:], "negative or not finite", idle)
    if not clocked:
        return Clock(lengths, lengths, lengths, np.array([[t0]]))
    elapsed = lengths.astype(np.longdouble)
    elapsed[:, :idle] = 0
    end = t0 + elapsed.cumsum(axis=1).astype(float)
    return Clock(np.insert(end, 0, t0, axis=1)[:, :-1], lengths, end, np.array([[t0]]))


def _from_times(times: Any, shape: tuple[int, ...], t0: Any, first: str) -> Clock:
    """Integers and dates are subtracted before they become floats, so no digit is lost."""
    if first == "predict" and t0 is None:
        raise FormulagenError('With times, first="predict" needs the option t0: the time of x0.')
    stamps, dated = np.asarray(times), _dates(times) is not None
    if not stamps.ndim or stamps.shape[-1] == 1 < shape[-1]:
        raise FormulagenError("times must hold one time for each row. For a fixed step, give dt.")
    if t0 is not None and dated != (_dates(t0) is not None):
        raise FormulagenError("t0 and times must both be dates, or both be numbers.")
    stamps = _time_column("times", _stamps("times", times), shape)
    begin = stamps[:, :1]
    if t0 is not None and (first == "predict" or dated):
        begin = np.full(begin.shape, np.datetime64(t0) if stamps.dtype.kind == "M" else t0)
    lengths = np.concatenate([stamps[:, :1] - begin, np.diff(stamps, axis=1)], axis=1)
    lengths = seconds("times", lengths)
    _require_forward("times", lengths, "earlier than the time before it, or missing")
    end = seconds("times", stamps - begin if dated else stamps)
    start = np.zeros(begin.shape) if dated else begin.astype(float)
    return Clock(np.concatenate([start, end], axis=1)[:, :-1], lengths, end, begin, stamps)


def _require_forward(name: str, lengths: Data, fault: str, first_row: int = 0) -> None:
    if lengths.size and not 0 <= lengths.min() <= lengths.max() < np.inf:
        wrong = ~(np.isfinite(lengths) & (lengths >= 0))
        row = first_row + np.argwhere(wrong)[0, 1]
        raise FormulagenError(f"At step {row}: {name} is {fault}.")
