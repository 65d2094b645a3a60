"""The formulas at one step, with their round-off and the signs that the step is bad."""

from functools import cached_property
from typing import Any

import numpy as np

from .caller import Caller
from .formula import Array, Gains, Stencil
from .shapes import Multivariate

AGREEMENT = 1e-3  # results that share three digits are past the reach of chance
_EPSILON = 2.0**-52
_CANCELLATION = 1e-3, 30  # the sizes of such terms that count as near 1
_ROUNDINGS = 8  # f is allowed an error of this many rounding units
_OFFSET = 4  # an imaginary part this many times its change is not from the step
_CHECKABLE = 2.0**-30  # a shorter relative step barely changes the real parts


def _roundoff(gains: Gains, level: Array, change: Array) -> Array:
    """Of a weighted sum, for an f of this size and this change over a step."""
    error = gains[0] * level
    if gains[1]:  # change may be infinite
        error = error + gains[1] * change
    return np.asarray(_EPSILON * error)


class Estimate:
    """Derivatives from shared samples at the steps h. Arrays lead with the order."""

    def __init__(self, call: Caller, stencils: list[Stencil], h: Array) -> None:
        self.call, self.stencils, self.h = call, stencils, h
        offsets = dict.fromkeys(z for stencil in stencils for z in stencil.offsets)
        self.samples = call.around(list(offsets), h)
        self.sums = [s.total(self.samples) for s in stencils]
        self.value = self._divided(self.sums)

    def _divided(self, sums: list[Array]) -> Array:
        """Each stencil's sum over h**order."""
        totals = np.array(sums)
        for row, stencil in enumerate(self.stencils):
            for _ in range(stencil.order):  # h**order could overflow
                totals[row] /= self.h
        return totals

    @cached_property
    def variation(self) -> Array:
        """About how much f changes over one step."""
        (z, first), *others = self.samples.items()
        other, second = others[0] if others else (0, first.real)
        return np.asarray(np.abs(second - first) / abs(other - z))

    def derivative_of(self, change: Array) -> Array:
        """The derivative that would account for this change in f over one step."""
        return self._divided([change for _ in self.stencils])

    def size(self) -> Array:
        return self.derivative_of(self.variation)

    def _roundoff(self, stencil: Stencil, gains: Gains, shift: Array) -> Array:
        """Of a weighted sum, where rounding x changes f by about epsilon * shift."""
        level = np.abs(self.samples[stencil.offsets[0]]) + shift
        return _roundoff(gains, level, self.variation)

    @cached_property
    def noise(self) -> Array:
        """The round-off to expect in `value`."""
        shift = self.variation * np.abs(self.call.x / self.h)
        sums = [self._roundoff(s, s.gains, shift) for s in self.stencils]
        return self._divided(sums)

    def could_be_cancellation(self, error: Array) -> Array:
        """Whether terms near 1 that cancel inside f would leave about this error."""
        one = np.ones(self.variation.shape)
        sums = [_roundoff(s.gains, one, self.h) for s in self.stencils]
        least, most = _CANCELLATION
        share = error / self._divided(sums)
        return np.asarray((share > least) & (share < most))

    def doubtful(self, allowed: float) -> Array:
        """Where the samples suggest that the step is too long, or f not analytic."""
        found = np.asarray(~np.isfinite(self.value))
        for row, stencil in enumerate(self.stencils):
            total, tolerance = np.abs(self.sums[row]), max(stencil.tolerance, allowed)
            if stencil.check:
                found[row] |= self.fails_check(stencil, total, tolerance)
            else:
                base = self.samples[stencil.offsets[0]]
                level = np.abs(base.real if stencil.sampling.reflects else base)
                found[row] |= (total > tolerance * level) & (level > 0)
        return found

    def fails_check(self, stencil: Stencil, total: Array, tolerance: float) -> Any:
        """Where the second formula differs. Each allowance is made only if needed."""
        gap = stencil.discrepancy(self.samples)
        allowance = tolerance * total
        if np.any(gap > allowance):  # where the derivative is zero, go by the slope
            slope_share = tolerance * np.power(stencil.step, stencil.order - 1)
            allowance += slope_share * self.variation
        if np.any(gap > allowance):
            shift = self.variation * np.abs(self.call.x / self.h)
            if isinstance(self.call, Multivariate):  # every coordinate is rounded
                smooth = gap < AGREEMENT * self.variation
                shift = np.sum(shift, axis=-1, keepdims=True, where=smooth)
            allowance += _ROUNDINGS * self._roundoff(
                stencil, stencil.check_gains, shift
            )
        return gap > allowance

    def off_axis(self) -> list[Array]:
        return [value for z, value in self.samples.items() if z.imag]

    def may_have_lost_step(self, length: float) -> bool:
        """Whether f may have dropped the imaginary part though no check fails."""
        checked = self.stencils[0].check and length > _CHECKABLE
        flat = not checked and any(not np.all(v.imag) for v in self.off_axis()[:1])
        return self.call.came_back_real or flat

    def real_parts(self) -> Array:
        """f(x), if the step is too short to change it."""
        real = next(iter(self.samples.values())).real
        return real[..., 0] if isinstance(self.call, Multivariate) else real

    def may_be_outside_domain(self, length: float) -> bool:
        """Whether imaginary parts fail to shrink with h, as for log(-1)."""
        if not (values := self.off_axis()):
            return False
        first, last = values[0], values[-1]
        large = np.abs(first.real / first.imag) < length**-0.5
        if len(values) > 1:
            first, last = first[large], last[large]
            large = np.abs(first.imag) > _OFFSET * np.abs(first - last)
        return bool(large.any())
