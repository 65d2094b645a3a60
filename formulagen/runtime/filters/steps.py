"""The Kalman algebra in square-root form: one prediction, one update, and one smoothing step.

x is the mean and L the factor of its error's covariance. Each step pushes them through the model by
the filter's rule, and then triangularises, as in Kailath, Sayed and Hassibi, Linear Estimation,
chapter 12. numpy runs these functions, and C is recorded from them.

With `about`, a step linearises the model about that estimate instead of its own.
"""

from __future__ import annotations  # or those of nested functions are evaluated at every step

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..matrix import Value, Values
from . import continuous
from .interface import Arguments, Backend, Moments
from .iterating import iterated
from .measuring import Measurement, missing_errors
from .model import Model
from .moments import diverged, downdate, transform
from .options import gate_limits
from .sensors import Sensor

PARTLY_GATED, GATED = 1.0, 2.0
_HALF_LOG_2PI = math.log(2 * math.pi) / 2
_zeros = functools.lru_cache(np.zeros)  # no step writes to its values

About = Values | None  # a mean and a factor


class Correction(NamedTuple):
    """An update. A missing component has innovation 0 and variance 1 here, and so adds nothing."""

    x: Value
    L: Value
    shift: Value  # of the mean, before rounding
    log_likelihood: Value
    innovation: Value
    root: Value  # of S
    nis: Value
    gated: Value  # 0, PARTLY_GATED or GATED
    missing: Value  # the components that were not measured, or that `gate_each` dropped


def predict(
    op: Backend, model: Model, x: Value, L: Value, arguments: Arguments, about: About = None
) -> Values:
    space = model.space(len(x))

    def moved() -> Values:
        found = _linearised(op, model, x, L, arguments, about, cross=False)[-1]
        new_L = op.tria([block for block in (found.A, *found.others) if block.shape[1]], found.root)
        new_L = new_L if found.negative is None else downdate(op, new_L, found.negative)
        if found.anchor is None:
            mean = op.wrap(found.mean, space.angles)
        elif model.rule.order == 1 and about is None:  # the mean is at the anchor
            mean = space.retract(op, found.anchor, found.mean)
        else:
            mean, new_L = space.moved(op, found.anchor, found.mean, new_L)
        op.require(op.finite(mean, new_L), lambda: diverged(model.f, arguments))
        return mean, new_L

    return op.attempt(moved, (x, L), excused=no_time_passes(model, arguments))


def update(
    op: Backend,
    model: Model,
    sensor: Sensor,
    x: Value,
    L: Value,
    z: Value,
    arguments: Arguments,
    about: About = None,
) -> Correction:
    """NaN in z marks a missing component."""
    space, missing = model.space(len(x)), missing_errors(sensor.space(len(z)), z)
    m, unchanged = len(missing), (x, L, _zeros(len(L)), 0.0)

    def corrected() -> Values:
        base, prior, offset = x, model.inflated(op, L), None
        if about is not None:
            base, (offset, prior) = about[0], space.relative(op, x, prior, about[0])
            prior = op.tria([prior]) if space.curved else prior
        seen = Measurement(op, model, sensor, base, prior, z, missing, arguments)
        shift, (innovation, A, noise) = _linear_reading(op, seen, sensor, about, offset)

        weighted = sensor.tails.widened(op, innovation, A, noise) if sensor.tails else noise
        root, gain, new_L = op.condition(weighted, A, prior)
        whitened = op.solve(root, innovation)
        shift = gain @ whitened if shift is None else shift
        total = shift if offset is None else offset + shift
        new_x, new_L = space.moved(op, base, total, seen.settled(root, new_L))
        if sensor.tails:  # S is reported without the weights, so that an outlier shows
            root = op.tria([A], noise)
            whitened = op.solve(root, innovation)
        nis = whitened @ whitened
        op.require(op.finite(new_x, new_L, root, nis), seen.diverged)

        peak = sensor.tails.log_peak if sensor.tails else -_HALF_LOG_2PI
        cost = sensor.tails.cost(whitened * whitened).sum() if sensor.tails else nis / 2
        used: Values = new_x, new_L, shift, peak * seen.count - cost - op.log_determinant(root)
        gated: Value = 0.0
        if sensor.has_gate:
            rejected = _rejected(op, sensor, seen, nis)
            used = op.when(rejected, lambda: unchanged, used)
            partly = np.where((seen.missing & ~missing).any(), PARTLY_GATED, 0.0)
            gated, nis = np.where(rejected, GATED, partly), np.where(seen.count == 0, np.nan, nis)
        return *used, innovation, root, nis, gated, seen.missing

    skipped = *unchanged, _zeros(m), _zeros((m, m)), np.nan, 0.0, missing
    return Correction(*op.when(op.any(~missing), corrected, skipped))


def constrain(op: Backend, model: Model, x: Value, L: Value) -> Values:
    """The nearest estimate inside the bounds, and the shift that leads there."""
    space, bounds, zero = model.space(len(x)), model.bounds(len(x)), np.zeros(len(L))
    assert bounds

    def projected() -> Values:
        shift = L @ bounds.nearest(op, x, space.tangent(op, x, zero, L)[1])
        new_x, new_L = space.moved(op, x, shift, L)
        new_x = bounds.clipped(op, new_x)  # against rounding, and for a state with no variance
        return new_x, new_L, shift if space.curved else space.difference(op, new_x, x)

    return op.when(bounds.outside(op, x), projected, (x, L, zero))


