"""Derivatives along each coordinate: one step, and a search where it is in doubt."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .caller import Caller
from .estimate import Estimate
from .formula import Array, Stencil
from .inputs import given_steps, scale_of
from .search import APART, with_better_steps
from .shapes import Multivariate

_COARSE = 0.01  # the truncation to allow a step that the user chose
_LEAST_SHARE_OF_STEP = 1 / 32  # a smaller x is lost in the mixed terms' round-off
_UNMOVED = 2.0**-60  # a relative step that leaves the real part of f as f(x) exactly


class AxisDerivatives(NamedTuple):
    """Derivatives along each coordinate. Arrays lead with the order."""

    value: Array
    step: Array
    first: Estimate  # from the first step that was tried
    may_retry: bool


@np.errstate(all="ignore")  # a step that leaves f's domain shows as NaN, and is retried
def differentiate(
    call: Caller, stencils: list[Stencil], step: ArrayLike | None, relative: float
) -> AxisDerivatives:
    """Apply the stencils at the given step, or else at `relative` to x's scale."""
    if step is None:
        h = scale_of(call.x)
        h *= relative
    else:
        h = given_steps(call.x, step, stencils[-1])
        relative = np.max(np.abs(h) / scale_of(call.x), initial=1e-300)
    first = Estimate(call, stencils, h)
    doubtful = first.doubtful(0.0 if step is None else _COARSE)
    if call.sampling.off_axis:
        length = relative * max(map(abs, stencils[0].offsets))
        _check_f(first, length, bool(doubtful.any()))
    value, steps = first.value, np.broadcast_to(h, first.value.shape)
    if step is None:
        doubtful |= _at_extreme_scales(first, relative)
        doubtful |= stencils[-1].is_ill_conditioned
        if doubtful.any():
            value, steps = with_better_steps(first, relative, doubtful)
    return AxisDerivatives(value, steps, first, step is None)


def _check_f(first: Estimate, length: float, doubtful: bool) -> None:
    """Refuse an f that is not real or not analytic, if the samples suggest so.

    `length` is how far the samples are from x, relative to its scale.
    """
    call, reflects = first.call, first.call.sampling.reflects
    if reflects and (doubtful or first.may_be_outside_domain(length)):
        call.centre()  # which refuses a complex f, and finds where f is undefined
    if doubtful or first.may_have_lost_step(length):
        unmoved = reflects and length < _UNMOVED
        call.require_analytic(first.real_parts() if unmoved else None)


def _at_extreme_scales(first: Estimate, relative: float) -> Array:
    """Where the size of x is reason enough to try another step."""
    size, stencil = np.abs(first.call.x), first.stencils[-1]
    least, most = stencil.trusted
    several = isinstance(first.call, Multivariate) and size.size > 1
    if several and stencil.order == 2:
        least = max(least, _LEAST_SHARE_OF_STEP * relative)
    extreme = (size > most) | ((size < least) & (size > 0))
    if several and size.max() > max(size.min(), 1) / APART:
        # As at (7e6, 0, 0), a small coordinate may share the scale of a large one.
        usual = np.abs(first.value) + first.size() * relative ** (stencil.order - 1)
        tolerable = stencil.normal_error * usual.max(axis=-1, keepdims=True)
        extreme = extreme | (first.noise > tolerable)
    return np.asarray(extreme)
