"""Estimates of the noise and the truncation error in the series through the samples.

Everything is measured in Taylor terms, f^(n)(x) r^n / n!. The first terms (the head) fall off
geometrically. The last terms (the tail) should be what that decay predicts, or else rounding
errors. Anything more is noise, a singularity, or code that is not analytic, and only other radii
can tell which. Compare Fornberg, ACM TOMS 7, 1981, for the decay, and Moré and Wild, SIAM J. Sci.
Comput. 33, 2011, for the noise. The small factors in the estimates are empirical margins.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from .lines import Data
from .stencils import SeriesStencil, apply

RESOLVED = 1e-3  # a tail above this share of the head makes the series meaningless
SMALLEST = 2e-323  # the rounding error of a number that underflows
UNDERFLOW = 1e-290  # values below this have often been subnormal on their way
_ROUNDINGS = 100.0  # so many rounding errors in one value of f are nothing unusual
_FEW = 4  # a term above so many rounding errors is more than rounding
_SLOWEST = 0.8  # a series that decays more slowly than this predicts nothing
_SLOWING = 1.2  # the tail of a series usually decays a little more slowly than its head
_MARGIN = 10  # on a predicted term or a rounding error, before an excess over it counts
_GAP_MARGIN = 50  # the gap is a single sample, so the noise may be this many times larger
_SUBNORMAL = 1e-20 * UNDERFLOW  # a tail below this is the rounding of subnormal numbers
_UNDERFLOW_MARGIN = 1e10  # f may magnify an imaginary part after it has underflowed
_OSCILLATION = 2.5  # total variation over range: 1 for a jump, 2 for a peak, more for noise
_ZERO_NOISE = 1e-13  # what remains of numbers near 1 that cancel


class NoiseEstimate(NamedTuple):
    level: Data  # the standard deviation of the numbers that the weights are applied to
    truncation: Data
    power: int  # of the radius, in the truncation error
    misfit: Data  # the part of the tail that counts against convergence
    explained: Data  # the tail is no more than rounding and the decay predict
    negligible: Data  # the misfit is at the level of rounding, whatever the head

    def unless(self, condition: Data, other: "NoiseEstimate") -> "NoiseEstimate":
        """This noise, but the other's sizes where `condition` holds."""
        merged = NoiseEstimate._make(map(partial(np.where, condition), other, self))
        return merged._replace(power=self.power)


