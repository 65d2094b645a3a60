"""Bounds on states: the nearest point inside them, and functions that are never called outside.

The estimate is projected in the metric of P⁻¹, as in Simon, Optimal State Estimation, section 7.5.
P is left as it is, so that a state can leave its bound again.
"""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from ..matrix import Algebra, Value, Values
from .inputs import indices
from .interface import Function
from .manifolds import Manifold
from .spaces import Space

_PIVOTS = 20  # for each bounded state, at most; two or three are usual


def read_bounds(bounds: Any) -> dict[int, tuple[float, float]]:
    example = "{0: (0, None), 2: (-1, 1)}"
    if not isinstance(bounds, Mapping):
        raise FormulagenError(f"bounds must be a dict such as {example}, not {bounds!r}.")
    indices("bounds", list(bounds))
    found = {}
    for place, ends in bounds.items():
        pair = list(ends) if isinstance(ends, tuple | list | np.ndarray) else []
        if len(pair) != 2 or not all(end is None or isinstance(end, Real) for end in pair):
            raise FormulagenError(f"bounds[{place}] must be (low, high), as in {example}.")
        low, high = -np.inf if pair[0] is None else pair[0], np.inf if pair[1] is None else pair[1]
        if not low < high:
            raise FormulagenError(f"bounds[{place}] is {ends!r}, but low must be below high.")
        found[place] = float(low), float(high)
    return found


class Bounds:
    """`low` and `high` have an entry for each one of the state, infinite where it is free."""

    def __init__(self, bounds: Mapping[int, tuple[float, float]], space: Space) -> None:
        self.places = list(indices("bounds", list(bounds), space.size))
        self.low, self.high = np.full(space.size, -np.inf), np.full(space.size, np.inf)
        self.low[list(bounds)], self.high[list(bounds)] = np.transpose(list(bounds.values()))
        starts = space.quaternions if isinstance(space, Manifold) else ()
        periodic = {*space.angles, *(start + i for start in starts for i in range(4))}
        if clash := sorted(periodic.intersection(self.places)):
            raise FormulagenError(
                f"bounds holds position {clash[0]}, but that is an angle or part of a quaternion, "
                "which wraps around and has no ends. Make it a plain state to bound it."
            )

    def require_inside(self, name: str, points: Data) -> None:
        if (outside := (points < self.low) | (points > self.high)).any():
            at = tuple(np.argwhere(outside)[0])
            raise FormulagenError(
                f"{name} lies outside the bounds: its entry {at[-1]} is {points[at]:g}, but must "
                f"be from {self.low[at[-1]]:g} to {self.high[at[-1]]:g}."
            )

    def ends(self, points: Value, margin: float = 0.0) -> tuple[Data, Data]:
        """Shaped for these points, by columns and with any noise below.

        `margin` is relative. At a bound of 0 its cube stands in, at which 1/x² is still finite.
        """
        found = []
        for end, sign in (self.low, 1), (self.high, -1):
            inward = sign * margin * (np.abs(np.nan_to_num(end, posinf=0, neginf=0)) + margin**2)
            end = np.append(end + inward, np.full(len(points) - len(end), -sign * np.inf))
            found.append(end.reshape(-1, *(1,) * (points.ndim - 1)))
        return found[0], found[1]

    def outside(self, op: Algebra, points: Value) -> Value:
        (low, high), values = self.ends(points), op.detach(points)
        return ((values < low) | (values > high)).any()

    def clipped(self, op: Algebra, points: Value, margin: float = 0.0) -> Value:
        (low, high), values = self.ends(points, margin), op.detach(points)
        return np.where(values < low, low, np.where(values > high, high, points))

    def nearest(self, op: Algebra, x: Value, columns: Value) -> Value:
        """The shortest u for which x + columns u lies inside.

        That is a linear complementarity problem, solved by Murty's least-index pivoting (Opsearch
        11, 1974). `side` is −1 or 1 for a state that is held at its low or its high end.
        """
        rows, start, count = columns[self.places], x[self.places], len(self.places)
        low, high, identity = self.low[self.places], self.high[self.places], np.eye(count)
        # A trace of independent noise keeps the system regular where states are fully correlated.
        slack = op.deviations(rows) * op.accumulated_rounding**0.5

        def pivot(side: Value, _: Value, done: Value) -> tuple[Value, Values]:
            held = side != 0
            A = np.where(held[:, None], rows, 0.0)
            inverse = op.solve(op.tria([A], np.where(held, slack, 1.0) * identity), identity)
            gap = np.where(held, np.where(side < 0, low, high) - start, 0.0)
            multipliers = inverse.T @ (inverse @ gap)
            u = A.T @ multipliers
            reached = op.detach(start + rows @ u)
            crossed = np.where(reached < low, -1.0, np.where(reached > high, 1.0, 0.0))
            wanted = np.where(held, np.where(side * op.detach(multipliers) > 0, 0.0, side), crossed)
            wrong = wanted != side
            first = wrong & (np.tri(count) @ np.where(wrong, 1.0, 0.0) == 1)
            again = wrong.any() & (done < _PIVOTS * count)
            return again, (np.where(first, wanted, side), u, done + 1)

        return op.repeat(pivot, (np.zeros(count), np.zeros(columns.shape[1]), np.float64(0)))[1]


class Bounded:
    """See `interface.Function`: g, sampled only inside the bounds.

    Derivatives are taken a rounding error inside, which makes them one-sided on a bound. A real
    point outside is mirrored in the bound, and its value extrapolated as 2 g(c) − g(c − e).
    So a difference across a bound is one-sided too, and a linear function stays linear.
    """

    linear = False

    def __init__(self, op: Algebra, g: Function, bounds: Bounds) -> None:
        self._op, self._g, self._bounds = op, g, bounds
        self.term, self.size, self.reach = g.term, g.size, g.reach
        self.angles, self.state_angles, self.unused = g.angles, g.state_angles, g.unused
        self.warn: Callable[[Callable[[], str]], None] = g.warn

    def may_have_guard(self, size: int) -> bool:
        return self._g.may_have_guard(size)

    def values(self, points: Value, lenient: bool = False) -> Value:
        op, bounds = self._op, self._bounds
        inside = bounds.clipped(op, points)
        found = self._g.values(inside, lenient)

        def extrapolated() -> Values:
            (low, high), excess = bounds.ends(points), points - inside
            stretch = np.maximum(op.largest(excess / (high - low), 0), 1.0)  # to fit between ends
            mirrored = self._g.values(bounds.clipped(op, inside - excess / stretch), lenient)
            return [found + op.wrap(found - mirrored, self.angles) * stretch]

        return op.when(bounds.outside(op, points), extrapolated, [found])[0]

    def continued(self, real: Value, imaginary: Value, side: int) -> tuple[Values, Value]:
        return self._g.continued(self._inside(real), imaginary, side)

    def traced(self, x: Value, V: Value, order: int) -> tuple[Values, Value] | None:
        return self._g.traced(self._inside(x), V, order)

    def directional(self, x: Value, V: Value, order: int) -> tuple[Values, Value]:
        return self._g.directional(self._inside(x), V, order)

    def _inside(self, points: Value) -> Value:
        """All move with the first, whose branches the complex points follow."""
        centre = points if points.ndim == 1 else points[:, :1]
        fixed = self._op.detach(centre)
        inside = self._bounds.clipped(self._op, fixed, self._op.rounding)
        return np.where(inside == fixed, points, points - fixed + inside)
