"""Numerical derivatives of an energy, where dual numbers cannot pass.

Each sample is a whole run of the filter, so they must be few. An energy has no unit, so the step is
chosen to give a small fixed second difference, which makes it a fraction of a standard error. It is
then halved until the second derivative converges. Compare Gill, Murray, Saunders and Wright, SIAM
J. Sci. Stat. Comput. 4, 1983.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from formulagen.generated import central

from ...runtime.arrays.system import Data
from .parameters import ROUNDING_ULPS, Expansion

_SECOND_DIFFERENCE = 1e-3  # the aim, at which the step is about 0.03 standard errors
_LARGE_ENERGY = 1e5  # beyond this the aim grows with the energy, to stay clear of its rounding
_FIRST_STEP = 1e-3  # as a share of the parameter
_MAX_STEP = 2.0**40  # likewise; a parameter that has no effect by then has none
_AGREEMENT = 1e-8  # between the curvatures at a step and at half of it: half of the digits
_NOISE = 0.01  # a change of curvature that grows again from below this share is due to noise
_TINY = 1e-99  # stands in for a parameter of 0, so that the least step can still be squared
_RESCALE = 16.0  # the most that a step changes at once, and by which the aim may be missed
_RESCALES, _HALVINGS = 12, 20  # these span 14 and 6 orders of magnitude


class CentralDifferences:
    """Central differences of one function, which start from the steps that suited last time."""

    def __init__(self, function: Callable[[Data], float], start: Data) -> None:
        self._function = function
        self._steps = np.where(start == 0, 1.0, np.abs(start)) * _FIRST_STEP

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
    aim = _SECOND_DIFFERENCE * max(1.0, abs(value) / _LARGE_ENERGY)
    shortest, longest = 4 * math.ulp(x or _TINY), _MAX_STEP * (abs(x) or 1.0)

    def curvature(step: float) -> float:
        return float(central.derivative(f, x, 2, step=step))

    def power_of_two(step: float) -> np.float64:
        """So that samples are exact and shared. Its square may overflow."""
        return np.float64(np.exp2(round(math.log2(min(max(step, shortest), longest)))))

    step, may_grow = power_of_two(step), True
    for _ in range(_RESCALES):
        difference = abs(curvature(step)) * step**2
        if not difference < aim * _RESCALE:
            factor = math.sqrt(aim / difference) if math.isfinite(difference) else 0.0
            step, may_grow = power_of_two(step * max(factor, 1 / _RESCALE)), False
        elif difference < aim / _RESCALE and may_grow:
            step = power_of_two(step * math.sqrt(aim / max(difference, aim / _RESCALE**2)))
        else:
            break

    # A weakly determined parameter is far from quadratic over its standard error.
    change = math.inf
    for _ in range(_HALVINGS):
        half = power_of_two(step / 2)
        before, change = change, abs(curvature(step) - curvature(half))
        size = abs(curvature(step))
        if before < min(change, _NOISE * size):  # noise has taken over
            return 2 * step, before / size
        if change <= _AGREEMENT * size + ROUNDING_ULPS * math.ulp(value) / half**2:
            break
        step = half
    return step, change / max(size, _SECOND_DIFFERENCE * aim / step**2)
