"""Exact numbers in tidy form: sines that stay sines, and complex numbers in two parts.

An offset in several variables is a sympy Tuple, for which + and * do not do arithmetic.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import mpmath
import sympy as sp

from ..runtime.errors import FormulagenError

DIGITS = 50  # of a weight that has no affordable exact form
_MAX_TERMS = 64  # of a product that is multiplied out, which grows exponentially
_CACHE_SIZE = 4096  # every order and depth asks about the same few numbers


def sine(angle: sp.Expr) -> sp.Expr:
    """sin(angle), with an exact zero at multiples of pi and without sympy's nested radicals."""
    return _circular(sp.sin, sp.S.Zero, angle)


def cosine(angle: sp.Expr) -> sp.Expr:
    return _circular(sp.cos, sp.S.Half, angle)


@lru_cache(maxsize=_CACHE_SIZE)
def _circular(function: Any, lead: sp.Rational, angle: sp.Expr) -> sp.Expr:
    """`function(angle)`, which is sin(angle + lead*pi), reduced to the first quadrant."""
    half_turns = angle / sp.pi
    if not half_turns.is_Rational or half_turns.q in (1, 2, 3, 4, 6):
        return function(angle)
    sign = 1 if (half_turns + lead) % 2 < 1 else -1
    return sign * function(min(half_turns % 1, -half_turns % 1) * sp.pi, evaluate=False)


def unit(angle: sp.Expr) -> sp.Expr:
    """exp(i*angle), in two parts."""
    return cosine(angle) + sp.I * sine(angle)


def components(value: Any) -> tuple[Any, ...]:
    """The entries of an offset or a multi-index, which in one variable is bare."""
    return tuple(value) if isinstance(value, tuple | sp.Tuple) else (value,)


def vector(entries: Sequence[sp.Expr]) -> sp.Expr:
    """The offset with these coordinates."""
    return entries[0] if len(entries) == 1 else sp.Tuple(*entries)


def origin(variables: int) -> sp.Expr:
    return vector([sp.S.Zero] * variables)


def scaled(factor: sp.Expr, number: sp.Expr) -> sp.Expr:
    """The product, multiplied out so that equal offsets are equal expressions."""
    terms = (sp.Add.make_args(z) for z in components(number))
    return vector([sp.Add(*(factor * term for term in coordinate)) for coordinate in terms])


def shifted(offset: sp.Expr, by: sp.Expr) -> sp.Expr:
    return vector([a + b for a, b in zip(components(offset), components(by), strict=True)])


def relative_to(offset: sp.Expr, centre: sp.Expr) -> sp.Expr:
    return vector([a - b for a, b in zip(components(offset), components(centre), strict=True)])


def is_real(offset: sp.Expr) -> bool:
    return all(cartesian(z)[1] == 0 for z in components(offset))


def has_letters(number: sp.Expr) -> bool:
    """Whether it has the positive symbols of a list of points. A symbolic angle is not one."""
    return any(symbol.is_positive for symbol in number.free_symbols)


def factored(number: sp.Expr) -> sp.Expr:
    """A function of letters in lowest terms, as a product. Any other number stays as it is."""
    if not has_letters(number):
        return number
    real, imaginary = cartesian(number) if number.has(sp.I) else (number, 0)
    return sp.factor(real) + sp.I * sp.factor(imaginary) if imaginary else sp.factor(real)


@lru_cache(maxsize=_CACHE_SIZE)
def cartesian(number: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The real and imaginary parts. Symbols are taken as real."""
    if isinstance(number, sp.Tuple):
        reals, imaginaries = zip(*map(cartesian, number), strict=True)
        return vector(reals), vector(imaginaries)
    if number is sp.I:
        return sp.S.Zero, sp.S.One
    if number.is_Add:
        reals, imaginaries = zip(*map(cartesian, number.args), strict=True)
        return sp.Add(*reals), sp.Add(*imaginaries)
    if number.is_Mul:
        return _product([cartesian(factor) for factor in number.args])
    if isinstance(number, sp.exp):
        growth, angle = cartesian(number.exp)
        return sp.exp(growth) * cosine(angle), sp.exp(growth) * sine(angle)
    if number.is_Pow and number.base in (-1, sp.I, -sp.I) and number.exp.is_Rational:
        angle = sp.arg(number.base) * number.exp
        return cosine(angle), sine(angle)
    if number.is_Pow and number.exp.is_Integer:
        a, b = cartesian(number.base)
        if b == 0:
            return a**number.exp, b
        if number.exp < 0:
            a, b = a / (a**2 + b**2), -b / (a**2 + b**2)
        return _product([(a, b)] * abs(int(number.exp)))
    if not number.has(sp.I) and (number.free_symbols or number.is_real):
        return number, sp.S.Zero
    real, imaginary = number.as_real_imag()
    return real, imaginary


def _product(factors: list[tuple[sp.Expr, sp.Expr]]) -> tuple[sp.Expr, sp.Expr]:
    def times(left: sp.Expr, right: sp.Expr) -> sp.Expr:
        return sp.Add(*(scaled(term, right) for term in sp.Add.make_args(left)))

    a, b = factors[0]
    for c, d in factors[1:]:
        a, b = times(a, c) - times(b, d), times(a, d) + times(b, c)
        if len(sp.Add.make_args(a)) + len(sp.Add.make_args(b)) > _MAX_TERMS:
            raise FormulagenError(
                f"A number multiplies out to more than {_MAX_TERMS} terms. Write it as a decimal."
            )
    return a, b


def precision(digits: int) -> Any:
    """An mpmath context of its own, so that no caller's `mp.dps` is read or changed."""
    context = mpmath.mp.clone()
    context.dps = digits
    return context


def evaluate(number: sp.Expr, context: Any) -> Any:
    """`number` as an mpmath complex number, to the precision of `context`."""
    real, rest = number.as_coeff_Add()
    imaginary, factor = rest.as_coeff_Mul()
    if real.is_Rational and imaginary.is_Rational and factor in (sp.I, 1):  # evalf is slow
        return context.mpc(*(context.mpf(part.p) / part.q for part in (real, imaginary)))
    scale, shape = number.primitive()  # the radii of a formula share their shapes
    return context.mpc(*map(context.mpf, _decimal_parts(shape, context.dps))) * scale.p / scale.q


@lru_cache(maxsize=_CACHE_SIZE)
def _decimal_parts(number: sp.Expr, digits: int) -> list[sp.Float | int]:
    value = number.evalf(digits, maxn=4 * digits)
    # evalf marks a part that cancelled to nothing by giving it no significant digits.
    return [part if part.is_Float and part._prec > 1 else 0 for part in value.as_real_imag()]


@lru_cache(maxsize=_CACHE_SIZE)
def fingerprint(number: sp.Expr) -> Any:
    """A value that is equal for equal numbers, however they are written."""
    if isinstance(number, sp.Tuple):
        return tuple(map(fingerprint, number))
    if number.free_symbols:
        return number
    value = evaluate(number, _FINE)
    return _COARSE.mpf(value.real), _COARSE.mpf(value.imag)


# Equal numbers agree to the coarse precision, even if half of the fine one cancels.
_FINE, _COARSE = precision(90), precision(45)
