"""Comparing a call on Arrays with a plain call.

An Array is faithful to numpy or refuses, but code can still tell the two apart, as `isinstance`
does. This comparison is the second line of defence, for derivatives, filters and traces alike.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..arrays.dual import Dual
from ..arrays.system import Data, Numeric
from ..errors import FormulagenError, Unsupported
from .calling import Call, call_tracks
from .frames import as_unsupported

# What `math` or a table raises where numpy returns NaN.
OUTSIDE_DOMAIN = (ArithmeticError, ValueError, IndexError)

_TOLERANCE = 1e-9  # two orders of the same arithmetic agree this well, short of cancellation
_CANCELLED = 1e-3  # terms of this share of the argument may cancel within the function
_REPEATABLE = 1e-6  # an iteration that starts from its last answer may differ this much


def checked_call(
    function: Call,
    data: Data,
    system: Numeric,
    varying: Mapping[str, Data],
    turn: int = 0,
    split: bool = True,
) -> Data:
    """As `call_tracks`, but any failure is `Unsupported`, and so is a result unlike a plain call's.

    Only one track is compared. They take turns if the caller counts its calls in `turn`.
    """
    try:
        result = call_tracks(function, data, system, varying, split)
    except Exception as error:  # the user's code may turn our refusal into any error
        raise as_unsupported(error) from None
    if not system.tied:  # else the caller goes on to one side of the kink
        _compare(function, data, result, varying, turn % system.tracks)
    return result


def symmetric(one_sided: Callable[[int], Sequence[Any]]) -> list[Any]:
    """At a kink: the mean over both sides, taken once for the whole function.

    The chain rule fails there: max(max(x, 0), 0) has the slope 1/2 at 0, not 1/4.
    """
    return [(a + b) / 2 for a, b in zip(one_sided(1), one_sided(-1), strict=True)]


def _compare(
    function: Call, data: Data, result: Data, varying: Mapping[str, Data], track: int
) -> None:
    point, found = data[..., 0, track].real, result[..., 0, track].real.ravel()
    try:
        plain = function(point.copy()[()], arguments_of(varying, track))  # type: ignore[arg-type]
        expected = np.asarray(plain, float).ravel()
    except OUTSIDE_DOMAIN as error:
        if data.shape[-1] == 1:
            raise as_unsupported(error) from None
        return
    if expected.shape == found.shape and all(map(math.isclose, found.tolist(), expected.tolist())):
        return
    if result.dtype.kind == "c":  # where it cancels, complex rounding may be to blame
        own = {name: value[..., :1, [track, track]] for name, value in varying.items()}
        twice = np.stack([point, point], axis=-1)[..., None, :]  # so that those stay Arrays
        found = call_tracks(function, twice, Dual(2), own)[..., 0, 0].ravel()
    require_same(found, expected, point)


def differs(found: Any, expected: Any, point: Any = 0.0, tolerance: float = _TOLERANCE) -> bool:
    """Whether two results at this point differ by more than rounding. NaN passes."""
    size = np.abs(expected) + _CANCELLED * np.abs(point).max(initial=0)
    alike = np.shape(found) == np.shape(expected)
    return not alike or bool((np.abs(found - expected) > tolerance * size).any())


def require_same(found: Data, expected: Data, point: Data) -> None:
    if differs(found, expected, point):
        raise mismatch()


def mismatch() -> "Mismatch":
    return Mismatch(
        "it gives another result than for a plain array",
        "make it depend on its arguments alone, with no test of their type such as isinstance",
    )


class Mismatch(Unsupported):
    """A call on Arrays ran to its end, but computed something else than a plain call."""


def require_result(name: str, result: Any) -> None:
    if result is None:
        raise FormulagenError(
            f"{name} returned None. Is its return missing? It must return numbers."
        )


def not_vectorized(name: str) -> FormulagenError:
    return FormulagenError(
        f"{name} is not vectorized: it mixes the columns, so a point gives another result among "
        "others than alone. Give sums and norms axis=0, or drop vectorized=True."
    )


def require_repeatable(name: str, evaluate: Callable[[], Data]) -> None:
    try:
        first, again = evaluate().copy(), evaluate()
    except OUTSIDE_DOMAIN:
        return  # the calls that follow meet the same trouble, and explain it
    if (np.abs(first - again) > _REPEATABLE * np.abs(first)).any():
        raise FormulagenError(
            f"{name} gives two results for the same arguments, and a filter calls it several "
            "times in a step. Leave random noise to Q and R, and in place of a count of calls "
            "take t or an input."
        )


def arguments_of(varying: Mapping[str, Data], track: int) -> dict[str, Any]:
    """One track's plain values."""
    return {name: data[..., 0, track].copy()[()] for name, data in varying.items()}
