"""The default steps of a generated module: the least of truncation plus round-off.

Both come from the `ErrorModel` of each formula, for an f with a pole at distance 1.
"""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import Any

from ..symbolic.rounding import EPSILON, minimising_step, step_where
from .lowering import NumericStencil

ACCEPTABLE_ERROR = 100 * EPSILON  # a longer step would risk truncation for no digit worth having
_LONGEST_REACH = 0.25  # of a default step times the largest offset
_CHECKABLE_REACH = 2.0**-25  # long enough for real parts to change by half their digits
_SHORTEST_REACH = 2.0**-120  # still in range if f works in single precision
_MAX_DENOMINATOR, _MAX_MULTIPLE = 2**16, 2**20  # a multiple must leave most of a float's bits to x
_SAME_RATIO = 1e-30  # the relative distance within which a 50-digit ratio is that fraction


def real_unit(offsets: Iterable[Any]) -> float:
    """The largest number of which every real part is a modest whole multiple, or else 0."""
    parts = [abs(z.real) for z in offsets if z.real]
    ratios = [
        Fraction(float(part / parts[0])).limit_denominator(_MAX_DENOMINATOR) for part in parts
    ]
    multiple = math.lcm(*(ratio.denominator for ratio in ratios))
    agree = (
        abs(parts[0] * r.numerator / r.denominator - part) < _SAME_RATIO * part
        for r, part in zip(ratios, parts, strict=True)
    )
    return float(parts[0] / multiple) if parts and multiple < _MAX_MULTIPLE and all(agree) else 0.0


def default_step(lowered: Sequence[NumericStencil], unit: float, *, checked: bool = True) -> float:
    """The step, relative to the scale of x, at which these formulas do best together.

    It makes step * unit a power of two, so that x + step * Re(offset) is a float exactly.
    `checked` says that the real parts will be compared with the imaginary ones.
    """
    models, reach = (
        [numeric.model for numeric in lowered],
        max(numeric.reach for numeric in lowered),
    )

    def truncation(h: float) -> Any:
        return sum(model.truncation(h) for model in models)

    if cancelling := [model for model in models if model.cancels]:
        best = minimising_step(lambda h: sum(model.total(h) for model in models))
        step = min(
            best, step_where(lambda h: sum(m.roundoff(h) for m in cancelling), ACCEPTABLE_ERROR)
        )
    else:  # a short step is free, and serves functions of a far smaller scale than x's
        shortest = _CHECKABLE_REACH if checked else _SHORTEST_REACH
        step = min(step_where(truncation, EPSILON), shortest / reach)
    step = min(step, _LONGEST_REACH / reach)
    return float(2.0 ** math.floor(math.log2(step * (unit or 1))) / (unit or 1))
