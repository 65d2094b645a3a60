"""Where a run's dt and t come from: the time column, --dt, a column dt, or the model file's dt.

A table's times may have more digits than a float, so they are subtracted as decimals, and the
filter is given the differences.
"""

from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from ...runtime.arrays.system import Data
from ...runtime.errors import FormulagenError
from ...runtime.filters import GaussianFilter, engine_of
from ...runtime.filters.clocks import first_row
from ...tables import Table, Times
from ...tables.dates import zone_of
from ...tables.options import SECONDS_IN
from ..modelfile import ModelFile
from .saving import Saved, date_of, seconds_of


@dataclass(frozen=True)
class Clock:
    dt: Any  # as `run` takes it
    state: dict[str, Any] | None  # likewise
    options: dict[str, Any] = field(default_factory=dict)  # which replace the model file's
    times: Times | None = None
    origin: Decimal | None = None  # the time at which t is 0, unless that is the first row's
    resumed: bool = False  # whether the readings at the start have been taken already

    @property
    def elapsed(self) -> Data:
        """From the start of the run: 0, and then the time of each row."""
        assert self.times
        return np.append(0, self.dt[0] + self.times.offsets)

    def placed(self, other: Times) -> Data:
        """Another table's times, from the start of the run. Rounding moves none off its row."""
        assert self.times
        shift, rows = float(_start(other) - _start(self.times)) + self.dt[0], self.elapsed
        at, slack = shift + other.offsets, 4 * np.spacing(abs(shift) + self.dt[0] + other.offsets)
        nearest = rows[np.searchsorted(rows[:-1], at - slack)]
        return np.where(np.abs(nearest - at) <= slack, nearest, at)  # type: ignore[no-any-return]

    def stamp(self) -> dict[str, Any]:
        """The fields of a saved state that give the last row's time, with all its digits."""
        if self.times is None:
            return {}
        last = _time_of(self.times, -1)
        if self.times.numeric:
            return {"t": last}
        origin = _start(self.times) if self.origin is None else self.origin
        return {"t": last - origin, "date": date_of(last), "origin": date_of(origin)}

    def usual_step(self) -> Any:
        """That of a forecast: the median of the steps in which time passes."""
        if not np.ndim(self.dt):
            return self.dt
        return self.dt[self._usual_row()]

    def labels_ahead(self, count: int, unit: str | None) -> list[str]:
        """The times of a forecast's rows: numbers in the table's unit, or as in ISO 8601."""
        assert self.times
        times, row, ahead = self.times, self._usual_row(), range(1, count + 1)
        step = Decimal(repr(float(self.dt[0])))
        if times.numeric:
            last, end, begin = (Decimal(times.labels[i]) for i in (-1, row, row - 1))
            step = end - begin if row else step / SECONDS_IN[unit or "s"]
            return [f"{last + k * step:f}" for k in ahead]
        last = _time_of(times, -1)
        step = _time_of(times, row) - _time_of(times, row - 1) if row else step
        if (zone := zone_of(times.labels[-1])) is None:
            return [_time_of_day(last + k * step) for k in ahead]
        suffix = {"UTC": "Z", "local": ""}.get(zone, f" {zone}")
        return [date_of(last + k * step) + suffix for k in ahead]

    def _usual_row(self) -> int:
        rows = np.flatnonzero(self.dt > 0)
        if self.times and rows.any():  # the step to row 0 is not the table's own
            rows = rows[rows > 0]
        if not len(rows):
            raise FormulagenError(
                "--forecast takes its step from the rows, but no time passes between them. Give "
                "--dt STEP instead."
            )
        return int(rows[np.argsort(self.dt[rows])[(len(rows) - 1) // 2]])


def read_clock(
    model: ModelFile, flt: GaussianFilter, table: Table, dt: float | None, saved: Saved | None
) -> Clock:
    settings, terms = engine_of(flt).model.settings, engine_of(flt).model.terms
    if table.time is not None:
        return _from_times(table.time, flt, saved)
    own, state = model.defined.get("dt"), saved.state if saved else None
    for choice in (dt, table.columns.get("dt"), own if isinstance(own, Real) else None):
        if choice is not None:
            return Clock(choice, state)
    cure = "Give --time COLUMN, or --dt STEP if the rows are evenly spaced."
    if settings.continuous:
        raise FormulagenError(f"A continuous model needs the time of each row. {cure}")
    for term in terms:
        for name in ("dt", "t"):
            if term.names.get(name):
                raise FormulagenError(f"{term.name} takes {name}. {cure}")
    return Clock(None, state)


def _from_times(times: Times, flt: GaussianFilter, saved: Saved | None) -> Clock:
    model, resumed = engine_of(flt).model, bool(saved and saved.instant.started)
    begin: Decimal | None
    if saved and resumed:
        first, (begin, origin) = "predict", _resumed(times, saved)
    else:
        t0 = model.settings.t0
        first = first_row(model.settings.first, t0, timed=True)
        begin = origin = None if t0 is None else _seconds(t0, times)
    lead = 0.0 if begin is None else float(_start(times) - begin)
    if lead < 0 and first == "predict":
        raise FormulagenError(f"t0 is later than the table's first time, {times.labels[0]}.")
    origin = Decimal(0) if times.numeric else origin
    dt = np.diff(times.offsets, prepend=-lead if first == "predict" else 0.0)
    # A t that the model does not read starts from 0, so that sensors' times keep their digits.
    t = 0.0
    if model.reads("t") and origin is not None:
        t = float(_start(times) - origin) - float(dt[0])
    state = saved.state | {"t": t, "date": None, "origin": None} if saved else None
    return Clock(dt, state, {"first": first, "t0": t}, times, origin, resumed)


def _resumed(times: Times, saved: Saved) -> tuple[Decimal, Decimal | None]:
    """A saved state's time, and the date at which its t is 0."""
    date, origin = saved.instant.date, saved.instant.origin
    if saved.t is None or times.numeric != (date is None):
        held = "no time" if saved.t is None else "a number" if date is None else "a date"
        raise FormulagenError(
            f"{saved.path} holds {held}, unlike the column {times.name!r}. Give the same --time "
            "as when it was saved."
        )
    begin = saved.t if date is None else seconds_of(date)
    if begin > _start(times):
        raise FormulagenError(
            f"{saved.path} is {float(begin - _start(times)):g} later than the table's first time, "
            f"{times.labels[0]}. Give only the rows that follow the state."
        )
    return begin, None if origin is None else seconds_of(origin)


def kind_of(times: Times) -> str:
    """Only times of one kind can be compared."""
    if times.numeric:
        return "numbers"
    zone = zone_of(times.labels[0])
    kinds = {None: "times of day", "local": "dates with no zone", "UTC": "dates with a zone"}
    return kinds.get(zone, f"dates in {zone}")


def _start(times: Times) -> Decimal:
    if times.start is None:
        raise FormulagenError(
            f"The order of day and month in {times.labels[0]} matters here. Give --date-format dmy "
            "or mdy."
        )
    return times.start


def _time_of(times: Times, row: int) -> Decimal:
    return _start(times) + Decimal(repr(float(times.offsets[row])))


def _time_of_day(seconds: Decimal) -> str:
    clock = date_of(seconds).partition("T")[2]
    return clock if seconds < 0 else f"{int(seconds // 3600):02}{clock[2:]}"


def _seconds(t0: Any, times: Times) -> Decimal:
    if isinstance(t0, Real) != times.numeric:
        raise FormulagenError("t0 and the table's times must both be dates, or both be numbers.")
    if times.numeric:
        return Decimal(str(t0))
    import pandas as pd

    return Decimal(pd.Timestamp(t0).value).scaleb(-9)
