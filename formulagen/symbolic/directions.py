"""Partial derivatives from derivatives along directions, by the polarisation identity.

With D[v] for the d-th derivative along v, and C for a product of binomial coefficients,

    partial b = (1/d!) * sum over 0 < k <= b of (-1)**(d - |k|) * C(b, k) * D[k]

(Griewank, Utke and Walther, Math. Comp. 69, 2000). So f_xy = (D[1,1] - D[1,0] - D[0,1]) / 2.
"""

from collections import defaultdict
from functools import cache
from itertools import product
from math import comb, factorial, prod

import sympy as sp

from .numbers import components, scaled, vector
from .operators import Index, Operator, degree, monomial
from .terms import Combination, Term

Direction = tuple[sp.Rational, ...]


def directions(operator: Operator) -> dict[Direction, sp.Expr]:
    """The c for which the operator is the sum of c * D[v]. The largest entry of each v is 1."""
    order = operator.order
    found: dict[Direction, sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for index, coefficient in operator.partials:
        counts = components(index)
        for k in product(*(range(n, -1, -1) for n in counts)):
            if length := max(k):
                share = (-1) ** (order - sum(k)) * prod(map(comb, counts, k)) * length**order
                direction = tuple(sp.Rational(n, length) for n in k)
                found[direction] += coefficient * share / factorial(order)
    return {direction: c for direction, c in found.items() if c != 0}


def along_directions(line: Combination, operator: Operator) -> Combination:
    """The formula for the operator, from `line`, one for its order in one variable."""
    shares = directions(operator)
    terms: dict[tuple[sp.Expr, Term], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for direction, share in shares.items():
        for term in line.terms:  # the shares of the centre add up before any rounded weight
            terms[vector([scaled(v, term.offset) for v in direction]), term] += share
    radial = cache(line.moment)

    def moment(index: Index) -> sp.Expr:
        if radial(degree(index)) == 0:
            return sp.S.Zero
        monomials = (c * monomial(v, index) for v, c in shares.items())
        return radial(degree(index)) * sp.Add(*monomials)

    spread = (Term(z, t.part, scaled(share, t.weight)) for (z, t), share in terms.items())
    if operator.variables == 1:
        return line._replace(terms=tuple(spread), moment=moment)
    return Combination(tuple(spread), moment)
