"""Exported C, built for this machine and run on a simulated series beside the numpy filter."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import toolchain
from ..codegen.c.embedded import Firmware
from ..codegen.c.precision import PRECISIONS
from ..codegen.c.tracing import Samples
from ..runtime.arrays.system import Data
from ..runtime.filters.backend import EagerBackend
from ..runtime.filters.clocks import origin
from ..runtime.filters.engine import Engine
from ..runtime.filters.forecasting import simulate
from ..runtime.filters.model import Model
from ..runtime.filters.passes import forward
from ..runtime.filters.scan import Row, is_divergence
from ..runtime.filters.sensors import Name, key
from . import cache
from .guessing import inputs_among

ROWS = 100
_ROUNDED = 1e-9  # of a state: a deviation below this is mostly rounding, and no measure of error


class Call(NamedTuple):
    """A prediction, or with a `z` an update."""

    arguments: dict[str, Any]
    sensor: Name = None
    z: Data | None = None


class Loaded:
    """The very text that is exported. `x` and `L` are views of its struct."""

    def __init__(self, firmware: Firmware, precision: str, samples: Samples) -> None:
        text = firmware.source.replace(f'#include "{firmware.prefix}.h"', firmware.header, 1)
        library = cache.library(text + toolchain.target(), lambda: toolchain.build([text]))
        self._firmware, self._library, self._type = firmware, library, PRECISIONS[precision]
        size, n = len(samples.x), len(samples.L)
        self._struct = np.zeros(size + n * n + firmware.params, self._type)
        self.x, self.L = self._struct[:size], self._struct[size : size + n * n].reshape(n, n).T
        self._function("init")(self._struct.ctypes)

    def __call__(self, call: Call) -> bool:
        """Whether the step succeeded."""
        step = self._firmware.predict if call.z is None else self._firmware.updates[call.sensor]
        values = [call.arguments[each.key] for each in step.inputs]
        arrays = [
            np.array(v, self._type) for v in (values if call.z is None else [call.z, *values])
        ]
        scalar = np.ctypeslib.as_ctypes_type(self._type)
        arguments = [array.ctypes if array.ndim else scalar(array) for array in arrays]
        if call.z is None:
            return not self._function("predict")(self._struct.ctypes, *arguments)
        return not self._function(f"update{step.suffix}")(self._struct.ctypes, *arguments, None)

    def _function(self, name: str) -> Any:
        return self._library[f"{self._firmware.prefix}_{name}"]


def simulated_calls(model: Model, samples: Samples, firmware: Firmware) -> list[list[Call]]:
    """Each row's. A model that the guessed inputs drive out of its domain reads h(x0) instead."""
    (given,) = samples.arguments
    dt = given.get("dt", given.get("t"))
    inputs = inputs_among(model, given)
    columns = {name: np.array([value] * ROWS) for name, value in inputs.items()}
    try:
        zs = simulate(Engine(model), ROWS, dt, None, columns, 0, None)[1]
    except (ArithmeticError, ValueError, LookupError):
        zs = {name: np.array([step.reading] * ROWS) for name, step in firmware.updates.items()}
    readings = zs if isinstance(zs, Mapping) else {model.sensor_name(None): zs}

    def at(row: int) -> dict[str, Any]:
        time = {"t": origin(model.settings.t0) + row * dt} if "t" in given else {}
        return {**given, **time}

    return [
        [Call(at(k)), *(Call(at(k + 1), name, np.ravel(z[k])) for name, z in readings.items())]
        for k in range(ROWS)
    ]


def beside_numpy(model: Model, loaded: Loaded, rows: list[list[Call]]) -> Iterator[float]:
    """For each row, how far a step in C ends from numpy's step from the same estimate.

    It stops where either fails. Errors cannot add up, so even a chaotic filter must agree.
    """
    op = EagerBackend(model, online=True)
    for calls in rows:
        gaps = []
        for call in calls:
            inputs: Any = {"predicts": True} if call.z is None else {key("z", call.sensor): call.z}
            carry = loaded.x.copy(), loaded.L.copy(), 0.0
            try:
                x, L, _ = forward(op, model, carry, Row(inputs, call.arguments))[0]
            except Exception as error:
                if is_divergence(error) or isinstance(error, LookupError):
                    return
                raise
            if not loaded(call):
                return
            gaps.append(distance(model, loaded, x, L))
        yield max(gaps)


def beside_doubles(
    model: Model, single: Loaded, double: Loaded, rows: list[list[Call]]
) -> Iterator[tuple[float, Data]]:
    """For each row, how far the two have parted, and each error's rounding over its deviation.

    It stops where the doubles fail, and ends with an infinite distance if the floats fail first.
    """
    space = model.space(len(double.x))
    for calls in rows:
        if not all(map(double, calls)):
            return
        sigma = np.linalg.norm(double.L, axis=1)
        rounding = space.per_error(np.spacing(np.abs(double.x).astype(np.float32)))
        coarseness = np.where(sigma > 0, rounding / sigma, 0.0)
        if not all(map(single, calls)):
            yield np.inf, coarseness
            return
        yield distance(model, single, double.x, double.L, covariance=False), coarseness


def distance(model: Model, loaded: Loaded, x: Data, L: Data, covariance: bool = True) -> float:
    """In standard deviations, and for P as a correlation."""
    space, sigma, own = model.space(len(x)), np.linalg.norm(L, axis=1), loaded.L.astype(float)
    uncertain = sigma > 0
    scale = sigma + _ROUNDED * space.per_error(np.abs(x))
    gaps = [np.abs(space.minus(loaded.x.astype(float), x))[uncertain] / scale[uncertain]]
    if covariance:
        difference = np.abs(own @ own.T - L @ L.T) / scale / scale[:, None]
        gaps.append(difference[np.ix_(uncertain, uncertain)].ravel())
    return float(np.concatenate(gaps).max(initial=0))
