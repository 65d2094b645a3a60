"""Exact forms, recognised from many digits by continued fractions where no field gives them."""

from fractions import Fraction
from typing import Any

import sympy as sp

from ..numbers import evaluate, precision
from ..options import THETA
from .claim import generic

_MP = precision(100)
_THETA = evaluate(generic(THETA), _MP).real


def polar(offset: sp.Expr) -> tuple[sp.Expr, sp.Expr] | None:
    """A rational radius, and an angle made of a rational multiple of pi and perhaps theta."""
    z = evaluate(generic(offset), _MP)
    radius = rational(abs(z))
    for thetas in (1, -1) if offset.has(THETA) else (0,):
        half_turns = rational((_MP.arg(z) - thetas * _THETA) / _MP.pi)
        if radius is not None and half_turns is not None:
            return radius, half_turns * sp.pi + thetas * THETA
    return None


def rational(value: Any, digits: int = _MP.dps) -> sp.Expr | None:
    """The fraction that has these digits, if it is too short to have them by chance."""
    near = Fraction(str(value)).limit_denominator(10 ** (digits // 3))
    close = abs(value * near.denominator - near.numerator) < 10.0 ** (5 - digits) * near.denominator
    return sp.Rational(near) if close and abs(near.numerator) < 10 ** (digits // 3) else None
