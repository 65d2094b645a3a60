"""Spaces with quaternions in them, or with the user's own ⊞ and ⊟.

Both operations are terms of the model, so they are traced, differentiated and compiled as f is.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import rotations
from ..arrays.system import Data
from ..errors import FormulagenError
from ..matrix import Value, Values
from ..matrix.factors import wrap
from .derivatives import expansion
from .inputs import indices, reals
from .interface import Backend, Function
from .spaces import Space
from .terms import Term

_UNIT_LENGTH = 1e-3  # a quaternion that was logged with three decimals passes
_PROBE, _PROBE_ERROR = 1e-4, 1e-2  # an error that `minus` must give back, and how well


@dataclass(frozen=True, eq=False, kw_only=True)
class Manifold(Space):
    """Its two terms leave angles unwrapped, so that a rule sees no jump."""

    plus_term: Term  # δ ↦ base ⊞ δ
    minus_term: Term  # y ↦ y ⊟ base
    coupling: Data  # 1 where an entry of the error, by row, moves an entry of the point
    example: Data  # any point
    quaternions: tuple[int, ...] = ()  # where each starts
    curved = True

    @functools.cached_property
    def error_angles(self) -> tuple[int, ...]:
        return tuple(int(self.coupling[:, i].argmax()) for i in self.angles)

    def chart(self, op: Backend, base: Value) -> Function:
        """δ ↦ base ⊞ δ"""
        zero = np.zeros(self.dimension)
        return op.function(self.plus_term, {"base": base}, zero, None, self.size)

    def coordinates(self, op: Backend, base: Value) -> Function:
        """y ↦ y ⊟ base"""
        return op.function(self.minus_term, {"base": base}, base, None, self.dimension)

    def retract(self, op: Backend, x: Value, error: Value) -> Value:
        return op.wrap(self.chart(op, x).values(error[:, None])[:, 0], self.angles)

    def difference(self, op: Backend, y: Value, x: Value) -> Value:
        return op.wrap(self.coordinates(op, x).values(y[:, None])[:, 0], self.error_angles)

    def tangent(self, op: Backend, x: Value, error: Value, V: Value) -> Values:
        point, along = expansion(op, self.chart(op, x), error, V, op.rule.derivatives.jacobian)
        return op.wrap(point, self.angles), along

    def projected(self, op: Backend, y: Value, along: Value, x: Value) -> Values:
        """y ⊟ x, and its derivative as y moves along each column."""
        error, V = expansion(op, self.coordinates(op, x), y, along, op.rule.derivatives.jacobian)
        return op.wrap(error, self.error_angles), V

    def relative(self, op: Backend, y: Value, V: Value, x: Value) -> Values:
        return self.projected(op, y, self.tangent(op, y, np.zeros(self.dimension), V)[1], x)

    def moved(self, op: Backend, x: Value, shift: Value, L: Value) -> Values:
        point, along = self.tangent(op, x, shift, L)
        return point, op.tria([self.projected(op, point, along, point)[1]])

    def per_error(self, values: Value) -> Value:
        return self.coupling @ values

    def per_point(self, values: Value) -> Value:
        return self.coupling.T @ values

    def plus(self, points: Data, errors: Data) -> Data:
        found = self._stacked(self.plus_term, errors, points, self.size)
        return wrap(found.T, self.angles).T  # type: ignore[no-any-return]

    def minus(self, points: Data, bases: Data) -> Data:
        found = self._stacked(self.minus_term, points, bases, self.dimension)
        return wrap(found.T, self.error_angles).T  # type: ignore[no-any-return]

    def _stacked(self, term: Term, points: Data, bases: Data, size: int) -> Data:
        shape = np.broadcast_shapes(points.shape[:-1], bases.shape[:-1])
        points, bases = (np.broadcast_to(a, (*shape, a.shape[-1])) for a in (points, bases))
        if self.quaternions:
            return term.function(points, bases)  # type: ignore[no-any-return]
        found = np.full((*shape, size), np.nan)
        for at in np.ndindex(shape):
            if np.isfinite(points[at]).all() and np.isfinite(bases[at]).all():
                found[at] = np.ravel(term.function(points[at].copy(), bases[at].copy()))
        return found

    def require_points(self, name: str, points: Data) -> None:
        for start in self.quaternions:
            lengths = np.linalg.norm(points[..., start : start + 4], axis=-1)
            if (wrong := np.abs(lengths - 1) > _UNIT_LENGTH).any():
                row = f" in row {np.argwhere(wrong)[0, -1]}" if wrong.size > 1 else ""
                raise FormulagenError(
                    f"The quaternion at position {start} of {name} has length "
                    f"{lengths[wrong].flat[0]:.6g}{row}, but must be of unit length. Check the "
                    "position, or divide the quaternion by its length."
                )


def space_of(size: int, angles: Any, quaternions: Any, prefix: str = "") -> Space:
    """That of points of this size. `prefix` goes before the options' names in messages."""
    angles = indices(f"{prefix}angles", angles, size)
    starts = indices(f"{prefix}quaternions", quaternions, size)
    if not starts:
        return Space(size, size, angles)
    taken = [*angles, *(start + i for start in starts for i in range(4))]
    if max(taken) >= size or len(set(taken)) < len(taken):
        raise FormulagenError(
            f"{prefix}quaternions lists where each quaternion starts. At {list(starts)}, their "
            f"four entries do not fit among {size} without overlapping one another or an angle."
        )
    coupling, example = np.eye(size), np.zeros(size)
    for start in starts:
        coupling[start : start + 4, start : start + 4], example[start] = 1, 1
    layout = _Quaternions(starts)
    coupling = np.delete(coupling, starts, axis=0)
    return _manifold(layout.plus, layout.minus, coupling, example, angles, starts)


