"""Differential operators: sums of partial derivatives of one total order.

A partial is named by its multi-index, such as (1, 1) for f_xy. In one variable that is a bare int.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations_with_replacement
from math import comb, factorial, prod
from typing import Any, NamedTuple

import sympy as sp

from ..runtime.errors import FormulagenError
from .numbers import components, fingerprint, is_real
from .options import MAX_ORDER
from .parser import CONSTANTS, parse

VARIABLES = "xyzw"
MAX_MIXED_ORDER = 8  # in several variables, where each order has many partials
_MAX_PARTIALS = 20_000  # of all orders up to the last that a derivation looks at
_SYMBOLS = sp.symbols(list(VARIABLES))
_LAPLACIAN_POWERS = {"laplacian": 1, "laplace": 1, "biharmonic": 2}

Index = Any  # an int in one variable, and a tuple of ints in several


def index_of(counts: Sequence[int]) -> Index:
    return counts[0] if len(counts) == 1 else tuple(counts)


def degree(index: Index) -> int:
    return int(sum(components(index)))


def index_factorial(index: Index) -> int:
    return prod(map(factorial, components(index)))


def monomial(point: Sequence[Any], index: Index) -> Any:
    return prod(map(pow, point, components(index)))


@lru_cache(maxsize=1024)
def indices(n: int, variables: int) -> tuple[Index, ...]:
    """Every partial of total order n, in dictionary order: xx, xy, yy."""
    if variables == 1:
        return (n,)
    if comb(n + variables, variables) > _MAX_PARTIALS:
        raise FormulagenError(
            f"This formula needs Taylor terms past order {n - 1}, the limit in {variables} "
            "variables. Use fewer points along a line, or a lower depth."
        )
    words = combinations_with_replacement(range(variables), n)
    return tuple(tuple(map(word.count, range(variables))) for word in words)


def letters(index: Index) -> str:
    """xxy for (2, 1)."""
    return "".join(name * n for name, n in zip(VARIABLES, components(index), strict=False))


class Partial(NamedTuple):
    derivative: Index
    coefficient: sp.Expr


@dataclass(frozen=True)
class Operator:
    partials: tuple[Partial, ...]

    @classmethod
    def of(cls, coefficients: Mapping[Index, Any]) -> "Operator":
        listed = [Partial(b, sp.S.One * coefficients[b]) for b in sorted(coefficients)[::-1]]
        partials = tuple(p for p in listed if fingerprint(p.coefficient) != (0, 0))
        orders = sorted({degree(p.derivative) for p in partials})
        if not orders:
            raise FormulagenError('The operator is zero. Give one such as "xy" or "xx+yy".')
        if len(orders) > 1:
            raise FormulagenError(
                f"The operator mixes derivatives of order {orders[0]} and {orders[-1]}, which "
                "divide by different powers of h. Derive each order separately."
            )
        if not all(p.coefficient.is_number and is_real(p.coefficient) for p in partials):
            raise FormulagenError("The coefficients of an operator must be real numbers.")
        _check_order(orders[0], len(components(partials[0].derivative)))
        return cls(partials)

    @property
    def order(self) -> int:
        return degree(self.partials[0].derivative)

    @property
    def variables(self) -> int:
        return len(components(self.partials[0].derivative))

    @property
    def is_plain(self) -> bool:
        """Whether it is just a derivative of a function of one variable."""
        return self.partials == ((self.order, 1),)

    def coefficient(self, index: Index) -> sp.Expr:
        return dict(self.partials).get(index, sp.S.Zero)

    def moment(self, index: Index) -> sp.Expr:
        """The operator applied to the monomial z**index at 0, which a formula must match."""
        return self.coefficient(index) * index_factorial(index)

    def __str__(self) -> str:
        """As `parse_operator` reads it."""
        text = ""
        for index, coefficient in self.partials:
            negative = coefficient.could_extract_minus_sign()
            size = -coefficient if negative else coefficient
            factor = "" if size == 1 else f"{size}" if size.is_Integer else f"({size})"
            text += f"{'-' if negative else '+'}{factor}{letters(index)}"
        return text.removeprefix("+").replace(" ", "") or "1"


Wanted = int | Operator


def as_operator(wanted: Wanted) -> Operator:
    """A whole number stands for that derivative in one variable."""
    return wanted if isinstance(wanted, Operator) else Operator((Partial(wanted, sp.S.One),))


def parse_operator(text: object, variables: int | None = None) -> Operator:
    """The operator that `text` spells as a polynomial in x, y, z and w.

    variables: how many f has. By default the last letter used tells.

    >>> print(parse_operator("(f_xx + f_yy)^2"))
    xxxx+2xxyy+yyyy
    """
    if not isinstance(text, str | sp.Expr | Operator):
        raise FormulagenError(f'operator must be a string such as "xy" or "xx+yy", not {text!r}.')
    if power := _LAPLACIAN_POWERS.get(str(text).strip().lower()):
        polynomial = sum(symbol**2 for symbol in _SYMBOLS[: variables or 2]) ** power
    else:
        polynomial = _polynomial(str(text))
    used = max((k for k, symbol in enumerate(_SYMBOLS, 1) if polynomial.has(symbol)), default=0)
    if not used and polynomial != 0:
        raise FormulagenError(
            'The operator has no derivative in it. Give one such as "xy", or use order 0.'
        )
    if used > (variables or used):
        raise FormulagenError(
            f"The operator has a derivative in {VARIABLES[used - 1]}, variable {used}, but the "
            f"points have {variables} coordinate{'s' * (variables != 1)}. Change one of them."
        )
    variables = variables or used or 1
    _check_order(_highest_power(polynomial), variables)  # before it is multiplied out
    terms = sp.Poly(polynomial, *_SYMBOLS[:variables], domain="EX").terms()
    return Operator.of({index_of(counts): coefficient for counts, coefficient in terms})


def _polynomial(text: str) -> sp.Expr:
    word = rf"(?<![A-Za-z_])(?:[fu∂d]_?)?(\{{)?([{VARIABLES}]+)(?(1)\}})(?![A-Za-z_])"
    text = re.sub(word, lambda match: "*".join(match[2]), text)
    text = re.sub(rf"(?<![\w.^/*])(\d+/\d+)\s*(?=[{VARIABLES}])", r"(\1)*", text)  # 1/2 xy
    try:
        polynomial = parse(text, {**dict(zip(VARIABLES, _SYMBOLS, strict=True)), **CONSTANTS})
    except FormulagenError as error:
        raise FormulagenError(
            f'Cannot read the operator, which is written like "xy" or "xx+yy". {error}'
        ) from None
    if not polynomial.is_polynomial(*_SYMBOLS):
        raise FormulagenError('The operator must be a sum of partials, such as "xx + 2xy".')
    return polynomial


def _highest_power(polynomial: sp.Expr) -> int:
    if polynomial.is_number or polynomial.is_Symbol:
        return int(polynomial.is_Symbol)
    if polynomial.is_Pow:
        return _highest_power(polynomial.base) * int(polynomial.exp)
    powers = [_highest_power(part) for part in polynomial.args]
    return max(powers) if polynomial.is_Add else sum(powers)


def _check_order(order: int, variables: int) -> None:
    if order > (MAX_ORDER if variables == 1 else MAX_MIXED_ORDER):
        raise FormulagenError(
            f"The operator has order {order}; the limit is {MAX_ORDER} in one variable, "
            f"and {MAX_MIXED_ORDER} in several."
        )