class TaylorTerms:
    def __init__(
        self, stencil: SeriesStencil, changes: Data, centre: Data, distance: Data, epsilon: float
    ) -> None:
        """`distance` is |x| in radii, which scales the effect of a rounding of x inside f."""
        self.degree, self.epsilon, self.distance = stencil.degree, epsilon, distance
        self.terms = terms = np.abs(apply(stencil.head, changes))
        self.size = terms.max(axis=0)
        tail = np.abs(apply(stencil.tail, changes))
        self.tail, self.end = tail.max(axis=0), tail[-2:].max(axis=0)
        self.rounding = epsilon * (np.abs(centre) + self.size) + SMALLEST
        self.argument_noise = epsilon * distance * self.size

        # Terms are taken in pairs, since every other one vanishes for an even or odd function.
        apart = 2 * ((len(terms) + 1) // 4)
        late, early = terms[-2:].max(axis=0), terms[-2 - apart : -apart].max(axis=0)
        self.decay = np.fmin((late / (early + SMALLEST)) ** (1 / apart), 1.0)
        self.last = np.maximum(terms[-2] * self.decay, terms[-1])
        self.expected = np.minimum(self.allowed(self.degree - 1), np.minimum(late / 3, early / 100))
        usual = _ROUNDINGS * self.rounding + _MARGIN * self.argument_noise
        subnormal = self.tail < _SUBNORMAL
        self.explained = (self.end <= usual + self.expected) | subnormal
        self.negligible = (self.tail <= _ROUNDINGS * self.rounding) | subnormal

    def predicted(self, n: int) -> Data:
        return self.last * (_SLOWING * self.decay) ** (n - len(self.terms))  # type: ignore[no-any-return]

    def allowed(self, n: int) -> Data:
        """The most that term n could well be. Near a branch point the decay slows down."""
        ratio = np.minimum(2 * self.decay, (1 + self.decay) / 2) ** (n - len(self.terms))
        return _MARGIN * self.last * ratio * (self.decay < _SLOWEST)  # type: ignore[no-any-return]


def in_whole_values(series: TaylorTerms) -> NoiseEstimate:
    """The tail is a fair sample of the noise, and more than the truncation error."""
    tail, power = series.tail, series.degree - 3
    converging = series.end <= series.expected
    level = np.maximum(np.where(converging, 0.0, tail), series.rounding / 3)
    truncation = np.where(converging, tail, np.minimum(series.predicted(power), level))
    return NoiseEstimate(level, truncation, power, tail, series.explained, series.negligible)


def in_imaginary_parts(
    series: TaylorTerms, gap: Data, underflow: Data, order: int
) -> NoiseEstimate:
    """The `gap` between the classic step and the arc is one sample of their noise. Real parts give
    more, but they also hold the rounding of constants, which imaginary parts never meet."""
    degree, size, tail = series.degree, series.size, series.tail
    rounding = series.epsilon * size + SMALLEST
    higher_terms = series.terms[1:].max(axis=0)
    aliased = series.allowed(degree + 1)
    unexplained = gap * (gap > aliased + underflow)

    # Rounding inside f moves the slope as it moves the value, but less by radius / f's own scale.
    ordinary = series.end <= _FEW * series.rounding + series.expected
    argument_noise = np.where(ordinary, np.minimum(tail, series.argument_noise), tail)
    share, distance = higher_terms / size, np.maximum(series.distance, 1)
    observed = _GAP_MARGIN * np.minimum(gap, unexplained + 3 * rounding) + _GAP_MARGIN * rounding
    inherited = np.fmin(2 * argument_noise * share, observed)
    inherited += np.fmin(series.rounding * np.fmax(1 / distance, share), 6 * rounding)
    excess = np.minimum(tail / distance, _ROUNDINGS**2 * (gap + rounding))
    inherited = np.maximum(inherited, excess * ~series.explained)
    level = np.minimum(np.maximum(3 * unexplained, inherited), tail + series.rounding)
    level = np.maximum(level, rounding / 2)

    power = degree + 2 - order
    above_rounding = ordinary & (tail > _FEW * series.rounding)
    measured = np.maximum(series.end, tail * series.decay) * above_rounding
    truncation = np.maximum(series.predicted(power), measured * series.decay ** (3 - order))
    if order <= 2:  # then the term that is cut off comes after the tail
        truncation = np.minimum(truncation, tail)
    earlier = np.where((gap > _FEW * rounding) & (order > 1), 5.0, 1.0)  # than the term in the gap
    truncation = np.maximum(truncation, earlier * np.minimum(gap, aliased))

    from_argument = 3 * series.epsilon * series.distance * higher_terms
    usual = _ROUNDINGS * (_ROUNDINGS * rounding + from_argument)
    explained = unexplained <= usual + _UNDERFLOW_MARGIN * underflow
    explained &= series.explained | (order == 1)
    negligible = series.negligible & (truncation <= RESOLVED * size)
    misfit = np.maximum(tail * ~series.negligible, truncation)

    # If f is constant by cancellation, the imaginary parts are nothing but its rounding errors.
    cancelled = ~(explained & negligible) & series.negligible & (size < series.rounding)
    cancelled &= series.decay > _SLOWEST / 3
    level, truncation = np.where(cancelled, size + gap, level), truncation * ~cancelled
    explained, negligible = explained | cancelled, negligible | cancelled
    return NoiseEstimate(level, truncation, power, misfit, explained, negligible)


def of_the_argument(series: TaylorTerms, order: int) -> Data:
    """The noise that a rounding of x inside f, as in a large phase, may leave in imaginary parts.

    The gap can miss it by luck. It is too uncertain to choose a radius by, but an error covers it.
    """
    share = np.nan_to_num(series.terms[1:].max(axis=0) / series.size)
    margin = 6 if order == 1 else 2  # the classic step is one sample, and an arc a mean of several
    return margin * share * np.minimum(series.tail, series.argument_noise)  # type: ignore[no-any-return]


def step_cancels(series: TaylorTerms, gap: Data) -> Data:
    """Whether the classic step lost digits in a difference of terms as large as f(x) / x, as
    for sin(x) / x near zero. Whole values on an arc wider than |x| then do better."""
    usual = _ROUNDINGS * series.epsilon * series.size + series.allowed(series.degree + 1) / 3
    in_rounding = gap * series.distance < _MARGIN * series.rounding
    return np.asarray((gap > usual) & in_rounding & (series.distance > 0))


def only_noise(changes: Data, centre: Data) -> Data:
    """Whether f is constant but for noise, which unlike a jump or a pole goes up and down."""
    variation = np.abs(np.diff(changes, axis=0)).sum(axis=0)
    oscillating = variation > _OSCILLATION * np.ptp(changes, axis=0)
    small = np.abs(changes).max(axis=0) < np.maximum(RESOLVED * np.abs(centre), _ZERO_NOISE)
    return oscillating & small  # type: ignore[no-any-return]
