"""The Jacobian and Hessians of a function of the model: from its trace, or else from a stencil.

A stencil is applied along each coordinate and each sum of two, with steps that follow the standard
deviations. Mixed entries come from the polarisation identity. At a kink the derivative is the mean
of the two one-sided ones, which is not linear in the direction, so there too it goes by coordinate.
"""

from __future__ import annotations  # or those of nested functions are evaluated at every step

import functools

import numpy as np

from ..arrays.system import Data
from ..matrix import Algebra, Value, Values
from ..model import symmetric
from .differences import changes, combined, measured, with_fallback
from .guards import from_outside, is_suspect, probe
from .interface import Function
from .shortening import shortened
from .stencils import StencilTable

_LEAST_STEP = 4e-6  # as a share of the coordinate: the cube root of the rounding, roughly


def expansion(
    op: Algebra, g: Function, x: Value, V: Value, stencil: StencilTable, deviations: Value = None
) -> Values:
    """g(x), J V and for a stencil of order 2 each Vᵀ H V. By default V gives the `deviations`."""
    terms = _as_coded(op, g, x, V, stencil, deviations)
    if not g.may_have_guard(len(x)):
        return terms
    sigma = op.deviations(V) if deviations is None else deviations
    identity = np.eye(len(x))

    def slopes(point: Value) -> Values:
        return _as_coded(op, g, point, identity, stencil, sigma)[1:]

    def repaired() -> Values:
        J, *hessians = from_outside(op, slopes, x, step)[1]
        return [terms[0], J @ V, *(V.T @ H @ V for H in hessians)]

    if deviations is None:
        step, slope = op.detach(probe(V)), probe(terms[1])
    else:  # V is then no factor of the covariance
        step = probe(sigma * identity)
        slope = _as_coded(op, g, x, step[:, None], stencil.jacobian, sigma)[1][:, 0]
    suspect = is_suspect(op, g, x, step, terms[0], slope)
    return op.when(suspect, lambda: op.attempt(repaired, terms, excused=True), terms)


def _as_coded(
    op: Algebra, g: Function, x: Value, V: Value, stencil: StencilTable, deviations: Value
) -> Values:
    order = 1 if g.linear else stencil.order
    # Two complex steps cannot nest, so derivatives in the parameters take the stencil's limit.
    exact = g.linear or stencil.default or (op.has_derivatives and stencil.is_complex)

    def by_coordinate() -> Values:
        sigma = op.deviations(V) if deviations is None else deviations
        if exact and (op.has_derivatives or not op.eager):
            value, J, *hessians = _limit(op, g, x, sigma, order)
        else:
            apply = functools.partial(_within_domain, op, g, x, sigma)
            value, J, *hessians = with_fallback(op, g, stencil, apply)
        return [value, J @ V, *(V.T @ H @ V for H in hessians)]

    traced = g.traced(x, V, order) if exact else None
    if traced is None:
        return by_coordinate()
    terms, tied = traced
    return op.when(tied, by_coordinate, terms)


def _limit(op: Algebra, g: Function, x: Value, sigma: Value, order: int) -> Values:
    steps = np.where(sigma > 0, sigma, 1.0)
    V = sigma[:, None] * _directions(len(x), order)
    (value, *ahead), tied = g.directional(x, V, order)

    def one_sided(side: int) -> Values:
        found = ahead if side > 0 else g.directional(x, -V, order)[0][1:]
        return [along * side**d for d, along in enumerate(found, 1)]

    return [value, *_from_directions(op.when(tied, lambda: symmetric(one_sided), ahead), steps)]


def _within_domain(
    op: Algebra, g: Function, x: Value, sigma: Value, stencil: StencilTable
) -> Values:
    """At the edge of g's domain, as of a table, derivatives are extrapolated from inside it."""
    terms = _stencil(op, g, x, sigma, stencil)
    if stencil.is_complex or not op.eager:  # C leaves a row with NaN to numpy
        return terms

    def one_sided() -> Values:
        reach = 2 * np.abs(stencil.offsets).max() * _steps(op, x, sigma, stencil) * (sigma > 0)
        points = x[:, None] + reach[:, None] * np.hstack([0 * axes[:, :1], axes, -axes])
        (values,) = measured(g, [g.values(points, lenient=True)])
        defined = np.where(op.largest(values, 0) < np.inf, 1.0, 0.0)
        shift = reach * (defined[1 : len(x) + 1] - defined[len(x) + 1 :])
        near, far = (_stencil(op, g, x + k * shift, sigma, stencil)[1:] for k in (1, 2))
        return [terms[0], *(2 * a - b for a, b in zip(near, far, strict=True))]

    axes, (value, *slopes) = np.eye(len(x)), measured(g, terms)
    edge = op.finite(value) & ~op.finite(*slopes)
    return op.when(edge, lambda: op.attempt(one_sided, terms, excused=True), terms)


def _steps(op: Algebra, x: Value, sigma: Value, stencil: StencilTable) -> Value:
    size = np.abs(op.detach(x))
    steps = np.where(sigma > 0, sigma, np.where(size > 0, size, 1.0)) * stencil.step
    if stencil.weights.real.any():  # real parts cancel, so a step must not be lost in x
        steps = size + np.maximum(steps, min(stencil.step, _LEAST_STEP) * size) - size
    return steps


def _stencil(op: Algebra, g: Function, x: Value, sigma: Value, stencil: StencilTable) -> Values:
    """A state that is known exactly is not moved, since it may sit where the slope is infinite."""
    moving, size, steps = sigma > 0, np.abs(op.detach(x)), _steps(op, x, sigma, stencil)

    def sample(steps: Value, order: int = 1) -> tuple[Value, Value]:
        V = np.where(moving, steps, 0.0)[:, None] * _directions(len(x), order)
        return changes(op, g, x, V, stencil, lenient=True)

    if len(stencil.offsets) > 2:  # enough to judge a parabola by
        steps = shortened(op, g, sample, stencil.misfit, steps, size)
    value, *along = combined(stencil, *sample(steps, stencil.order))
    return [value, *_from_directions(along, steps)]


@functools.cache
def _directions(n: int, order: int) -> Data:
    """The axes, then at order 2 the sum of each pair."""
    axes, (i, j) = np.eye(n), np.triu_indices(n, 1)
    return np.hstack([axes, axes[:, i] + axes[:, j]]) if order > 1 else axes


def _from_directions(along: Values, steps: Value) -> Values:
    """From derivatives along the directions, in units of the steps, to J and the Hessians."""
    if len(along) == 1:
        return [along[0] / steps]
    n, (first, second) = len(steps), along
    places, factors = _polarisation(n)
    hessians = (second[:, places] - second[:, :n, None] - second[:, None, :n]) * factors
    return [first[:, :n] / steps, hessians / steps / steps[:, None]]


@functools.cache
def _polarisation(n: int) -> tuple[Data, Data]:
    """Hᵢⱼ = (D²[eᵢ + eⱼ] − D²[eᵢ] − D²[eⱼ]) / 2, and with another factor Hᵢᵢ too."""
    places, (i, j) = np.diag(np.arange(n)), np.triu_indices(n, 1)
    places[i, j] = places[j, i] = n + np.arange(len(i))
    return places, np.where(np.eye(n), -1.0, 0.5)
