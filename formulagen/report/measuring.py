"""The error of a formula against its step: measured in float64, and predicted."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..runtime.errors import FormulagenError
from ..runtime.model.continuation import analytic
from ..symbolic.functions import double, typed_function
from ..symbolic.numbers import evaluate, precision
from ..symbolic.rounding import EPSILON, error_model
from ..symbolic.stencil import Stencil
from .curves import Curve

Floats = NDArray[np.float64]

_MP = precision(30)
_HIGHEST_DERIVATIVE = 60  # that is worked out for a predicted line
_REPEATABLE = 1e-20  # two steps that agree less well show a derivative of zero
_KINK = 1e-9  # one-sided derivatives that differ by this share show that there is none
_PARTS: dict[str, Callable[[Any], Any]] = {"imag": np.imag, "real": np.real, "complex": np.asarray}


class SampleFunction:
    """A typed function at a point. Errors are relative, unless the true derivative is zero."""

    def __init__(self, text: str, x: float) -> None:
        self.x, self.f = x, typed_function(text)
        self._precise = self.f.precise(_MP)
        self._known: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            value = self.f(np.float64(x))
        if not np.isfinite(value) or np.iscomplexobj(value):
            raise FormulagenError(f"The function has no finite real value at {x}. Move the point.")
        # Powers of two, so that real offsets add no rounding of their own.
        size = np.frexp(x)[1]
        self.steps: Floats = 2.0 ** np.arange(max(min(size, 0), -100) - 52, max(size, 0) + 1)

    def derivative(self, order: int) -> Any:
        """The true value. mpmath's own step leaves a trace of a zero, which moves with it."""
        if order not in self._known:
            found, again = (self._difference(order, spread) for spread in (1, 2))
            self._known[order] = found if abs(found - again) < _REPEATABLE * abs(found) else 0
        return self._known[order]

    def _difference(self, order: int, spread: int = 1, side: int = 0) -> Any:
        """At a step far below both x and 1, with the extra bits that either may cost."""
        h = spread * _MP.ldexp(min(abs(self.x), 1) or 1, -_MP.prec - 10)
        extra = 20 + abs(int(np.frexp(self.x)[1]))
        return _MP.diff(self._precise, _MP.mpf(self.x), order, h=h, direction=side, addprec=extra)

    def scale(self, order: int) -> Any:
        return abs(self.derivative(order)) or 1

    def check_smooth(self, order: int) -> None:
        for n in range(1, order + 1):
            left, right = (self._difference(n, side=side) for side in (-1, 1))
            if _MP.im(left) or _MP.im(right) or abs(left - right) > _KINK * max(abs(left), 1):
                raise FormulagenError(
                    f"The function has no derivative {n} at {self.x}. Move the point."
                )

    def measured(self, curve: Curve) -> Floats:
        f = self.f if self.f.is_analytic else analytic(self.f, at=self.x)
        h, total = self.steps, np.zeros(len(self.steps), complex)
        with np.errstate(all="ignore"):
            for power, terms in curve.sums.items():
                values = (
                    double(weight) * _PARTS[part](f(self.x + double(offset) * h))
                    for offset, part, weight in terms
                )
                total += sum(values) / h**power
        true, scale = self.derivative(curve.order), self.scale(curve.order)
        errors = np.array([float(abs(_MP.mpc(value) - true) / scale) for value in total])
        return np.where(np.isfinite(errors), errors, np.nan)

    def truncation(self, curve: Curve) -> Floats | None:
        """The first error term that does not vanish on this function."""
        for power, order, coefficient in curve.error:
            if order <= _HIGHEST_DERIVATIVE and self.derivative(order):
                size = abs(evaluate(coefficient, _MP) * self.derivative(order))
                return self._line(curve, {power: size})
        return None

    def roundoff(self, curve: Curve) -> Floats | None:
        if not curve.error:
            return None
        model = error_model(Stencil(curve.order, curve.terms, curve.error))
        gains = enumerate([model.value_gain, model.slope_gain])
        return self._line(
            curve, {n - curve.order: EPSILON * gain * abs(self.derivative(n)) for n, gain in gains}
        )

    def _line(self, curve: Curve, sizes: dict[int, Any]) -> Floats:
        """The sum of size * h**power."""
        totals = (sum(size * _MP.mpf(h) ** p for p, size in sizes.items()) for h in self.steps)
        return np.array([float(total / self.scale(curve.order)) for total in totals])
