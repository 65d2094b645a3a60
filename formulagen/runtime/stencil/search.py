"""The step search: shorten the step until two results agree, or else warn."""

import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .estimate import AGREEMENT, Estimate
from .formula import Array
from .inputs import scale_of
from .shapes import Multivariate

_SHRINK = 3 + 5**0.5  # between trial steps; a whole number could alias a periodic f
_USABLE = 0.01  # the relative error at which a result limited by round-off is warned of
_SMALL_X = 2.0**-6  # below this, f may vary on the scale of x and not of 1
APART = 2.0**-10  # a coordinate this far below the largest may share that one's scale
_LEAST_SCALE = 1e-250  # of which a step is still a normal float
_SHORTEST = 2.0**-48  # a relative step that moves x by 16 rounding units
_RESCALED_TRIES = 5  # a guess at f's scale is right within a few steps, or wrong
_VANISHING = 1e-7  # beside f's change over a step, a derivative this small is zero
_MARGIN = 10  # an error estimate is good only to an order of magnitude
_NOISE_MARGIN = 4  # the round-off model counts one rounding, and f makes several
_NOISE_IN_F = 1e-5  # a residual below this share of f may be f's own round-off,
_NOISE_IN_STEP = 0.03  # and so may one below this share of its change over a step
_NO_DIGIT = 0.3  # a relative error that leaves no digit


class Settled(NamedTuple):
    value: Array
    step: Array
    error: Array
    agreed: Array  # whether a second step confirmed the value
    noisy: Array  # whether shorter steps met round-off from inside f

    def unsure(self, first: Estimate, negligible: Array) -> Array:
        """Where no second step agreed, unless the error is too small to matter."""
        size = np.abs(self.value)
        # At a floor, `error` is mostly the round-off of the next shorter step.
        small = self.error < np.maximum(negligible, _USABLE * size * self.noisy)
        vanishes = first.could_be_cancellation(size + self.error)
        return np.asarray(~(self.agreed | small | vanishes))

    def replaced(self, where: Array, other: "Settled") -> "Settled":
        pairs = zip(other, self, strict=True)
        return Settled(*(np.where(where, new, old) for new, old in pairs))


def with_better_steps(
    first: Estimate, relative: float, doubtful: Array
) -> tuple[Array, Array]:
    """Replace the doubtful values by those of steps that suit f, or else warn."""
    call, x, stencils = first.call, first.call.x, first.stencils
    doubtful = doubtful & np.isfinite(x) & call.defined()
    best = settle(first, doubtful, most_tries(relative))
    normal_error = stencils[-1].normal_error
    contested = np.zeros(doubtful.shape, bool)

    def consider(scale: Array, wanted: Array) -> Settled:
        """`best`, with the values from steps on this scale where they are better."""
        if not wanted.any():
            return best
        h = call.sampling.representable(x, np.maximum(scale, _LEAST_SCALE) * relative)
        other = settle(Estimate(call, stencils, h), wanted, _RESCALED_TRIES)
        gap, size = np.abs(other.value - best.value), np.abs(other.value)
        enough = normal_error * size
        better = other.error < np.maximum(best.error, enough)
        better &= gap < _MARGIN * best.error + enough
        clear = other.agreed & (other.error < AGREEMENT * size)
        # Shorter steps may reveal what longer ones passed over.
        differs = clear & best.agreed & (h < first.h)
        differs &= gap > size / _MARGIN + _MARGIN * best.error
        was_clear = best.error < AGREEMENT * np.abs(best.value)
        contested[differs & (was_clear | (size > _MARGIN * first.size()))] = True
        better = (clear & better) | differs | (other.agreed & ~best.agreed)
        return best.replaced(better, other)

    # A small x is either near zero by chance, or on a small scale that f shares.
    # The factors 0.7 and 0.6 keep these steps off points that are already evaluated.
    small = (x != 0) & (np.abs(x) < _SMALL_X)
    best = consider(0.7 * np.abs(x), doubtful & small & ~best.noisy)
    if isinstance(call, Multivariate):
        common = np.full(x.shape, np.abs(x).max())
        loose = ~best.agreed | (best.error > normal_error * np.abs(best.value))
        apart = (np.abs(x) < APART * common) & (scale_of(common, 0) != scale_of(x))
        with suppress(ValueError, ArithmeticError):  # such steps may leave f's domain
            best = consider(0.6 * common, doubtful & loose & apart)

    unsure = contested | (doubtful & best.unsure(first, AGREEMENT**2 * first.size()))
    if stencils[-1].is_ill_conditioned:
        unsure |= doubtful & (best.error > _USABLE * np.abs(best.value))
    if unsure.any():
        place = np.broadcast_to(x, unsure.shape)[unsure][0]
        warn_unsettled(f"The derivative at x = {place:g}")
    return best.value, best.step


def warn_unsettled(subject: str) -> None:
    warnings.warn(
        f"{subject} depends on the step, so it may be wrong: round-off may drown it, "
        "or f may have a kink or a pole nearby. Pass a step that suits f, or use "
        "formulagen.derivative, which gives its error.",
        RuntimeWarning,
        stacklevel=6,
    )


def most_tries(relative: float) -> int:
    """How often a step can shrink before it is lost in the rounding of x."""
    return max(2, int(np.log(relative / _SHORTEST) / np.log(_SHRINK)))


def settle(estimate: Estimate, active: Array, tries: int) -> Settled:
    """Shorten the step until two results agree, and on while they agree better."""
    call, shape = estimate.call, estimate.value.shape
    nowhere, step = np.zeros(shape, bool), np.broadcast_to(estimate.h, shape)
    best = Settled(estimate.value, step, np.full(shape, np.inf), nowhere, nowhere)
    size, level = estimate.size(), np.abs(next(iter(estimate.samples.values())))
    noise_level = np.maximum(_NOISE_IN_F * level, _NOISE_IN_STEP * estimate.variation)
    residual = np.zeros(shape)  # the most, in f's units, that a step left unexplained
    for attempt in range(tries):
        if not active.any():
            break
        h = call.sampling.representable(call.x, estimate.h / _SHRINK)
        shorter = Estimate(call, estimate.stencils, h)
        change = np.abs(shorter.value - estimate.value)
        per_unit = shorter.derivative_of(np.ones(shape[1:]))
        residual = np.maximum(residual, change / per_unit)
        only_noise = change <= _NOISE_MARGIN * shorter.noise
        error = np.where(only_noise, estimate.noise, change)
        close = error < AGREEMENT * np.abs(estimate.value)
        agreed = (
            best.agreed | close | only_noise | (error < _VANISHING * estimate.size())
        )
        better = active & ((error < best.error) | (close & ~best.agreed))
        if attempt:  # a coarsely rounded f is flat at short steps, whatever its slope
            better &= estimate.variation > 0
        # Terms that cancel inside f leave a small residual. Steps too short to
        # change them agree well, but only on the derivative of the other terms.
        jump = np.abs(estimate.value - best.value)
        noisy = better & (jump > _MARGIN**2 * best.error) & (residual < noise_level)
        better &= ~noisy | (best.error > _NO_DIGIT * size)
        error = np.where(noisy, jump, error)
        found = Settled(estimate.value, estimate.h, error, agreed & ~noisy, noisy)
        best = best.replaced(better, found)._replace(noisy=best.noisy | noisy)
        active = active & ~noisy & ~(best.agreed & (only_noise | ~better))
        estimate = shorter
    return best
