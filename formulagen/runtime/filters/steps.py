"""The Kalman algebra in square-root form: one prediction, one update, and one smoothing step.

x is the mean and L the factor of its error's covariance. Each step pushes them through the model by
the filter's rule, and then triangularises, as in Kailath, Sayed and Hassibi, Linear Estimation,
chapter 12. numpy runs these functions, and C is recorded from them.
"""

import math
from typing import NamedTuple

import numpy as np

from ..matrix import Value, Values
from . import continuous
from .interface import Arguments, Backend, Moments
from .iterating import iterated
from .measuring import Measurement
from .model import Model, Sensor
from .moments import diverged, downdate, transform
from .options import gate_limits

_HALF_LOG_2PI = math.log(2 * math.pi) / 2


class Correction(NamedTuple):
    """An update. A missing component has innovation 0 and variance 1 here, and so adds nothing."""

    x: Value
    L: Value
    shift: Value  # of the mean, before rounding
    innovation: Value
    root: Value  # of S
    nis: Value
    gated: Value
    log_likelihood: Value


def predict(op: Backend, model: Model, x: Value, L: Value, arguments: Arguments) -> Values:
    def moved() -> Values:
        mean, A, others, negative, root = _transition(op, model, x, L, arguments, cross=False)
        new_L = op.tria([block for block in (A, *others) if block.shape[1]], root)
        new_L = new_L if negative is None else downdate(op, new_L, negative)
        op.require(op.finite(mean, new_L), lambda: diverged(model.f, arguments))
        return op.wrap(mean, model.space(len(x)).angles), new_L

    return op.attempt(moved, (x, L), excused=_no_time_passes(model, arguments))


def update(
    op: Backend, model: Model, sensor: Sensor, x: Value, L: Value, z: Value, arguments: Arguments
) -> Correction:
    """NaN in z marks a missing component."""
    space, missing = model.space(len(x)), np.isnan(z)
    m, n = sensor.space(len(z)).dimension, space.dimension
    unchanged = x, L, np.zeros(n)

    def corrected() -> Values:
        prior = model.inflated(op, L)
        seen = Measurement(op, model, sensor, x, prior, z, missing, arguments)
        if sensor.iterations == 1:
            shift, (innovation, A, noise) = None, seen.linearised(x, seen.directions)
        else:
            shift, (innovation, A, noise) = iterated(op, seen, model.rule, sensor.iterations)
        root, gain, new_L = op.condition(noise, A, prior)
        whitened = op.solve(root, innovation)
        shift = gain @ whitened if shift is None else shift
        new_x, new_L, nis = (
            space.retract(op, x, shift),
            seen.settled(root, new_L),
            whitened @ whitened,
        )
        op.require(op.finite(new_x, new_L, root, nis), seen.diverged)

        log_likelihood = -nis / 2 - op.log_determinant(root) - _HALF_LOG_2PI * seen.count
        used: Values = new_x, new_L, shift, log_likelihood
        gated = False
        if sensor.gate is not None:
            limit = np.where(seen.count == np.arange(m + 1), gate_limits(sensor.gate, m), 0.0).sum()
            gated = op.detach(nis) > limit
            used = op.when(gated, lambda: (*unchanged, 0.0), used)
        return *used[:3], innovation, root, nis, gated, used[3]

    skipped = *unchanged, np.zeros(m), np.zeros((m, m)), np.nan, False, 0.0
    return Correction(*op.when(~missing.all(), corrected, skipped))


def smooth(
    op: Backend, model: Model, x: Value, L: Value, gap: Value, later: Value, arguments: Arguments
) -> Values:
    """The Rauch–Tung–Striebel step: the offset of the smoothed mean from x, and its factor.

    The next row's smoothed estimate has the factor `later`, and lies `gap` from its prediction.
    That is a sum of small shifts, where a difference of states would be mostly rounding.
    """

    def conditioned() -> Values:
        mean, A, others, negative, noise = _transition(op, model, x, L, arguments, cross=True)
        # The pivots divide the later estimate, so one that is lost in its error is dropped. Under
        # a vague start that is far less than the prediction's own deviation.
        rounded = op.deviations(np.concatenate([A, *others, noise], axis=1))
        if model.subtracts_values:
            rounded = rounded + np.abs(op.detach(mean))
        least = op.accumulated_rounding * (np.abs(op.detach(gap)) + op.deviations(later))
        least = least + 8 * op.rounding * rounded
        noise = op.tria(others, noise)
        pivots = op.detach(noise.diagonal())
        small = ((pivots > 0) & (pivots <= least)).any()
        (kept_noise,) = op.when(small, lambda: [op.tria([noise], least=least)], [noise])
        root, gain, rest = op.condition(kept_noise, A, L, least)
        if negative is not None:  # the Sherman–Morrison formula takes it off the prediction
            whitened = op.solve(root, negative)
            carried, kept = gain @ whitened, 1 - (whitened * whitened).sum()
            gain = gain + carried @ whitened.T / kept
            rest = downdate(op, rest, carried / np.sqrt(kept), strict=False)
        moved = gain @ op.solve(root, np.concatenate([gap[:, None], later], axis=1))
        offset, new_L = moved[:, 0], op.tria([moved[:, 1:]], rest)
        op.require(op.finite(offset, new_L), lambda: diverged(model.f, arguments))
        return offset, new_L

    return op.attempt(conditioned, (gap, later), excused=_no_time_passes(model, arguments))


def _transition(
    op: Backend, model: Model, x: Value, L: Value, arguments: Arguments, cross: bool
) -> Moments:
    noise = op.noise(model.Q, model.f, arguments, x, len(L), None).root
    if model.settings.continuous:
        return continuous.transition(op, model, x, L, noise, arguments, cross)
    f = op.function(model.f, arguments, x, noise, len(x))
    f.angles = f.state_angles = model.space(len(x)).angles
    return transform(op, model.rule, f, x, L, noise)


def _no_time_passes(model: Model, arguments: Arguments) -> Value:
    """A model may have no value for dt = 0, as with Q = q/dt. The estimate then stays as it is."""
    return "dt" in arguments and "dt" in (*model.f.names, *model.Q.names) and arguments["dt"] == 0
