"""Where a run's dt and t come from: the time column, --dt, a column dt, or the model file's dt."""

from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ...runtime.errors import FormulagenError
from ...runtime.filters import GaussianFilter, engine_of
from ...tables import Table, Times
from ..modelfile import ModelFile


class Clock(NamedTuple):
    dt: Any  # as `run` takes it
    options: dict[str, Any]  # which replace the model file's


def read_clock(model: ModelFile, flt: GaussianFilter, table: Table, dt: float | None) -> Clock:
    settings, terms = engine_of(flt).model.settings, engine_of(flt).model.terms
    if table.time is not None:
        return _from_times(table.time, settings.t0, settings.first)
    own = model.defined.get("dt")
    for choice in (dt, table.columns.get("dt"), own if isinstance(own, Real) else None):
        if choice is not None:
            return Clock(choice, {})
    cure = "Give --time COLUMN, or --dt STEP if the rows are evenly spaced."
    if settings.continuous:
        raise FormulagenError(f"A continuous model needs the time of each row. {cure}")
    for term in terms:
        for name in ("dt", "t"):
            if term.names.get(name):
                raise FormulagenError(f"{term.name} takes {name}. {cure}")
    return Clock(None, {})


def _from_times(times: Times, t0: Any, first: str | None) -> Clock:
    """What `run` makes of `times`, but from the table's exact differences, which floats lose."""
    first = first or ("update" if t0 is None else "predict")
    if t0 is None and first == "predict":
        raise FormulagenError('With --time, first="predict" needs t0: the time of x0.')
    lead = 0.0 if t0 is None else float(_start(times) - _seconds(t0, times))
    if lead < 0 and first == "predict":
        raise FormulagenError(f"t0 is later than the table's first time, {times.labels[0]}.")
    at_row_0 = float(_start(times)) if times.numeric else lead  # dates count from t0
    dt = np.diff(times.offsets, prepend=-lead if first == "predict" else 0.0)
    return Clock(dt, {"first": first, "t0": at_row_0 - dt[0]})


def _start(times: Times) -> Decimal:
    if times.start is None:
        raise FormulagenError("t0 needs the order of day and month. Give --date-format dmy or mdy.")
    return times.start


def _seconds(t0: Any, times: Times) -> Decimal:
    if isinstance(t0, Real) != times.numeric:
        raise FormulagenError("t0 and the table's times must both be dates, or both be numbers.")
    if times.numeric:
        return Decimal(str(t0))
    import pandas as pd

    return Decimal(pd.Timestamp(t0).value).scaleb(-9)
