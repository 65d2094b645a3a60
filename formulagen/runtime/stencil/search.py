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


class Settled(NamedTuple):
    value: Array
    step: Array
    error: Array
    agreed: Array  # whether a second step confirmed the value
    at_noise_floor: Array  # whether shorter steps met round-off from inside f

    def unsure(self, first: Estimate, negligible: Array) -> Array:
        """Where no second step agreed, unless the error is too small to matter."""
        size = np.abs(self.value)
        # At a floor, `error` is mostly the round-off of the next shorter step.
        small = self.error < np.maximum(negligible, 0.01 * size * self.at_noise_floor)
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
    contested = np.zeros(doubtful.shape, bool)

    def consider(scale: Array, wanted: Array) -> Settled:
        """`best`, with the values from steps on this scale where they are better."""
        if not wanted.any():
            return best
        h = call.sampling.representable(x, np.maximum(scale, 1e-250) * relative)
        other = settle(Estimate(call, stencils, h), wanted, 5)
        gap, size = np.abs(other.value - best.value), np.abs(other.value)
        enough = stencils[-1].normal_error * size
        better = other.error < np.maximum(best.error, enough)
        better &= gap < 10 * best.error + enough
        clear = other.agreed & (other.error < AGREEMENT * size)
        # Shorter steps may reveal what longer ones passed over.
        differs = clear & best.agreed & (h < first.h)
        differs &= gap > 0.1 * size + 10 * best.error
        was_clear = best.error < AGREEMENT * np.abs(best.value)
        contested[differs & (was_clear | (size > 10 * first.size()))] = True
        better = (clear & better) | differs | (other.agreed & ~best.agreed)
        return best.replaced(better, other)

    # A small x is either near zero by chance, or on a small scale that f shares.
    # The factors 0.7 and 0.6 keep these steps off points that are already evaluated.
    small = (x != 0) & (np.abs(x) < 2**-6)
    best = consider(0.7 * np.abs(x), doubtful & small & ~best.at_noise_floor)
    if isinstance(call, Multivariate):
        common = np.full(x.shape, np.abs(x).max())
        loose = ~best.agreed | (
            best.error > stencils[-1].normal_error * np.abs(best.value)
        )
        apart = (np.abs(x) < 2**-10 * common) & (scale_of(common, 0) != scale_of(x))
        with suppress(ValueError, ArithmeticError):  # such steps may leave f's domain
            best = consider(0.6 * common, doubtful & loose & apart)

    unsure = contested | (doubtful & best.unsure(first, AGREEMENT**2 * first.size()))
    if stencils[-1].is_ill_conditioned:
        unsure |= doubtful & (best.error > 0.01 * np.abs(best.value))
    if unsure.any():
        warn_unsettled(
            f"The derivative at x = {np.broadcast_to(x, unsure.shape)[unsure][0]:g}"
        )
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
    return max(2, int(np.log(relative * 2**48) / np.log(_SHRINK)))


def settle(estimate: Estimate, active: Array, tries: int) -> Settled:
    """Shorten the step until two results agree, and on while they agree better."""
    call, shape = estimate.call, estimate.value.shape
    nowhere, step = np.zeros(shape, bool), np.broadcast_to(estimate.h, shape)
    best = Settled(estimate.value, step, np.full(shape, np.inf), nowhere, nowhere)
    size, level = estimate.size(), np.abs(next(iter(estimate.samples.values())))
    small_residual = np.maximum(1e-5 * level, 0.03 * estimate.variation)
    residual = np.zeros(shape)  # the most, in f's units, that a step left unexplained
    for attempt in range(tries):
        if not active.any():
            break
        h = call.sampling.representable(call.x, estimate.h / _SHRINK)
        shorter = Estimate(call, estimate.stencils, h)
        change = np.abs(shorter.value - estimate.value)
        residual = np.maximum(
            residual, change / shorter.derivative_of(np.ones(shape[1:]))
        )
        only_noise = change <= 4 * shorter.noise
        error = np.where(only_noise, estimate.noise, change)
        close = error < AGREEMENT * np.abs(estimate.value)
        agreed = best.agreed | close | only_noise | (error < 1e-7 * estimate.size())
        better = active & ((error < best.error) | (close & ~best.agreed))
        if attempt:  # a coarsely rounded f is flat at short steps, whatever its slope
            better &= estimate.variation > 0
        # Terms that cancel inside f leave a small residual. Steps too short to
        # change them agree well, but only on the derivative of the other terms.
        jump = np.abs(estimate.value - best.value)
        at_noise_floor = (
            better & (jump > 100 * best.error) & (residual < small_residual)
        )
        better &= ~at_noise_floor | (best.error > 0.3 * size)  # no digit so far
        error = np.where(at_noise_floor, jump, error)
        found = Settled(
            estimate.value, estimate.h, error, agreed & ~at_noise_floor, at_noise_floor
        )
        best = best.replaced(better, found)._replace(
            at_noise_floor=best.at_noise_floor | at_noise_floor
        )
        active = active & ~at_noise_floor & ~(best.agreed & (only_noise | ~better))
        estimate = shorter
    return best
