"""What the driver knows of a formula."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Function = Callable[..., Any]
Numbers = Sequence[complex]
Samples = dict[complex, Array]  # offset -> values of f there
# A weighted sum rounds by epsilon * (gains[0] * |f| + gains[1] * |h f'|), since an
# imaginary part is rounded in proportion to its own, smaller, size.
Gains = tuple[float, float]

_WORST_NORMAL_ERROR = 1e-4  # even a crude formula should give four digits


class Sampling(NamedTuple):
    """What the offsets of a module's formulas have in common."""

    off_axis: bool  # some are not real
    whole: bool  # whole values are weighed, not real or imaginary parts
    unit: float  # every real part is a whole multiple of this, unless it is 0
    reach: float  # and is at most this in size

    @property
    def reflects(self) -> bool:
        """Whether f must be real on the real axis, so that f(conj z) = conj f(z)."""
        return self.off_axis and not self.whole

    def representable(self, x: Array, h: Array) -> Array:
        """Nudge h so that x + h * offset.real is exact, unless h cannot move x."""
        if not self.unit:
            return h
        grid = np.spacing(np.abs(x) + self.reach * np.abs(h))
        ticks = np.rint(h * self.unit / grid)
        return np.where(ticks == 0, h, ticks * grid / self.unit)


@dataclass(frozen=True)
class Stencil:
    """A formula, with the figures that guide its use. Weights follow `offsets`."""

    formula: Callable[[Function, Any, Any], Any]  # (f, x, h) -> the derivative
    sampling: Sampling
    order: int
    step: float  # the default h, relative to the scale of x
    error: float  # the most to expect at that step, if f has a pole at distance 1
    gains: Gains
    trusted: tuple[float, float]  # the sizes of x for which one step is evidence enough
    tolerance: float  # of the check beside the sum; without one, of the sum beside f
    check: Numbers = ()  # the weights less those of a second formula on the same points
    weights: Numbers = ()  # for Kalman filters, which apply orders 1 and 2 as matrices

    @cached_property
    def offsets(self) -> Numbers:
        """Where f is called, in units of h. Of two conjugates, it is the upper one."""
        found: list[complex] = []

        def record(z: complex) -> float:
            found.append(z.conjugate() if self._is_reflected(z) else z)
            return 0.0

        self.formula(record, 0.0, 1.0)
        return found

    def total(self, samples: Samples) -> Array:
        """The weighted sum of f's values, which is the derivative times h**order."""

        def sampled(z: complex) -> Array:
            if self._is_reflected(z):
                return samples[z.conjugate()].conjugate()
            return samples[z]

        total = self.formula(sampled, 0.0, 1.0)
        return np.asarray(total, complex if self.sampling.whole else None)

    def _is_reflected(self, z: complex) -> bool:
        return z.imag < 0 and not self.sampling.whole

    def discrepancy(self, samples: Samples) -> Array:
        """The size of the weighted sum less that of the second formula."""
        # The weights of f itself sum to zero. Differences keep that so after rounding.
        terms, base = zip(self.offsets, self.check, strict=True), self.offsets[0]
        if not self.sampling.reflects:
            changes = (w * (samples[z] - samples[base]) for z, w in terms if z != base)
            return np.asarray(np.abs(sum(changes)))
        total, term = np.zeros(samples[base].shape), np.empty(samples[base].shape)
        for z, weight in terms:
            if weight.real and z != base:
                np.subtract(samples[z].real, samples[base].real, out=term)
                total += np.multiply(term, weight.real, out=term)
            if weight.imag:
                total -= np.multiply(samples[z].imag, weight.imag, out=term)
        return np.abs(total, out=total)

    @cached_property
    def check_gains(self) -> Gains:
        if not self.sampling.reflects:
            return sum(map(abs, self.check)), 0.0
        terms = zip(self.offsets, self.check, strict=True)
        slope = sum(abs(w.imag * z.imag) for z, w in terms)
        return sum(abs(w.real) for w in self.check), slope

    @property
    def normal_error(self) -> float:
        """A relative error that is no reason to look for a better step."""
        return min(self.error, _WORST_NORMAL_ERROR)

    @property
    def is_ill_conditioned(self) -> bool:
        """Whether round-off can exceed this derivative even where the step suits f."""
        return self.error > 1
