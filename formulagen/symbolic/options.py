"""What users type or pass for an angle, a ratio or a count, checked and made exact."""

import math
import numbers
import re
from decimal import Decimal
from fractions import Fraction

import sympy as sp

from ..runtime.errors import FormulagenError
from .numbers import cartesian
from .parser import CONSTANTS, Names, parse

MAX_ORDER = 32
MAX_DEPTH = 16
MAX_ACCURACY = 200
MAX_POINTS = 64
MAX_RATIO_TERM = 10**6
_MAX_ANGLE = 10**6  # in size; reducing a larger one would cost digits
# A decimal within this relative distance of p*pi/q, for q up to this, was meant as radians. The
# simpler the fraction, the fewer digits identify it.
_RADIAN_TOLERANCES = {4: 6e-4, 12: 5e-5, 360: 1e-9, 3600: 1e-13}

THETA = sp.Symbol("theta", real=True)


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise FormulagenError(f"{name} must be a whole number, not {value!r}.")
    if not least <= int(value) <= most:
        raise FormulagenError(f"{name} must be from {least} to {most}.")
    return int(value)


def exact_number(name: str, value: object, symbols: Names | None = None) -> sp.Expr:
    """A string, a Python or numpy number, or a sympy number. A float means its decimal digits."""
    if isinstance(value, sp.Expr) and value.is_number:
        if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise FormulagenError(f"{name} must be finite, not {value}.")
        return value.xreplace({f: sp.Rational(str(f)) for f in value.atoms(sp.Float)})
    if isinstance(value, bool) or not isinstance(value, str | numbers.Complex | Decimal):
        raise FormulagenError(f"{name} must be a number or a string, not {value!r}.")
    if isinstance(value, numbers.Rational):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if not isinstance(value, str) and not math.isfinite(abs(complex(value))):
        raise FormulagenError(f"{name} must be finite, not {value}.")
    try:
        return parse(str(value), {**CONSTANTS, **(symbols or {})})
    except FormulagenError as error:
        raise FormulagenError(f"Cannot read {name}. {error}") from None


def angle(value: object) -> sp.Expr:
    """Radians, from degrees, from an expression with pi, or from "any"."""
    if isinstance(value, sp.Symbol):
        return THETA
    if isinstance(value, str):
        if value.strip().lower() in ("any", "theta", "θ"):
            return THETA
        value = re.sub(r"(°|º|deg|degrees)$", "", value.strip())
    number = exact_number("theta", value)
    if cartesian(number)[1] != 0 or abs(number) > _MAX_ANGLE:
        raise FormulagenError("theta must be a real angle, such as 60, 22.5, pi/7 or any.")
    if number.has(sp.pi):
        return sp.expand_mul(number)
    if "/" not in str(value) and (turns := _as_half_turns(float(number))):
        raise FormulagenError(
            f"theta is in degrees, but {float(number):.6g} looks like radians. "
            f'Write "{sp.Rational(turns) * sp.pi}" or {turns * 180}.'
        )
    return number * sp.pi / 180


def _as_half_turns(decimal: float) -> Fraction | None:
    """The fraction of pi that this is, if any."""
    for largest_denominator, tolerance in _RADIAN_TOLERANCES.items():
        turns = Fraction(decimal / math.pi).limit_denominator(largest_denominator)
        if 0 < abs(turns) <= 2 and math.isclose(turns * math.pi, decimal, rel_tol=tolerance):
            return turns
    return None


def step_ratio(value: object) -> sp.Rational:
    ratio = exact_number("ratio", value)
    if not ratio.is_Rational or ratio <= 0 or max(ratio.p, ratio.q) > MAX_RATIO_TERM:
        raise FormulagenError(
            "ratio must be a positive fraction such as 2 or 3/2, "
            f"with terms up to {MAX_RATIO_TERM:,}."
        )
    if ratio == 1:
        raise FormulagenError("A ratio of 1 repeats the same points. Use another, such as 2.")
    return ratio
