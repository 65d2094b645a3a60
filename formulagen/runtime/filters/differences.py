"""A stencil applied to a function of the model, along the columns of a matrix."""

from __future__ import annotations  # or those of nested functions are evaluated at every step

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import Unsupported
from ..matrix import Algebra, Value, Values
from ..model import explain, symmetric
from .guards import from_outside, is_suspect, probe
from .interface import Sampled
from .stencils import StencilTable

_SHORT = 1e-4  # of a distance: over so much, a complex difference is the derivative
_NO_DERIVATIVE = (
    "has no derivative at this state, or overflows, and gets real differences there. Unless the "
    "track is diverging, start it off such points."
)


def differences(
    op: Algebra, g: Sampled, x: Value, L: Value, stencil: StencilTable, length: float
) -> Values:
    """g(x), and its first and second differences over this length along each column of L."""
    if stencil.is_complex and op.has_derivatives:
        raise Unsupported("complex points at a finite distance cannot carry dual numbers")

    def apply(table: StencilTable) -> Values:
        found = combined(table, *changes(op, g, x, L * length, table))
        if table.is_complex and g.may_have_guard(len(x)):
            return _past_guard(op, g, x, L, table, length, found)
        return found

    value, first, second = with_fallback(op, g, stencil, apply)
    # Scaled only now, so that the second difference of a linear function cancels exactly.
    return value, first * (1 / length), second * (1 / length**2)


def _past_guard(
    op: Algebra, g: Sampled, x: Value, L: Value, stencil: StencilTable, length: float, found: Values
) -> Values:
    """Complex points stay on the centre's branch. If that is a guard, the centre steps outside."""
    step, axes = probe(L), op.deviations(L) * np.eye(len(x))

    def along(centre: Value, V: Value) -> Values:
        return combined(stencil, *changes(op, g, centre, V, stencil))[1:]

    def outside() -> Values:
        right, left = (along(x + step * side, L * length) for side in (1.0, -1.0))
        return [found[0], *((a + b) / 2 for a, b in zip(right, left, strict=True))]

    def examined() -> Values:
        def slopes(centre: Value) -> Values:
            return along(centre, axes * _SHORT)[:1]

        return op.when(from_outside(op, slopes, x, step)[0], outside, found)

    slope = along(x, step[:, None] * _SHORT)[0][:, 0] / _SHORT
    suspect = is_suspect(op, g, x, step, found[0], slope)
    return op.when(suspect, lambda: op.attempt(examined, found, excused=True), found)


def combined(stencil: StencilTable, value: Value, found: Value) -> Values:
    """The value, and the stencil's weighted sums of the `changes`."""
    sums = stencil.real_weights @ found
    return [value, *[sums[:, d] for d in range(stencil.order)]]


def changes(
    op: Algebra, g: Sampled, x: Value, V: Value, stencil: StencilTable, lenient: bool = False
) -> tuple[Value, Value]:
    """g(x), and g(x + z·v) − g(x) by output, by offset z and by column v.

    For complex offsets the real parts come first, then the imaginary parts.
    """
    origin = np.zeros((len(x), 1))

    def moves(parts: Any) -> Value:
        return np.concatenate([origin, (V[:, None] * parts[:, None]).reshape(len(x), -1)], axis=1)

    def by_offset(columns: Value) -> Value:
        return columns.reshape(len(columns), len(stencil.offsets), -1)

    along = moves(stencil.offsets.real)
    if stencil.is_complex:  # these stay on the centre's branch, so no angle jumps
        real, imaginary = continued(op, g, along + x[:, None], moves(stencil.offsets.imag))
        parts = [by_offset(real[:, 1:] - real[:, :1]), by_offset(imaginary[:, 1:])]
        return real[:, 0], np.concatenate(parts, axis=1)

    def at(share: Value = None) -> tuple[Value, Value]:
        values = g.values((along if share is None else along * share) + x[:, None], lenient)
        return values[:, 0], values[:, 1:] - values[:, :1]

    if g.angles and g.state_angles:
        reach = op.largest(along[list(g.state_angles)])
        value, found = _counting_turns(op, at, reach, g.angles, (g.size, along.shape[1] - 1))
    else:
        value, found = at()
        found = op.wrap(found, g.angles)
    return value, by_offset(found)


def continued(op: Algebra, g: Sampled, real: Value, imaginary: Value) -> Values:
    """The two parts of g at complex points. At a kink, the mean over both sides."""
    parts, tied = g.continued(real, imaginary, 0)
    return op.when(tied, lambda: symmetric(lambda s: g.continued(real, imaginary, s)[0]), parts)


def _counting_turns(
    op: Algebra, at: Callable[[Value], Values], reach: Value, angles: Any, shape: tuple[int, int]
) -> Values:
    """Where an angle moves far, its end point does not show how many whole turns an output made.

    So the points start within a quarter turn and double their distance, and each change is taken
    on the turn nearest to twice the one before.
    """

    def doubled(_: Value, before: Value, share: Value) -> tuple[Value, Values]:
        value, found = at(share)
        return share < 1, (value, 2 * before + op.wrap(found - 2 * before, angles), 2 * share)

    far = (reach > np.pi / 2) & (reach < np.inf)
    (share,) = op.when(
        far, lambda: [0.5 ** np.ceil(np.log(reach / (np.pi / 2)) / np.log(2))], [1.0]
    )
    return op.repeat(doubled, (np.zeros(shape[0]), np.zeros(shape), share))[:2]


def with_fallback(
    op: Algebra, g: Any, stencil: StencilTable, apply: Callable[[StencilTable], Values]
) -> Values:
    """apply(stencil), or real differences with a warning where complex steps fail."""
    fallback = stencil.fallback
    if fallback is None or not stencil.is_complex:
        return apply(stencil)
    try:
        results = apply(stencil)
    except Unsupported as error:
        cause, name = error, g.term.name
        g.warn(lambda: f"{name} gets real differences, not complex steps: {explain(cause)}")
        return apply(fallback)
    if not op.eager:  # C leaves a row with NaN to numpy
        return results

    def retried() -> Values:
        """Complex arithmetic makes NaN of an overflow or a 0/0 that real arithmetic survives."""
        others = apply(fallback)
        if op.worst(op.finite(*measured(g, others))):
            g.warn(lambda: f"{g.term.name} {_NO_DERIVATIVE}")
        return others

    return op.when(~op.finite(*measured(g, results)), retried, results)


def measured(g: Sampled, blocks: Values) -> Values:
    """The blocks, with zeros in the rows of the outputs that are not measured."""
    if g.unused is None:
        return blocks
    return [np.where(g.unused.reshape(-1, *(1,) * (b.ndim - 1)), 0.0, b) for b in blocks]
