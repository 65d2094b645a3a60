"""The ufuncs of scipy.special that can be written in elementary functions.

The gamma function uses Stirling's series, the recurrence and the reflection formula (DLMF 5.11.1,
5.5.1 and 5.5.3).
"""

import math
import sys
from typing import Any

import numpy as np

from .array import Array
from .routines import horner
from .ufuncs import SWITCH_POINT, Rule, define

# B(2k) / (2k (2k - 1)), the highest first. From _SHIFT on, the next term is below rounding.
_STIRLING = (
    -3617 / 122400,
    1 / 156,
    -691 / 360360,
    1 / 1188,
    -1 / 1680,
    1 / 1260,
    -1 / 360,
    1 / 12,
)
_STIRLING_NEXT = 43867 / 244188  # its term bounds the remainder of every derivative
_SHIFT = 10  # steps of the recurrence that take an argument into the series' range


def _choose(condition: Any, yes: Rule, no: Rule) -> Any:
    """np.where, which computes only the sides that may be needed."""
    if type(condition) is Array or condition.any() != condition.all():
        return np.where(condition, yes(), no())
    return yes() if condition.any() else no()


def _stirling_tail(x: Any) -> Any:
    inverse = 1 / x
    series = horner(_STIRLING, inverse * inverse) * inverse
    if type(series) is not Array:
        return series
    return series.system.approximate(series, lambda: _STIRLING_NEXT * x**-17)


def _log_gamma_large(x: Any) -> Any:
    return (x - 0.5) * (np.log(x) - 1) + (math.log(2 * math.pi) - 1) / 2 + _stirling_tail(x)


def _log_gamma_small(x: Any) -> Any:
    """The change from the nearer of its zeros, 1 and 2, so that no digits cancel there."""
    zero = np.where(x < 1 + SWITCH_POINT, 1.0, 2.0)
    t, far = x - zero, zero + _SHIFT
    growth = t / zero  # of the product x (x + 1) ... (x + _SHIFT - 1), as a share
    for k in range(1, _SHIFT):
        growth = growth + t / (zero + k) * (1 + growth)
    leading = (far - 0.5) * np.log1p(t / far) + t * (np.log(far + t) - 1)
    return leading - np.log1p(growth) + (_stirling_tail(far + t) - _stirling_tail(far))


def _log_gamma_right(x: Any) -> Any:
    return _choose(
        x > _SHIFT + SWITCH_POINT, lambda: _log_gamma_large(x), lambda: _log_gamma_small(x)
    )


def _sin_pi(x: Any) -> Any:
    whole = np.floor(x + SWITCH_POINT)
    return (1 - 2 * (whole % 2)) * np.sin(math.pi * (x - whole))


def _gammaln(x: Any) -> Any:
    left = x < SWITCH_POINT
    right = _log_gamma_right(np.where(left, 1 - x, x))
    value = _choose(left, lambda: -np.log(np.absolute(_sin_pi(x)) / math.pi) - right, lambda: right)
    return np.where(np.isinf(x), x, value)


def _gamma(x: Any) -> Any:
    left = x < SWITCH_POINT
    right = np.exp(_log_gamma_right(np.where(left, 1 - x, x)))

    def reflected() -> Any:
        sine = _sin_pi(x)
        return np.where((sine == 0) & (x < 0), np.nan, math.pi / sine / right)

    return np.where(x == np.inf, x, _choose(left, reflected, lambda: right))


def _expit(x: Any) -> Any:
    negative = x < SWITCH_POINT
    small = np.exp(np.where(negative, x, -x))
    return np.where(negative, small, 1.0) / (1 + small)


def _xlogy(x: Any, y: Any) -> Any:
    """0 where x is 0, even if the logarithm is not finite."""
    return x * np.log(np.where((x == 0) & ((y <= 0) | (y == np.inf)), 1.0, y))


_RULES: dict[str, Rule] = {
    "exp10": lambda x: 10.0**x,
    "expit": _expit,
    "gamma": _gamma,
    "gammaln": _gammaln,
    "log_expit": lambda x: -np.logaddexp(0.0, -x),
    "logit": lambda p: np.log(p / (1 - p)),
    "ndtr": lambda x: sys.modules["scipy.special"].erfc(x / -math.sqrt(2)) / 2,
    "xlogy": _xlogy,
}
for _name, _rule in _RULES.items():
    define(_name, _rule)
