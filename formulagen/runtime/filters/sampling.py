"""Derivatives and differences of a model's function, from a table of offsets and weights."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..arrays.dual import Dual
from ..arrays.system import Data
from ..errors import Unsupported
from ..model import explain
from .function import Function, Refusal
from .roots import deviations
from .shortening import shortened
from .table import Table, directions
from .tracks import (
    Value,
    finite,
    finite_tracks,
    has_derivatives,
    imaginary_part,
    per_track,
    plain,
    raw,
    real_part,
    wrapped,
)

_LEAST_STEP = 4e-6  # of a formula that cancels, as a share of the coordinate


def differences(g: Function, x: Value, L: Value, table: Table) -> tuple[Value, Value, Value]:
    """g(x), and its first and second differences along each column of L."""

    def sample(table: Table) -> list[Value]:
        if table.is_complex and has_derivatives(x):
            raise Unsupported("complex points at a finite distance cannot carry dual numbers")
        value, changes = changes_at(g, x, L.dot(table.pattern(len(x))))
        return [value, *table.combine(changes)]

    value, first, second = _falling_back(g, table, sample)
    return value, first, second


def derivatives(g: Function, x: Value, deviation: Value, table: Table) -> list[Value]:
    """g(x), the Jacobian and perhaps the Hessians, with steps in units of each `deviation`."""
    return _replayed(g, x, deviation, table) or _sampled(g, x, deviation, table)


def _replayed(g: Function, x: Value, spread: Value, table: Table) -> list[Value] | None:
    if g.replay is None or not table.is_classic or has_derivatives(x):
        return None
    return g.replay.linearised(g, x, spread)


def _sampled(g: Function, x: Value, deviation: Value, table: Table) -> list[Value]:
    scale = deviation if plain(deviation).all() else _some_scale(x, deviation)
    if has_derivatives(x):
        return _by_coordinate(*_nested_duals(g, x, scale, table.order), scale)
    return _falling_back(g, table, lambda table: _expand(g, x, scale, table))


def expansion(g: Function, x: Value, L: Value, table: Table) -> list[Value]:
    """g(x), J L and perhaps each LᵀHL: the derivatives in the coordinates that L whitens."""
    if replayed := _replayed(g, x, L, table):
        return [replayed[0], replayed[1].dot(L)]
    if table.is_classic and not has_derivatives(x):
        # Steps along L's columns give J L at once, but the mean at a kink is by coordinate.
        try:
            values = g.smooth_values(L.dot(table.pattern(len(x), False, table.step)) + x[:, None])
        except Refusal as refusal:
            table = _fallback(g, table, refusal)
        else:
            if values is not None and finite(values):
                weight = -table.weights.item().imag / table.step
                return [real_part(values[:, 0]), imaginary_part(values[:, 1:]) * weight]
    deviation = deviations(L)
    if not plain(deviation).all():
        g.moving = deviation > 0
    value, J, *hessians = _sampled(g, x, deviation, table)
    return [value, J @ L, *(L.T @ H @ L for H in hessians)]


def _some_scale(x: Value, deviation: Value) -> Value:
    """A state that is known exactly goes by its size. At zero any step will do to begin with."""
    sigma, size = plain(deviation), np.abs(plain(x))
    return per_track(np.where(sigma > 0, sigma, np.where(size > 0, size, 1.0)), x)


def _fallback(g: Function, table: Table, refusal: Refusal) -> Table:
    cause = refusal.__cause__
    assert table.fallback and cause
    g.warn(lambda: f"{g.part.name} gets real differences, not complex steps: {explain(cause)}")
    return table.fallback


def _falling_back(g: Function, table: Table, sample: Callable[[Table], list[Value]]) -> list[Value]:
    if table.fallback is None or not table.is_complex:
        return sample(table)
    try:
        results = sample(table)
    except Refusal as refusal:
        return sample(_fallback(g, table, refusal))
    if all(map(finite, results)):
        return results
    # Complex arithmetic makes NaN of an overflow or a 0/0 that real arithmetic survives.
    broken = ~np.logical_and.reduce([_usable(g, result) for result in results])
    if not broken.any():
        return results
    others = sample(table.fallback)
    if (broken & np.logical_and.reduce([_usable(g, other) for other in others])).any():
        g.warn(
            lambda: (
                f"{g.part.name} has no derivative at this state, or overflows, and gets real "
                "differences there. Unless the track is diverging, start it off such points."
            )
        )
    mask = per_track(broken, results[0])
    return [np.where(mask, other, result) for result, other in zip(results, others, strict=True)]


def _usable(g: Function, result: Value) -> Data:
    if g.unused is not None:
        result = np.where(g.unused.reshape(-1, *(1,) * (result.ndim - 1)), 0.0, result)
    return finite_tracks(result)


def changes_at(g: Function, x: Value, offsets: Value) -> tuple[Value, Value]:
    """g(x), and g(x + offset) − g(x) for each column of `offsets` after the first, which is 0."""
    if g.moving is not None:
        offsets = offsets * g.moving[:, None]
    values = g.values(offsets + x[:, None])
    value, changes = values[:, 0], values[:, 1:] - values[:, :1]
    if g.angles is None or raw(offsets).dtype.kind == "c":
        return real_part(value), changes  # a complex point stays on the centre's branch
    reach = 0.0 if g.state_angles is None else np.abs(plain(offsets)[g.state_angles]).max()
    if not np.pi / 2 < reach < np.inf:
        return value, wrapped(changes, g.angles)
    # So far out, whole turns cannot be told from the end point: count them from half way.
    expected = 2 * changes_at(g, x, offsets / 2)[1]
    return value, expected + wrapped(changes - expected, g.angles)


def _expand(g: Function, x: Value, scale: Value, table: Table) -> list[Value]:
    n, steps, size = len(x), plain(scale) * table.step, np.abs(plain(x))
    if table.weights.real.any():  # real parts cancel, so a step must not be lost in x
        steps = size + np.maximum(steps, min(table.step, _LEAST_STEP) * size) - size
    g.lenient = True

    def sample(steps: Data, mixed: bool) -> tuple[Value, Value]:
        return changes_at(g, x, per_track(steps, x)[:, None] * table.pattern(n, mixed))

    value, changes = sample(steps, table.order > 1)
    if len(table.offsets) > 2:
        unused = False if g.unused is None else plain(g.unused) > 0
        shorter = shortened(
            lambda steps: plain(sample(steps, False)[1]),
            table.misfit,
            steps,
            plain(changes),
            size,
            np.where(unused, np.nan, plain(value)),
        )
        if shorter is not steps:
            steps, (value, changes) = shorter, sample(shorter, table.order > 1)
    return _by_coordinate(value, table.combine(changes), per_track(steps, x))


def _nested_duals(g: Function, x: Array, scale: Value, order: int) -> tuple[Value, list[Value]]:
    """Exact derivatives along each direction, which keep their derivatives in the parameters."""
    own: Any = x.system
    moves = plain(scale)[:, None] * directions(len(x), order > 1)[..., None]
    count, components = moves.shape[1], own.components

    def along(side: int) -> tuple[Data, bool]:
        system = Dual(count * own.tracks, own.parameters, own.order, nested=order)
        data = np.zeros((len(x), system.components, system.tracks))
        data[:, :components] = np.tile(x.data, count)
        data[:, components] = side * moves.reshape(len(x), -1)
        powers = g.on_duals(data, system).reshape(-1, order + 1, components, count, own.tracks)
        factors = np.array([side**d * math.factorial(d) for d in range(order + 1)])
        return powers.transpose(1, 0, 3, 2, 4) * factors[:, None, None, None, None], system.tied

    results, tied = along(1)
    value = Array(results[0, :, 0], own)
    if tied:
        results, value = (results + along(-1)[0]) / 2, g.values(x[:, None])[:, 0]
    return value, [Array(result, own) for result in results[1:]]


def _by_coordinate(value: Value, along: list[Value], steps: Value) -> list[Value]:
    """From derivatives along the directions, in units of the steps, to J and the Hessians."""
    if len(along) == 1:
        return [value, along[0] / steps]
    n, (first, second) = len(steps), along
    places, factors = _hessian_layout(n)
    hessians = (second[:, places] - second[:, :n, None] - second[:, None, :n]) * factors
    return [value, first[:, :n] / steps, hessians / steps / steps[:, None]]


@functools.cache
def _hessian_layout(n: int) -> tuple[Data, Data]:
    """Hᵢⱼ = (D²[eᵢ + eⱼ] − D²[eᵢ] − D²[eⱼ]) / 2, and with another factor Hᵢᵢ too."""
    places, (i, j) = np.diag(np.arange(n)), np.triu_indices(n, 1)
    places[i, j] = places[j, i] = n + np.arange(len(i))
    return places, np.where(np.eye(n), -1.0, 0.5)
