"""Typed decimals, which may stand for numbers that they only approximate."""

from decimal import Decimal
from functools import cache
from math import cos, pi, sqrt

import sympy as sp

from ..numbers import cosine

# What decimals such as 0.866 were taken to mean, as it is found out; None to take them as typed.
Readings = dict[str, sp.Expr] | None

_FLOAT_DIGITS = 15  # from here on the last digits are a computer's, and may be noise
_FLOAT_REPR_DIGITS = 20  # a decimal of this many was not printed from a float64
# In units of the last digit, a number lies up to 1/2 below its rounding and under 1 above its
# truncation. The extra hundredth below allows for rounding twice.
_BELOW, _ABOVE = sp.Rational(51, 100), sp.Rational(99, 100)
_DECIMAL_NOISE, _EXACT_NOISE = 45, 150  # the digits trusted of a 50-digit number, and an exact one
_RECOGNISABLE_DIGITS = 3  # fewer would match a simple number by chance


class Rounded(sp.Symbol):  # type: ignore[misc]
    """A decimal, named by its digits. It stays a symbol so that its effect can be followed."""

    @property
    def value(self) -> sp.Rational:
        return sp.Rational(*Decimal(self.name).as_integer_ratio())

    @property
    def digits(self) -> int:
        return len(Decimal(self.name).as_tuple().digits)

    @property
    def bounds(self) -> tuple[sp.Rational, sp.Rational]:
        """The numbers that give these digits when they are rounded or cut short."""
        last = sp.Integer(10) ** int(Decimal(self.name).as_tuple().exponent)
        if self.digits >= _FLOAT_DIGITS:
            slack = max(
                10 * last, self.value / 10**_FLOAT_DIGITS if self.digits < _FLOAT_REPR_DIGITS else 0
            )
            return self.value - slack, self.value + slack
        return self.value - last * _BELOW, self.value + last * _ABOVE


def literal(text: str, value: sp.Rational, readings: Readings) -> sp.Expr:
    """The number typed as `text`. Integers and short quarters such as 1.5 or 0.25 are exact.

    So is 12.0, which is how programmers write 12, unless the decimals are being interpreted.
    """
    mantissa = text.lower().partition("e")[0]
    digits = mantissa.replace(".", "").lstrip("0")
    whole = (".", ".0") if readings is None else (".",)
    if "." not in mantissa or mantissa.endswith(whole) or not digits:
        return value
    return value if len(digits) <= 2 and (4 * value).is_Integer else Rounded(text, positive=True)


def as_typed(number: sp.Expr) -> sp.Expr:
    """`number` with each decimal at its face value."""
    return number.xreplace({decimal: decimal.value for decimal in number.atoms(Rounded)})


def as_printed(number: sp.Expr) -> sp.Expr:
    """`number` for a reader: a decimal again if it was typed with decimals."""
    lengths = [decimal.digits for decimal in number.atoms(Rounded)]
    return as_typed(number).evalf(max(2, *lengths)) if lengths else number


def uncertainty(number: sp.Expr) -> dict[Rounded, tuple[sp.Expr, sp.Expr]]:
    """What each decimal may add to `number`, to first order: a middle, and a half width."""
    found = {}
    for decimal in number.atoms(Rounded):
        slope, (low, high) = as_typed(number.diff(decimal)), decimal.bounds
        found[decimal] = slope * ((low + high) / 2 - decimal.value), slope * (high - low) / 2
    return found


def could_be(number: sp.Expr, exact: sp.Expr) -> bool:
    """Whether `number` is `exact`, to the precision of the decimals in it."""
    shifts = uncertainty(number).values()
    gap = as_typed(number) + sum(middle for middle, _ in shifts) - exact
    width = sum(abs(half.evalf(20)) for _, half in shifts)
    digits = _DECIMAL_NOISE if gap.has(sp.Float) else _EXACT_NOISE
    noise = abs(exact.evalf(5)) * sp.Float(10) ** -digits
    return bool(abs(gap.evalf(20, maxn=200, chop=False)) <= width + noise)


def made_exact(number: sp.Expr, readings: Readings) -> sp.Expr:
    """`number` without `Rounded` decimals, for places where it must be exact."""
    if readings is None:
        return as_typed(number)
    meant = {decimal: _recognised(decimal) for decimal in number.atoms(Rounded)}
    readings |= {d.name: meaning for d, meaning in meant.items() if meaning != d.value}
    return number.xreplace(meant)


def _recognised(decimal: Rounded) -> sp.Expr:
    """The simple number that a coordinate such as 0.866 or 0.333 abbreviates, or its own value."""
    if decimal.digits >= _RECOGNISABLE_DIGITS:
        near, (low, high) = float(decimal.value), decimal.bounds
        for size, number in _simple_numbers():
            if (
                abs(size - near) < 10.0 ** (1 - _RECOGNISABLE_DIGITS)
                and low <= number.evalf(60) <= high
            ):
                return number
    return decimal.value


@cache
def _simple_numbers() -> list[tuple[float, sp.Expr]]:
    fractions = [sp.Rational(p, q) for q in (1, 2, 3, 4, 6, 8) for p in range(1, 4 * q)]
    arcs = [sp.Rational(k, n) for n in (*range(5, 19), 36) for k in range(1, (n + 1) // 2)]
    return [
        *((float(r), r) for r in fractions),
        *((float(r) * sqrt(n), r * sp.sqrt(n)) for r in fractions for n in (2, 3)),
        *((float(r) * pi, r * sp.pi) for r in fractions if r < 2),
        *((cos(pi * r) / q, cosine(sp.pi * r) / q) for q in (1, 2, 4) for r in arcs if r.q > 4),
    ]
