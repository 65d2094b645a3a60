"""Numerical derivatives of an energy, where dual numbers cannot pass.

Each sample is a whole run of the filter, so they must be few. An energy has no unit, which tells
the step: the one over which it bends by a small fixed amount, a fraction of a standard error.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from formulagen.generated import central

from ...runtime.arrays.system import Data
from .parameters import Expansion

_BEND = 1e-3
_AGREEMENT = 1e-8  # between the curvatures at a step and at half of it
_RESCALE, _RESCALES, _HALVINGS = 16.0, 12, 20


class Differences:
    """Central differences of one function, which start from the steps that suited last time."""

    def __init__(self, function: Callable[[Data], float], start: Data) -> None:
        self._function = function
        self._steps = np.where(start == 0, 1.0, np.abs(start)) * _BEND

    def expand(self, point: Data, value: float, order: int) -> Expansion:
        """NaN derivatives where the function fails on one side, however close."""

        @functools.cache
        def sample(*moved: float) -> float:
            try:
                return value if moved == tuple(point) else self._function(np.array(moved))
            except Exception:  # it worked at the point itself, so this is outside its domain
                return math.nan

        def along(axis: int) -> Callable[[float], float]:
            return lambda entry: sample(*point[:axis], float(entry), *point[axis + 1 :])

        with np.errstate(all="ignore"):
            found = [_step(along(i), x, self._steps[i], value) for i, x in enumerate(point)]
            self._steps, errors = np.transpose(found)
            gradient = central.gradient(lambda x: sample(*x), point, step=self._steps)
            hessian = np.zeros((len(point), len(point)))
            if order > 1:
                hessian = central.hessian(lambda x: sample(*x), point, step=self._steps)
        return Expansion(value, gradient, hessian, max(errors.max(), _AGREEMENT))


def _step(f: Callable[[float], float], x: float, step: float, value: float) -> tuple[float, float]:
    """A step that suits f at x, and the relative error of the curvature that it gives."""
    aim = _BEND * max(1.0, 1e-5 * abs(value))
    shortest, longest = 4 * math.ulp(x or 1e-99), 2.0**40 * (abs(x) or 1.0)

    def curvature(step: float) -> float:
        return float(central.derivative(f, x, 2, step=step))

    def whole(step: float) -> np.float64:
        """A power of two, so that samples are exact and shared. Its square may overflow."""
        return np.float64(np.exp2(round(math.log2(min(max(step, shortest), longest)))))

    step, may_grow = whole(step), True
    for _ in range(_RESCALES):
        bend = abs(curvature(step)) * step**2
        if not bend < aim * _RESCALE:
            factor = math.sqrt(aim / bend) if math.isfinite(bend) else 0.0
            step, may_grow = whole(step * max(factor, 1 / _RESCALE)), False
        elif bend < aim / _RESCALE and may_grow:
            step = whole(step * math.sqrt(aim / max(bend, aim / _RESCALE**2)))
        else:
            break

    # A weakly determined parameter is far from quadratic over its standard error.
    change = math.inf
    for _ in range(_HALVINGS):
        half = whole(step / 2)
        before, change = change, abs(curvature(step) - curvature(half))
        size = abs(curvature(step))
        if before < min(change, size / 100):  # noise has taken over
            return 2 * step, before / size
        if change <= _AGREEMENT * size + 64 * math.ulp(value) / half**2:
            break
        step = half
    return step, change / max(size, _BEND * aim / step**2)
