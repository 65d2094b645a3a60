"""A trial: from the samples at one radius, a derivative, its error, and a better radius."""

import math
from typing import NamedTuple

import numpy as np

from .lines import Data
from .noise import (
    RESOLVED,
    UNDERFLOW,
    TaylorTerms,
    in_imaginary_parts,
    in_whole_values,
    of_the_argument,
    only_noise,
    step_cancels,
)
from .rescaling import ErrorBudget, rescaling
from .sampling import ClassicStep
from .stencils import SeriesStencil, apply

SAFETY = 5.0  # error estimates are this many standard deviations
_RESIDUE = 1e-50  # a first term below this share of the others is the classic step's own error
_NEGLIGIBLE = 1e-100  # an output this much smaller than another is as good as zero
_SHORT = 1e-4  # below this radius, imaginary parts that are all noise may yet show a slope
INACCURATE = 1e-4  # an error above this share of the terms around it deserves a warning
_VISIBLE = 8  # a term counts if it is this many times the noise
# At x = 0, which gives no scale, f that grows from f(x) or 1 by both factors is taken to have
# grown by the first only, which shortens the radius.
_PLAUSIBLE_GROWTH, _EXCESS_GROWTH = 1e6, 1e3


class StencilSamples(NamedTuple):
    """Each field ends in (lines, outputs), or broadcasts against that."""

    changes: Data  # of f from its value at the centre, in the order of the stencil's columns
    centre: Data
    radius: Data
    origin: Data
    epsilon: float  # of f's values
    step: ClassicStep | None  # known only if imaginary parts are accurate in their own right


class Trial(NamedTuple):
    """Each field has the shape (lines, outputs), after any further axis."""

    radius: Data
    values: Data  # the derivatives from the first to the wanted one
    error: Data  # of the last
    curvature: Data  # the size of the second derivative, roughly
    tail: Data
    misfit: Data  # the tail as a share of the head
    finite: Data
    resolved: Data  # the error estimate holds, if whatever is in the tail is noise
    converged: Data  # resolved, and the tail is accounted for
    flat: Data  # f did not change at all
    below_noise: Data  # no term of the wanted order or above shows
    inaccurate: Data  # fewer than about four digits are known
    max_radius: Data  # the radius at which truncation would match the noise
    best_radius: Data  # the radius with the least error
    gain: Data  # the factor by which the error should fall there


def analyse(stencil: SeriesStencil, samples: StencilSamples, order: int, tolerance: float) -> Trial:
    """A converged trial with a relative error below `tolerance` keeps its radius."""
    changes, centre, radius, origin, epsilon, step = samples
    series = TaylorTerms(stencil, changes, centre, np.abs(origin) / radius, epsilon)
    wanted = apply(stencil.weights[:order], changes)
    if step is None:
        noise, has_step = in_whole_values(series), np.zeros(series.size.shape, bool)
    else:
        gap = np.abs(wanted[0] - step.slope * radius)
        noise = in_imaginary_parts(series, gap, step.underflow * radius, order)
        has_step = ~(step_cancels(series, gap) & (order == 1))  # where the classic step is of use
        if not has_step.all():
            noise = noise.unless(~has_step, in_whole_values(series))
    spread = SAFETY * np.linalg.norm(stencil.weights[order - 1])
    level = np.maximum(noise.level, np.where(has_step, of_the_argument(series, order), 0))
    error = spread * (level + noise.truncation) + epsilon * np.abs(wanted[-1])

    finite = np.isfinite(series.size + series.tail + error)
    resolved = finite & (noise.negligible | (noise.misfit <= RESOLVED * series.size))
    converged = resolved & noise.explained
    if stencil.offsets.dtype.kind == "f":
        resolved |= finite & only_noise(changes, centre)
    # The far tail of a Gaussian, beside its peak, underflows: it is not worth a search.
    magnitude = np.abs(centre) + series.size + series.tail
    negligible = magnitude < _NEGLIGIBLE * np.fmax.reduce(np.abs(centre), axis=1, keepdims=True)
    negligible &= (magnitude > 0) | (step is not None)
    resolved, converged = resolved | negligible, converged | negligible
    error = np.where(negligible, error + noise.misfit, error)
    visible = series.terms * (series.terms > _VISIBLE * noise.level)
    high = visible[order - 1 :].max(axis=0)
    inaccurate = error > INACCURATE * np.where(high > 0, high, series.size)
    inaccurate &= series.size > np.maximum(_VISIBLE * noise.level, UNDERFLOW)
    inaccurate &= ~negligible

    values = np.stack([as_derivative(term, radius, n) for n, term in enumerate(wanted, 1)])
    if step is not None:
        reliable = converged & has_step & (step.underflow * radius <= epsilon * series.size)
        residue = np.abs(step.slope) * radius < _RESIDUE * series.size
        values[0] = np.where(reliable, step.slope * ~residue, values[0])
        if order == 1:
            error = np.maximum(error, 2 * gap * reliable)

    max_radius, factor, gain = np.ones((3, *error.shape))
    improvable = ~(negligible | (converged & (error < tolerance * np.abs(wanted[-1]))))
    base = _base(samples, np.abs(wanted) * (np.abs(wanted) > error), series.size)
    all_noise = (series.size > 0) & (series.size < _VISIBLE * noise.level) & (radius < _SHORT)
    proportional = converged & ~all_noise & has_step
    budget = visible, noise.level, noise.truncation, epsilon * series.size, base, proportional
    max_radius[improvable], factor[improvable], gain[improvable] = rescaling(
        ErrorBudget(*(field[..., improvable] for field in budget)), order, noise.power
    )
    return Trial(
        radius=np.broadcast_to(radius, error.shape),
        values=values,
        error=as_derivative(error, radius, order),
        curvature=as_derivative(series.terms[1], radius, 2),
        tail=noise.misfit,
        misfit=noise.misfit / series.size,
        finite=finite,
        resolved=resolved,
        converged=converged,
        flat=(series.size == 0) & np.where(has_step, noise.negligible, series.tail == 0),
        below_noise=(high == 0) | negligible,
        inaccurate=inaccurate,
        max_radius=radius * max_radius,
        best_radius=radius * factor,
        gain=gain,
    )


def _base(samples: StencilSamples, terms: Data, size: Data) -> Data:
    """The size of f up to the wanted order. Far larger later terms call for a shorter radius."""
    centre, step, unscaled = np.abs(samples.centre), samples.step, samples.origin == 0
    base = terms.max(axis=0)
    if step is None:
        base += centre
    else:  # imaginary parts do not hold f(x), and the classic step needs no better radius
        first = np.abs(step.slope) * samples.radius
        base += first * (first > _RESIDUE * size)
        base = np.where(base > 0, base, centre) * ((len(terms) > 1) | unscaled)
    plausible = _PLAUSIBLE_GROWTH * np.where(centre > 0, centre, 1.0)
    return np.where(unscaled & (size > _EXCESS_GROWTH * plausible), plausible, base)


def as_derivative(term: Data, radius: Data, order: int) -> Data:
    for _ in range(order):  # radius**order could leave the range of doubles
        term = term / radius
    return term * float(math.factorial(order))
