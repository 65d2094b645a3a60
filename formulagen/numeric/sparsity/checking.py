"""Checking a result along a random direction, and finding an entry that its pattern lacks."""

import bisect
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from ...runtime.errors import FormulagenError
from ..derivatives.lines import Data
from .colouring import Pattern, filled

Along = Callable[[Data], tuple[Data, Data]]  # a direction → each output's derivative, and its error

_MARGIN = 4  # times the errors, by which two results must differ
_ROUNDING = 4 * np.finfo(float).eps
_SUSPECTS = 8  # a missing entry also spoils others, so not every row that fails lacks one


def random_factors(n: int) -> Data:
    """The same on every call. None is near zero, and no two are alike."""
    rng = np.random.default_rng(0)
    return np.copysign(rng.uniform(0.5, 1, n), rng.uniform(-1, 1, n))


def unexplained(
    pattern: Pattern, value: Data, error: Data, v: Data, found: Sequence[Data], along: Along
) -> Data:
    """By how much each row of a Jacobian misses what was `found` along v, or zero if it fits.

    Refuses the pattern if such a row changes with a column that the pattern leaves out.
    """
    gap = np.abs(filled(pattern, value) @ v - found[0])
    allowed = filled(pattern, _MARGIN * error) @ np.abs(v) + _MARGIN * found[1]
    allowed += _ROUNDING * np.diff(pattern.indptr) * (filled(pattern, np.abs(value)) @ np.abs(v))
    misfits = np.where(gap > allowed, gap, 0)
    for row in np.argsort(-misfits, kind="stable")[: min(_SUSPECTS, np.count_nonzero(misfits))]:
        others = v.copy()
        others[pattern[[row]].indices] = 0

        def changes(part: Data, row: Any = row, others: Data = others) -> bool:
            if not others[part].any():
                return False
            slope, error = along(others * part)
            return bool(abs(slope[row]) > _MARGIN * error[row])

        if (column := _first(changes, len(v))) is not None:
            _refuse(row, column)
    return misfits


def require_form(pattern: Pattern, value: Data, error: Data, v: Data, along: Along) -> None:
    """Refuse the pattern of a Hessian if it does not explain the second derivative along v."""
    v = v.copy()
    v[pattern.indices[~np.isfinite(value + error)]] = 0  # these would hide all the rest
    matrix = filled(pattern, np.nan_to_num(value))
    bound = filled(pattern, np.nan_to_num(_MARGIN * error + _ROUNDING * np.abs(value), posinf=0.0))

    def differs(part: Data) -> bool:
        if not (u := v * part).any():
            return False
        found, allowed = along(u), np.abs(u) @ (bound @ np.abs(u))
        return bool(abs(u @ (matrix @ u) - found[0]) > allowed + _MARGIN * found[1])

    if (column := _first(differs, len(v))) is not None:
        alone = np.arange(len(v)) == column
        row = _first(lambda part: differs(part | alone), len(v), column)
        _refuse(column if row is None else row, column)


def _first(fails: Callable[[Data], bool], n: int, last: int | None = None) -> int | None:
    """The least k up to `last` such that the mask of the variables 0 to k fails, if any does."""
    last = n - 1 if last is None else last
    if not fails(np.arange(n) <= last):
        return None
    return bisect.bisect_left(range(last), True, key=lambda k: fails(np.arange(n) <= k))


def _refuse(row: int, column: int) -> NoReturn:
    raise FormulagenError(
        f"The sparsity pattern misses the entry [{row}, {column}], where the derivative is not "
        "zero. Give a pattern that has it, and any others like it."
    )
