"""A function of the model in the coordinates of its errors: δ ↦ g(x ⊞ δ) ⊟ image.

A rule is applied to that as to any function of a vector. Derivatives follow by the chain rule, so
g itself is sampled and traced as it is written.
"""

from typing import Any

import numpy as np

from ..matrix import Value, Values
from .derivatives import expansion
from .differences import continued, measured
from .interface import Backend, Function
from .manifolds import Manifold
from .spaces import Space


class Charted:
    """See `interface.Function`. Rows of a point below δ are noise, and go to g as they are.

    centre: the point whose value is the `image`.
    """

    linear = False

    def __init__(
        self, op: Backend, g: Any, source: Space, target: Space, x: Value, centre: Value
    ) -> None:
        self._op, self._g, self._dimension = op, g, source.dimension
        self._size = source.size
        self.term, self.size, self.warn = g.term, target.dimension, g.warn
        self.angles, self.state_angles = _error_angles(g, target), _error_angles(g, source)
        self.unused = None if g.unused is None else target.per_error(1.0 * g.unused) > 0
        self._before = source.chart(op, x) if isinstance(source, Manifold) else None
        self._after = self.image = None
        if isinstance(target, Manifold):
            self.image = self._in_use(g.values(self._points(centre[:, None])), target)[:, 0]
            self._after, self._target = target.coordinates(op, self.image), target

    def may_have_guard(self, size: int) -> bool:
        """Only for complex differences. Derivatives are put right part by part, in `traced`."""
        if not self._op.rule.has_complex_differences:
            return False
        parts = (self._before, self._dimension), (self._g, size - self._dimension + self._size)
        return any(part and part.may_have_guard(length) for part, length in parts)

    def values(self, points: Value, lenient: bool = False) -> Value:
        found = self._g.values(self._points(points), lenient)
        if self._after is None:
            return found
        return self._after.values(self._in_use(found, self._target), lenient)

    def continued(self, real: Value, imaginary: Value, side: int) -> tuple[Values, Value]:
        op, n, parts = self._op, self._dimension, [real, imaginary]
        if self._before:
            moved = continued(op, self._before, real[:n], imaginary[:n])
            parts = [_stacked(new, old[n:]) for new, old in zip(moved, parts, strict=True)]
        (real, imaginary), tied = self._g.continued(*parts, side)
        if self._after is None:
            return (real, imaginary), tied
        real, (imaginary,) = self._in_use(real, self._target), measured(self._g, [imaginary])
        return continued(op, self._after, real, imaginary), tied

    def traced(self, x: Value, V: Value, order: int) -> tuple[Values, Value]:
        op, n, stencil = self._op, self._dimension, self._op.rule.derivatives
        if self._before:
            point, first, *second = expansion(op, self._before, x[:n], V[:n], stencil)
            flat = [_stacked(H, np.zeros((len(x) - n, *H.shape[1:]))) for H in second]
            terms = self._chained(self._g, _stacked(point, x[n:]), _stacked(first, V[n:]), *flat)
        else:
            terms = expansion(op, self._g, x, V, stencil)
        if self._after:
            value = self._in_use(terms[0][:, None], self._target)[:, 0]
            terms = self._chained(self._after, value, *measured(self._g, terms[1:]))
        if len(terms) <= order:  # a matrix, between two spaces of which only one is curved
            terms = [*terms, np.zeros((self.size, V.shape[1], V.shape[1]))]
        return terms, False

    def _chained(self, g: Function, point: Value, first: Value, second: Value = None) -> Values:
        """The expansion of g along a curve, from the curve's own."""
        op, stencil = self._op, self._op.rule.derivatives
        if second is None:
            return expansion(op, g, point, first, stencil)
        bends = second.reshape(len(second), -1)
        sigma = op.deviations(first) + op.deviations(bends)
        value, J, *hessians = expansion(op, g, point, np.eye(len(point)), stencil, sigma)
        curvature = (J @ bends).reshape(-1, *second.shape[1:])
        return [value, J @ first, sum((first.T @ H @ first for H in hessians), curvature)]

    def _points(self, errors: Value) -> Value:
        if self._before is None:
            return errors
        return _stacked(self._before.values(errors[: self._dimension]), errors[self._dimension :])

    def _in_use(self, values: Value, target: Manifold) -> Value:
        """An output that is not measured may be NaN, which must not spread through ⊟."""
        unused = self._g.unused
        if unused is None:
            return values
        return np.where(unused[:, None], target.example[:, None], values)


def _error_angles(g: Any, space: Space) -> tuple[int, ...]:
    if not g.angles:  # as for a flow, which has no jump to undo
        return ()
    return space.error_angles if isinstance(space, Manifold) else space.angles


def _stacked(top: Value, rest: Value) -> Value:
    return np.concatenate([top, rest]) if len(rest) else top
