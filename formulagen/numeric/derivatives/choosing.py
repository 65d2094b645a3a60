"""Taylor arithmetic first, and the stencils for what it leaves.

It leaves a function that it cannot follow, an entry that is not finite or not confirmed, and one
whose bound is loose: a formula that cancels at x may be accurate where a stencil samples it.
"""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...runtime.errors import FormulagenError, Unsupported
from ...runtime.model import Mismatch, explain
from . import bulk, partials, taylor
from .calling import Numbers
from .lines import Data, axes
from .results import Method, Results, Status, blank_results
from .sampling import Sampler
from .taylor import Derivatives

Found = TypeVar("Found")

# A bound is loose above this share of the derivative's size: in a small problem, and in others.
_TIGHT, _ECONOMICAL, _FEW = 1e-12, 1e-10, 100
_ROUGH = 1e-4  # the share above which it calls for a warning
# A recurrence inflates the bound. Up to so many operations a loose one is believed all the same:
# without a subtraction that explains it, and with one.
_SHORT, _LONG = 30, 1000
_GAIN = 10  # by which a stencil's radius must reduce the effect of f's rounding


def at_points(sampler: Sampler, order: int) -> Results:
    found = attempt(sampler, taylor.at_points, order)
    if found is None:
        return bulk.at_points(sampler, order)
    results, wanted = graded(sampler, found, _inside(sampler))
    if wanted.any():
        rest = np.flatnonzero(wanted.any(axis=1))
        other = bulk.at_points(sampler, order, axes(sampler.caller.x).take(rest))
        noise = found.noise[rest] * math.factorial(order) / other.radius**order
        results.put(rest, merged(results.take(rest), other, wanted[rest], noise, found))
    return results


def partial_derivatives(sampler: Sampler, order: int) -> Results:
    """The Jacobian for order 1, and the Hessian for order 2."""
    stencils = partials.first if order == 1 else partials.second
    found = attempt(sampler, taylor.partial_derivatives, order)
    if found is None:
        return stencils(sampler)
    results, wanted = graded(sampler, found, _inside(sampler))
    if not wanted.any():
        return results
    other = stencils(sampler)
    radius = other.radius
    if order == 2:  # those of the axes, which are on the diagonal
        radius = radius[:: sampler.caller.x.size + 1]
        radius = (radius[:, None] * radius).reshape(other.radius.shape)
    return merged(results, other, wanted, found.noise / radius, found)


def attempt(sampler: Sampler, method: Callable[[Sampler, int], Found], order: int) -> Found | None:
    if sampler.method not in ("auto", "taylor") or not sampler.caller.value.size:
        return None
    try:
        return method(sampler, order)
    except Unsupported as refusal:
        if isinstance(refusal, Mismatch):  # f would treat complex steps no better
            sampler.accepts = {numbers: numbers is Numbers.REAL for numbers in Numbers}
        if sampler.method == "auto":
            return None
        raise FormulagenError(f"Taylor arithmetic cannot follow f: {explain(refusal)}") from None


def _inside(sampler: Sampler) -> Data:
    inside = np.isfinite(sampler.centre(axes(sampler.caller.x)))
    return inside if sampler.elementwise else inside[:1]


def graded(sampler: Sampler, found: Derivatives, inside: Data) -> tuple[Results, Data]:
    """With the entries for which the stencils are wanted."""
    value, error = found.value, found.error
    finite = np.isfinite(error) & np.isfinite(value)
    small = max(value.size, found.operations) <= _FEW
    loose = error > (_TIGHT if small else _ECONOMICAL) * found.size
    # A result is zero to rounding if its error is negligible beside f's other terms, or beside 1.
    rough = loose & (error > _ROUGH * np.fmax(found.size, np.abs(value)))
    rough &= error > _TIGHT * np.fmax(found.scale, 1.0)
    results = blank_results(1, np.broadcast_to(inside, value.shape))
    results = results._replace(values=value[None], error=error, inaccurate=rough & finite)
    results.status[finite], results.method[finite] = Status.CONVERGED, Method.TAYLOR
    wanted = (loose | ~finite) & (results.status != Status.OUTSIDE)
    if sampler.method == "auto":
        return results, wanted
    if (wanted & ~finite & np.isfinite(value)).any():
        raise FormulagenError(
            "Taylor arithmetic cannot follow f: its series is not finite, or does not predict its "
            'values near x. Cure: use method="auto".'
        )
    return results, np.zeros_like(wanted)


def merged(own: Results, other: Results, wanted: Data, noise: Data, found: Derivatives) -> Results:
    """A stencil's result replaces a loose one if it is better, and has not met the same rounding.

    Where a formula has lost its digits, a stencil may follow what is left of it perfectly. `noise`
    is what the rounding of f(x) would do at the stencil's radius.
    """
    other = other._replace(values=other.values[-1:])
    inflated = found.operations > (_LONG if found.cancelled else _SHORT)
    escapes = (_GAIN * noise < own.error) & ~other.flat
    # Under an inflated bound the value is still good, so the two results check each other.
    gap = np.abs(other.value - own.value)
    agrees = gap <= own.error + other.error
    other = other._replace(error=other.error + np.where(own.found & ~escapes, gap, 0.0))
    better = (
        (other.status < Status.KINK) & (other.error < own.error) & agrees & (escapes | inflated)
    )
    return own.unless(wanted & (better | ~own.found), other)
