"""Where f may be called: within the user's bounds, and within `max_step` of x."""

from typing import Any, NamedTuple

import numpy as np

from ...runtime.errors import FormulagenError
from .lines import Data, Lines

_DEFAULT_STEP = 1000  # times |x|, or 1 if that is larger
_SHARE = 0.99  # of the room, which a stencil may take
_ROUNDING = 1e-15  # of x + t, relative to x
_PAIR = "bounds must be a pair (low, high), as in scipy's least_squares"


class Region(NamedTuple):
    """A closed box around x. Each field has the shape of x."""

    x: Data
    low: Data
    high: Data

    @property
    def room(self) -> tuple[Data, Data]:
        """How far each coordinate may move down, and up."""
        return self.x - self.low, self.high - self.x

    def along(self, lines: Lines) -> tuple[Data, Data]:
        """How far t may go down, and up, on each line, with a margin for rounding."""
        x, low, high = (field.ravel()[lines.coordinates] for field in self)
        room = np.maximum(np.array([x - low, high - x]) * _SHARE - _ROUNDING * np.abs(x), 0)
        room = np.where(lines.weight < 0, room[::-1], room) / np.abs(lines.weight)
        below, above = np.fmin.reduce(room, axis=-1)
        return below, above

    def holds(self, lines: Lines, t: Data) -> Data:
        """Whether f may be called at each t. A complex step counts with its whole length."""
        below, above = (room / _SHARE**0.5 for room in self.along(lines))
        outside = (t.real < -below) | (t.real > above) | (np.abs(t) > np.maximum(below, above))
        return np.asarray(~outside)

    def clip(self, point: Data) -> Data:
        return np.asarray(np.clip(point, self.low, self.high))

    def moved(self, step: Data) -> Data:
        """x + step. A coordinate that lacks the room goes to its roomier side, as far as it may."""
        below, above = self.room
        ahead, behind = np.where(step < 0, [below, above], [above, below])
        return self.clip(self.x + np.where(ahead < np.minimum(abs(step), behind), -step, step))


def region(x: Data, bounds: Any = None, max_step: Any = None) -> Region:
    low, high = _ends(bounds, x)
    with np.errstate(all="ignore"):
        default = _DEFAULT_STEP * np.fmax(np.abs(x), 1)
        step = default if max_step is None else _like(x, max_step, "max_step")
        if not (step > 0).all():
            raise FormulagenError(f"max_step must be positive, not {max_step!r:.60}.")
        # x ± step may round outward.
        ends = [x - step, x + step]
        down, up = (np.where(abs(end - x) > step, np.nextafter(end, x), end) for end in ends)
    return Region(x, np.asarray(np.fmax(low, down)), np.asarray(np.fmin(high, up)))


def _ends(bounds: Any, x: Data) -> tuple[Any, Any]:
    if bounds is None:
        return -np.inf, np.inf
    try:
        low, high = (bounds.lb, bounds.ub) if hasattr(bounds, "lb") else bounds
    except (TypeError, ValueError):
        raise FormulagenError(f"{_PAIR}, not {bounds!r:.60}.") from None
    low = _like(x, low, "The lower bound", -np.inf)
    high = _like(x, high, "The upper bound", np.inf)
    outside = (x < low) | (x > high)
    if outside.any():
        place = np.argwhere(outside)[0].tolist()
        raise FormulagenError(
            f"x{place or ''} = {x[*place]} lies outside its bounds, {low[*place]} to "
            f"{high[*place]}. Note that {_PAIR}."
        )
    return low, high


def _like(x: Data, given: Any, name: str, missing: float = np.nan) -> Data:
    """One number for each element of x. None stands for the `missing` one."""
    try:
        array = np.asarray(given)
        if array.dtype == object:
            array = np.where(np.equal(array, np.array(None)), missing, array).astype(float)
        if array.dtype.kind in "iuf" and not np.isnan(array).any():
            array = array.squeeze() if array.size == 1 else array
            return np.broadcast_to(array.astype(float), x.shape)
    except (TypeError, ValueError, OverflowError):
        pass
    raise FormulagenError(
        f"{name} must be a number, or an array of the shape of x, {x.shape}, not {given!r:.60}."
    )