def smooth(
    op: Backend,
    model: Model,
    x: Value,
    L: Value,
    later: Values,
    arguments: Arguments,
    about: About = None,
) -> Values:
    """The Rauch–Tung–Striebel step: the smoothed mean, its factor, and its offset from x.

    `later` is the next row's smoothed estimate. In a flat space its mean is given as the gap from
    its prediction: a sum of small shifts, where a difference of states would be mostly rounding.
    """
    space = model.space(len(x))

    def conditioned() -> Values:
        base, start, prior, found = _linearised(op, model, x, L, arguments, about, cross=True)
        mean, A, others, negative, noise, anchor = found
        gap, spread = later
        if anchor is not None:
            gap, spread = space.relative(op, gap, spread, anchor)
            gap = gap - mean
        # The pivots divide the later estimate, so one that is lost in its error is dropped. Under
        # a vague start that is far less than the prediction's own deviation.
        rounded = op.deviations(np.concatenate([A, *others, noise], axis=1))
        if model.subtracts_values or space.curved:
            rounded = rounded + space.per_error(
                np.abs(op.detach(mean if anchor is None else anchor))
            )
        least = op.accumulated_rounding * (np.abs(op.detach(gap)) + op.deviations(spread))
        least = least + 8 * op.rounding * rounded
        noise = op.tria(others, noise)
        pivots = op.detach(noise.diagonal())
        small = ((pivots > 0) & (pivots <= least)).any()
        (kept_noise,) = op.when(small, lambda: [op.tria([noise], least=least)], [noise])
        root, gain, rest = op.condition(kept_noise, A, prior, least)
        if negative is not None:  # the Sherman–Morrison formula takes it off the prediction
            whitened = op.solve(root, negative)
            carried, kept = gain @ whitened, 1 - (whitened * whitened).sum()
            gain = gain + carried @ whitened.T / kept
            rest = downdate(op, rest, carried / np.sqrt(kept), strict=False)
        moved = gain @ op.solve(root, np.concatenate([gap[:, None], spread], axis=1))
        offset = moved[:, 0]
        total = offset if start is None else start + offset
        new_x, new_L = space.moved(op, base, total, op.tria([moved[:, 1:]], rest))
        op.require(op.finite(new_x, new_L), lambda: diverged(model.f, arguments))
        return new_x, new_L, offset

    excused = no_time_passes(model, arguments)
    return op.attempt(conditioned, smooth_in_place(op, model, x, later), excused)


def smooth_in_place(op: Backend, model: Model, x: Value, later: Values) -> Values:
    """As `smooth`, where the next row did not predict."""
    space, (gap, L) = model.space(len(x)), later
    return (gap, L, np.zeros(len(L))) if space.curved else (space.retract(op, x, gap), L, gap)


def transition(
    op: Backend, model: Model, x: Value, L: Value, arguments: Arguments, cross: bool
) -> Moments:
    """f's moments. Unless `cross` is set, A may be left out and its share put into the root."""
    space = model.space(len(x))
    noise = op.noise(model.Q, model.f, arguments, x, space, None).root
    if model.settings.continuous:
        return continuous.transition(op, model, x, L, noise, arguments, cross)
    f = model.function(op, model.f, arguments, x, noise, space)
    return transform(op, f, (space, space), x, L, noise)


def _linearised(
    op: Backend, model: Model, x: Value, L: Value, arguments: Arguments, about: About, cross: bool
) -> tuple[Value, Value, Value, Moments]:
    """The estimate as base ⊞ (offset ± factor), and f's moments for that factor."""
    if about is None:
        return x, None, L, transition(op, model, x, L, arguments, cross)
    space = model.space(len(x))
    offset, L = space.relative(op, x, L, about[0])
    L = op.tria([L]) if space.curved else L
    V, applied = _directions(op, about, offset, L)
    found = transition(op, model, about[0], V, arguments, cross=True)
    change, A = applied(found.A)
    return about[0], offset, L, found._replace(mean=found.mean + change, A=A)


def _linear_reading(
    op: Backend, seen: Measurement, sensor: Sensor, about: About, offset: Value
) -> tuple[Value, Values]:
    """The innovation, A and the noise's factor, and the shift of the mean if iterating found it."""
    iterating = sensor.iterations > 1 and about is None
    linear: Values | None = None
    if about is not None:
        V, applied = _directions(op, about, offset, seen.L)
        innovation, A, noise = seen.linearised(V)
        change, A = applied(A)
        linear = innovation - change, A, noise
    elif not iterating or sensor.gate_each is not None:
        linear = seen.linearised(seen.directions)
    if linear and sensor.gate_each is not None:
        linear = seen.without_outliers(gate_limits(sensor.gate_each, 1)[1], *linear)
    return (None, linear) if linear and not iterating else iterated(op, seen, sensor)


def _directions(
    op: Backend, about: Values, offset: Value, L: Value
) -> tuple[Value, Callable[[Value], Values]]:
    """Where to apply the rule, and how its A gives the function's change along `offset` and L."""
    columns = np.concatenate([offset[:, None], L], axis=1)

    def applied(A: Value) -> Values:
        A = A if op.rule.order == 1 else A @ op.solve(about[1], columns)
        return A[:, 0], A[:, 1:]

    return columns if op.rule.order == 1 else about[1], applied  # a Jacobian needs no spread


def _rejected(op: Backend, sensor: Sensor, seen: Measurement, nis: Value) -> Value:
    if sensor.gate is None:
        return seen.count == 0
    counts = np.arange(len(seen.missing) + 1)
    limit = np.where(seen.count == counts, gate_limits(sensor.gate, counts[-1]), 0.0).sum()
    return (op.detach(nis) > limit) | (seen.count == 0)


def no_time_passes(model: Model, arguments: Arguments) -> Value:
    """A model may have no value for dt = 0, as with Q = q/dt. The estimate then stays as it is."""
    return "dt" in arguments and "dt" in (*model.f.names, *model.Q.names) and arguments["dt"] == 0
