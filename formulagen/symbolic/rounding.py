"""Round-off in float64, and the step that balances it against truncation.

Each value of f is taken to carry one rounding error, and the sizes add (Gill, Murray and Wright,
Practical Optimization, 1981, section 8.6). The step is found by bisection on its logarithm.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .numbers import components, evaluate, precision
from .stencil import Stencil

_MP = precision(20)  # for its range: the constants of deep formulas underflow in float64
EPSILON = 2.0**-53  # the relative error of one rounding
_EXPONENTS = (-1000.0, 300.0)  # of 2, between which a step is sought: well within float64
_RESOLUTION = 0.01  # of that exponent, which gives the step to about one percent


@dataclass(frozen=True)
class ErrorModel:
    """The error at step h for an f of unit size: truncation(h) + roundoff(h).

    An imaginary part has size h*|Im z|*|f'|, not |f|, so it loses one power of h less.
    """

    order: int
    constants: tuple[tuple[int, Any], ...]  # (power of h, size) for each error term
    value_gain: Any  # multiplies eps*|f|/h**order
    slope_gain: Any  # multiplies eps*|f'|/h**(order - 1)

    @property
    def cancels(self) -> bool:
        """Whether round-off grows as the step shrinks."""
        return bool(self.order > 1 or (self.order == 1 and self.value_gain))

    def truncation(self, h: Any) -> Any:
        return sum(size * _MP.mpf(h) ** power for power, size in self.constants)

    def roundoff(self, h: Any) -> Any:
        return EPSILON * (self.value_gain + self.slope_gain * h) / _MP.mpf(h) ** self.order

    def total(self, h: Any) -> Any:
        return self.truncation(h) + self.roundoff(h)

    def best_step(self) -> float:
        """The step of least error. If nothing cancels, every smaller step is as good."""
        if self.cancels:
            return minimising_step(self.total)
        return step_where(lambda h: self.truncation(h) / self.roundoff(h), 1)


def error_model(stencil: Stencil) -> ErrorModel:
    """For an f whose derivatives all have size 1. A compact scheme's is that of its right side."""

    def height(offset: Any) -> Any:
        return sum(abs(evaluate(z, _MP).imag) for z in components(offset))

    sizes = [(abs(evaluate(term.weight, _MP)), term) for term in stencil.terms]
    return ErrorModel(
        stencil.order,
        tuple((e.power, abs(evaluate(e.coefficient, _MP))) for e in stencil.error),
        sum(size for size, t in sizes if t.part != "imag"),
        sum(size * height(t.offset) for size, t in sizes if t.part == "imag"),
    )


def step_where(value: Callable[[float], Any], target: float) -> float:
    """The step at which a monotonic `value` meets `target`, or else comes closest."""
    return minimising_step(lambda h: abs(_MP.log(value(h) / target)))


def minimising_step(cost: Callable[[float], Any]) -> float:
    """The step that minimises `cost`, which must fall and then rise."""
    low, high = _EXPONENTS
    while high - low > _RESOLUTION:
        middle = (low + high) / 2
        if cost(2**middle) < cost(2 ** (middle + _RESOLUTION / 2)):
            high = middle
        else:
            low = middle
    return float(2**low)
