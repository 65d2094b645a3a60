"""What a formula is meant to give, where it does not say."""

from math import hypot

import sympy as sp

from ..numbers import components
from ..operators import VARIABLES, Operator, as_operator, degree, index_of, parse_operator
from ..options import MAX_ORDER, whole_number
from .claim import Claim, generic, symbols
from .series import TaylorSeries, by_power, series

_PARALLEL = 1 - 1e-12  # a cosine from which two operators are multiples of each other


def apparent_operator(claim: Claim, order: int | None = None) -> Operator:
    """The usual operator that is nearest to what the weights give, unless they give another."""
    order = _apparent_order(claim) if order is None else order
    if order == 0:
        return Operator.of({index_of([0] * claim.variables): 1})
    if claim.variables == 1:
        return as_operator(order)
    groups = by_power(series(claim, length=order + 1))
    given = next((group for group in groups if degree(group[0].derivative) == order), ())
    if not given:
        return parse_operator("x" * order, claim.variables)
    nearest = max(_usual(claim, order, given), key=lambda operator: _cosine(given, operator))
    exact = not claim.decimals and all(term.coefficient.is_real for term in given)
    exact = exact and not any(symbols(term.coefficient) for term in given)
    # A wrong weight would not leave every lower moment zero.
    if exact and given is groups[0] and _cosine(given, nearest) < _PARALLEL:
        return Operator.of({term.derivative: term.coefficient for term in given})
    return nearest


def _apparent_order(claim: Claim) -> int:
    """The power of h below the line, unless the weights are plainly those of another order."""
    order = max([1, *claim.sums])
    for group in by_power(series(claim, length=1)):
        first = whole_number(
            "The order of the derivative", degree(group[0].derivative), 0, MAX_ORDER
        )
        if first > order or (first and any(_is(group, op) for op in _usual(claim, first, group))):
            order = first
    return whole_number("The order of the derivative", order, 1, MAX_ORDER)


def _usual(claim: Claim, order: int, given: TaylorSeries) -> list[Operator]:
    """Each partial among the given ones, and the power of the Laplacian that has their order."""
    found = [Operator.of({term.derivative: 1}) for term in given]
    axes = zip(VARIABLES, *(components(term.offset) for term in claim.terms), strict=False)
    moving = [name for name, *coordinates in axes if len(set(coordinates)) > 1]
    if len(moving) > 1 and order % 2 == 0:
        laplacian = "+".join(2 * name for name in moving)
        found.append(parse_operator(f"({laplacian})^{order // 2}", claim.variables))
    return found


def _is(given: TaylorSeries, operator: Operator) -> bool:
    return [term[1:] for term in given] == list(operator.partials)


def _cosine(given: TaylorSeries, operator: Operator) -> float:
    """How nearly the terms are a multiple of the operator, from 0 to 1."""

    def real(number: sp.Expr) -> float:
        return abs(complex(generic(number)))

    overlap = sum(term.coefficient * operator.coefficient(term.derivative) for term in given)
    sizes = (
        hypot(*(real(term.coefficient) for term in terms)) for terms in (given, operator.partials)
    )
    return real(overlap / next(sizes) / next(sizes))