def users_manifold(plus: Callable[..., Any], minus: Callable[..., Any], x0: Data) -> Manifold:
    zero = reals("What minus returns", minus(x0.copy(), x0.copy())).ravel()
    probe = _PROBE * (2 + np.cos(np.arange(len(zero))))
    moved = reals("What plus returns", plus(x0.copy(), probe.copy())).ravel()
    if moved.shape != x0.shape:
        raise FormulagenError(f"plus returned {moved.size} entries, but x0 has {x0.size}.")
    back = np.ravel(minus(moved, x0.copy()))
    if not (np.abs([zero, back - probe]) <= _PROBE_ERROR * _PROBE).all():
        raise FormulagenError(
            "minus is not the inverse of plus: at x0, minus(plus(x, d), x) must be d, but for "
            f"d = {probe} it is {back}, and minus(x, x) is {zero}."
        )
    coupling = np.ones((len(zero), len(x0)))
    return _manifold(_Plus(plus), _Minus(minus), coupling, x0.copy(), (), ())


def _manifold(
    plus: Any, minus: Any, coupling: Data, example: Data, angles: Any, quaternions: Any
) -> Manifold:
    dimension, size = coupling.shape
    return Manifold(
        size,
        dimension,
        angles,
        plus_term=Term("plus", plus, example=(np.zeros(dimension), {"base": example})),
        minus_term=Term("minus", minus, example=(example, {"base": example})),
        coupling=coupling,
        example=example,
        quaternions=quaternions,
    )


class _Plus:
    def __init__(self, plus: Callable[..., Any]) -> None:
        self.__wrapped__ = plus

    def __call__(self, point: Any, base: Any) -> Any:
        return self.__wrapped__(base.copy(), point)


class _Minus(_Plus):
    def __call__(self, point: Any, base: Any) -> Any:
        return self.__wrapped__(point, base.copy())


class _Quaternions(NamedTuple):
    """q ⊞ δ = q ⊗ exp(δ), brought back to unit length. Other entries are added."""

    starts: tuple[int, ...]

    def plus(self, point: Any, base: Any) -> Any:
        pieces, done = [], 0
        for count, start in enumerate(self.starts):
            at = start - count  # in the error
            q = rotations.multiply(
                base[..., start : start + 4], rotations.exp(point[..., at : at + 3])
            )
            length = np.sqrt((base[..., start : start + 4] ** 2).sum(axis=-1, keepdims=True))
            pieces += [base[..., done:start] + point[..., done - count : at], q * (1 / length)]
            done = start + 4
        rest = base[..., done:] + point[..., done - len(self.starts) :]
        return np.concatenate([*pieces, rest], axis=-1)

    def minus(self, point: Any, base: Any) -> Any:
        pieces, done = [], 0
        for start in self.starts:
            p, q = (each[..., start : start + 4] for each in (point, base))
            turn = rotations.log(rotations.multiply(rotations.conjugate(q), p))
            pieces += [point[..., done:start] - base[..., done:start], turn]
            done = start + 4
        return np.concatenate([*pieces, point[..., done:] - base[..., done:]], axis=-1)
