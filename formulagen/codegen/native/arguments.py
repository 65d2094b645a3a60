"""The parameters and inputs that each half of a model reads, and which of them C can take."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...runtime.arrays.system import Data
from ...runtime.filters import GaussianFilter
from ...runtime.filters.model import Part
from ...runtime.filters.series import Series
from .errors import NotCompilable, Unusable

Values = Mapping[str, Any]


def parts(flt: GaussianFilter, name: str) -> tuple[Part, Part]:
    model = flt._model
    return (model.f, model.Q) if name == "f" else (model.h, model.R)


def arguments(flt: GaussianFilter, name: str, values: Values) -> dict[str, Any]:
    """Those of `values` that the stage reads."""
    function, covariance = parts(flt, name)
    try:
        chosen = function.arguments(values)
        if covariance.function is not None:
            chosen |= covariance.arguments({**values, "x": None})
            chosen.pop("x", None)
        if name == "f" and flt._settings.continuous:
            chosen["dt"] = values["dt"]
    except (ValueError, KeyError) as error:
        raise Unusable from error
    return chosen


def form_of(value: Any) -> tuple[tuple[int, ...], str] | None:
    """What a trace depends on: the shape and the dtype. None if doubles fail it."""
    if isinstance(value, float) or (type(value) is int and abs(value) <= 2**53):
        return (), "d"
    if type(value) is np.ndarray or isinstance(value, int | np.generic | list | tuple):
        with suppress(ValueError):
            array = np.asarray(value)
            kind = array.dtype.kind
            if array.size and (kind in "bf" or (kind in "iu" and np.abs(array).max() <= 2**53)):
                return array.shape, "d" if kind == "f" else array.dtype.char
    return None


def require_doubles(name: str, value: Any) -> None:
    if form_of(value) is None:
        raise NotCompilable(
            f"A compiled filter takes only real numbers as inputs, and integers up to 2**53, but "
            f"{name} is {value!r}. Code it as a number and choose with np.where, or subtract its "
            "offset."
        )


def is_finite(value: Any) -> bool:
    return math.isfinite(value) if isinstance(value, float) else bool(np.isfinite(value).all())


def traits(value: Any, fixed: bool) -> tuple[Any, ...]:
    """All that a trace assumes of an argument. A `fixed` one is a parameter."""
    form = form_of(value)
    parameter = fixed and (isinstance(value, int), form and is_finite(value))
    return form, isinstance(value, list | tuple), parameter


def columns_of(series: Series, name: str) -> dict[str, Data]:
    """f sees the time at the start of its interval, and h the time at the end."""
    if name == "f" and series.start is not None:
        return series.columns | {"t": series.start}
    return series.columns


def row_values(series: Series, name: str, track: int, row: int) -> dict[str, Any]:
    return {
        key: np.array(column[min(track, len(column) - 1), row])[()]
        for key, column in columns_of(series, name).items()
    }
