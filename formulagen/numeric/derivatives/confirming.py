"""f's series along a line, checked against plain calls at x and a short step away.

At x the values must agree to rounding. A step away, the series must predict f to within its last
term. If it does not, a kink may lie between, so the series is taken there too: it must again agree
with the plain call, and the slopes at the two ends must account for the change in f.

Arrays have the shape (outputs, points). Only an elementwise f has more than one point.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays.series import EPSILON
from ...runtime.errors import Unsupported
from ...runtime.model.checking import mismatch
from .expansion import Expander, Recorder
from .lines import Data
from .region import Region

# Steps are shares of the distance over which f changes.
_LAST_TERM = 2.0**-24  # the share of f that the last term should have, so that every term shows
LONG_STEP, _LONGEST_STEP = 2.0**-6, 2.0**-4  # if f rounds, a long step spans many stairs
_TOLERANCE = 2.0**-12  # on the term before the last
_LEAST_STEP = 8 * EPSILON  # as a share of |x|
_AGREEMENT = 1e-9  # the share by which two orders of the same arithmetic may differ besides
_MARGIN = 4  # on the bound, for the rounding of the plain calls


class Line(NamedTuple):
    """The points x + t u. Each element of an elementwise x has its own t, and u = 1."""

    region: Region
    u: Any
    span: Data  # the t at which some coordinate has moved by max(|x|, 1)

    def at(self, t: Data) -> tuple[Data, Data]:
        """The nearest point that is allowed, and its own t."""
        x, low, high = self.region
        if np.ndim(self.u) == 0:
            point = np.minimum(np.maximum(x + t.reshape(x.shape), low), high)
            return np.asarray(point), np.ravel(point - x)
        room = (np.where(t * self.u < 0, low, high) - x) / (t * self.u)
        t = t * np.fmin.reduce(np.abs(room), axis=None, initial=1.0)
        return self.region.clip(x + t * self.u), t


class Series(NamedTuple):
    """The coefficients along a line, and their errors, by degree."""

    c: Data
    e: Data
    system: Recorder

    def reach(self, span: Data) -> Data:
        """The t, at most `span`, at which the last term overtakes the two before it."""
        last = np.abs(self.c[-1]) - self.e[-1]
        ratio = np.maximum(np.abs(self.c[-2]) / last, np.sqrt(np.abs(self.c[-3]) / last))
        return np.fmin.reduce(np.fmin(np.where(ratio > 0, ratio, np.inf), span), initial=np.inf)  # type: ignore[no-any-return]


def series_along(f: Expander, x: Data, u: Any, degree: int) -> Series:
    """The points of an oblique line are rounded, which the bounds then allow for."""
    data, system = f(x, np.asarray(u)[..., None], degree, rounded=np.ndim(u) > 0)
    points = x.size if np.ndim(u) == 0 else 1
    c, e = np.ascontiguousarray(data[..., 0].T).reshape(2, degree + 1, -1, points)
    return Series(c, EPSILON * e, system)


def _plain_noise(series: Series, plain: Data, line: Line) -> Data:
    """The rounding of a plain call. It raises if the series starts with another finite value.

    The plain call may round more, as in a long sum or beside a zero of scipy's `gammaln`.
    """
    gap, noise = np.abs(series.c[0] - plain), series.e[0]
    if np.ndim(line.u) == 0:
        noise = noise + EPSILON * np.abs(line.region.x.ravel() * series.c[1])
    if ((gap > _MARGIN * noise + _AGREEMENT * np.abs(plain)) & (gap < np.inf)).any():
        raise mismatch()
    return noise + gap  # type: ignore[no-any-return]


def confirmed(
    f: Expander, line: Line, series: Series, value: Data, reach: Data, count: Callable[[], object]
) -> Data:
    """Whether the series holds at each point. `value` is f(x); `count` is told of each call."""
    noise = _plain_noise(series, value, line)
    x, c, e = line.region.x, series.c, series.e
    share = min(_LAST_TERM ** (1 / (len(c) - 1)), _LONGEST_STEP)
    step = reach * (max(share, LONG_STEP) if series.system.stepped else share)
    resolved: Any = np.True_  # or else x is a pole, to within its own rounding
    if np.ndim(line.u) == 0:  # away from zero, where many domains end
        least = _LEAST_STEP * np.abs(x.ravel())
        step, resolved = np.copysign(np.maximum(step, least), x.ravel()), reach > least
        step = np.where(line.at(step)[1] == 0, -step, step)
    passed = ~np.isfinite(c.sum(axis=0) + e.sum(axis=0) + value)  # nothing is claimed for these
    for side in (step, -step):
        point, t = line.at(side)
        count()
        there = f.plain(point).reshape(passed.shape)
        predicted, rounding, size = c[-1], e[-1], np.abs(t)
        for term, bound in zip(c[-2::-1], [*e[-2:0:-1], noise], strict=True):
            predicted, rounding = predicted * t + term, rounding * size + bound
        rounding = _MARGIN * (rounding + EPSILON * np.abs(there))
        # The last term may happen to vanish, so a share of the one before it counts too.
        truncation = (np.abs(c[-1]) * size + _TOLERANCE * np.abs(c[-2])) * size ** (len(c) - 2)
        passed |= np.abs(there - predicted) <= rounding + truncation
        if not (passed.all() or series.system.stepped or np.isnan(there).all()):
            count()
            try:
                other = series_along(f, point, line.u, 2)
            except Unsupported:
                continue
            mean = (c[1] + other.c[1]) / 2
            spread = np.abs(c[1] - other.c[1]) + size * (np.abs(c[2]) + np.abs(other.c[2]))
            allowed = rounding + _MARGIN * _plain_noise(other, there, line) + size * spread
            passed |= np.abs(there - c[0] - t * mean) <= allowed
        if passed.all():
            break
    return passed.all(axis=0) & resolved  # type: ignore[no-any-return]
