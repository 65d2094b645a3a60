"""Calling the user's function on Arrays."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array
from ..arrays.array import FLOAT
from ..arrays.raising import evaluate
from ..arrays.system import Data, Numeric
from .attempts import attempts
from .needs import needs_of

Call = Callable[[Array, Mapping[str, Any]], Any]
Wrapper = TypeVar("Wrapper")


def call(function: Callable[[Array], Any], x: Array) -> Array:
    """function(x) as an Array. Raises whatever the function raised, or an `Unsupported` it hid.

    The function gets a copy of x, and may run more than once: see `attempts`. What it needs is
    remembered, so a wrapper that is made anew for each call must come from `wrapping`.
    """

    def run() -> Array:
        x.system.unsupported, x.system.converted = None, False
        return x.lift(evaluate(function, x))

    return attempts(run, x, needs_of(function))


def wrapping(function: Any, wrapper: Wrapper) -> Wrapper:
    """`wrapper`, marked as a way to call `function`. An object's mark covers its methods."""
    vars(wrapper)["__wrapped__"] = function
    return wrapper


def call_tracks(
    function: Call, data: Data, system: Numeric, varying: Mapping[str, Data], split: bool = True
) -> Data:
    """Call on all tracks at once, or with `split` one by one if they part ways, as at an `if`.

    `varying` holds further arguments as raw data with the same tracks and perhaps fewer components.
    """

    def bound(x: Array) -> Any:
        return function(x, {name: _adopt(value, system) for name, value in varying.items()})

    try:
        return call(wrapping(function, bound), Array(data, system)).data
    except Exception:
        if system.tracks == 1 or not split:
            raise
    results = []
    for track in range(system.tracks):
        single, part = system.with_tracks(1), np.s_[..., track : track + 1]
        own = {name: value[part] for name, value in varying.items()}
        results.append(call_tracks(function, data[part], single, own))
        system.tied |= single.tied
        system.tested |= single.tested
    return np.concatenate(results, axis=-1)


def _adopt(data: Data, system: Numeric) -> Any:
    if data.shape[-2:] == (1, 1):
        return data[..., 0, 0][()]
    if data.dtype.kind in "iu" and np.abs(data).max(initial=0) > 2**53:
        system.refuse("an integer is too large for a float", "subtract a reference value first")
    adopted = system.from_values(data[..., 0, :])
    adopted[..., : data.shape[-2], :] = data
    return Array(adopted, system, data.dtype if data.dtype.kind in "biu" else FLOAT)
