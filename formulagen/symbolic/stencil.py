"""`Stencil`, the immutable value that every report and generator reads.

In one variable an offset is a number and a derivative is a whole number. In several, each is a
tuple with an entry for every variable.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import KW_ONLY, dataclass, field
from functools import lru_cache
from itertools import chain, count, islice
from typing import TYPE_CHECKING, Literal, NamedTuple

import sympy as sp

from ..runtime.errors import FormulagenError
from .numbers import DIGITS, cartesian, components, factored, fingerprint, origin, vector
from .operators import Index, Operator, Wanted, as_operator, index_factorial, indices
from .reported import Reported

if TYPE_CHECKING:
    from .recipe import Recipe

Part = Literal["imag", "real", "complex"]
_FROM_ORDER = Operator(())  # stands for the order-th derivative in one variable


class Term(NamedTuple):
    """weight * part(f(x + offset*h))"""

    offset: sp.Expr
    part: Part
    weight: sp.Expr


class ErrorTerm(NamedTuple):
    """coefficient * h**power * (that derivative of f, where the formula's result is wanted)"""

    power: int
    derivative: Index
    coefficient: sp.Expr


class Combination(NamedTuple):
    """Terms, and their moments: moment(b) is the sum of weight * part((offset - at)**b).

    A moment that vanishes is sympy's exact zero. That of a compact scheme is less what the points
    of its left side add, other than `at`.
    """

    terms: tuple[Term, ...]
    moment: Callable[[Index], sp.Expr]
    at: sp.Expr | None = None
    implicit: tuple[Term, ...] = ()


@dataclass(frozen=True, repr=False)
class Stencil(Reported):
    """A formula: `operator` applied to f at x + at*h is about sum(terms) / h**order.

    By default that is the order-th derivative at x. `error` holds the leading terms of
    formula - true: two in one variable, and in several all those of the lowest power.

    For a compact scheme, `implicit` is the whole left side: the sum of weight times the operator
    at x + offset*h, with weight 1 at `at`. The error is then right side - left side.

    Numbers are sympy values, exact unless `exact` is false; then they have 50 digits.
    """

    order: int
    terms: tuple[Term, ...]
    error: tuple[ErrorTerm, ...]
    _recipe: Recipe | None = field(default=None, compare=False)
    _: KW_ONLY
    operator: Operator = _FROM_ORDER
    at: sp.Expr = None
    implicit: tuple[Term, ...] = ()

    def __post_init__(self) -> None:
        if self.operator == _FROM_ORDER:
            object.__setattr__(self, "operator", as_operator(self.order))
        if self.at is None:
            object.__setattr__(self, "at", origin(self.variables))

    def __repr__(self) -> str:
        more = [] if is_plain(self) else ["operator", "at", "implicit"]
        fields = (f"{name}={getattr(self, name)!r}" for name in ["order", "terms", "error", *more])
        return f"Stencil({', '.join(fields)})"

    @property
    def variables(self) -> int:
        return self.operator.variables

    @property
    def accuracy(self) -> int:
        """The first power of h in the error."""
        return self.error[0].power

    @property
    def exact(self) -> bool:
        weights = (term.weight for term in (*self.terms, *self.implicit))
        numbers = [*weights, *(e.coefficient for e in self.error)]
        return not any(number.has(sp.Float) for number in numbers)

    @property
    def evaluations(self) -> int:
        """Calls of f. A point and its conjugate cost one, unless whole values are used."""
        return len({fingerprint(evaluated_at(term)) for term in self.terms})


@lru_cache(maxsize=4096)
def evaluated_at(term: Term) -> sp.Expr:
    """The offset at which f is called for `term`: its own, or its conjugate.

    Of those two, it is the one whose first coordinate off the real axis lies above the axis.
    """
    parts = [cartesian(z) for z in components(term.offset)]
    height = next((imaginary for _, imaginary in parts if imaginary != 0), sp.S.Zero)
    # sympy's own comparison is slow
    below = height.could_extract_minus_sign() if height.free_symbols else fingerprint(height)[0] < 0
    if below and term.part != "complex":
        return vector([real - sp.I * imaginary for real, imaginary in parts])
    return term.offset


def left_terms(stencil: Stencil) -> tuple[Term, ...]:
    """Where the left side has the operator, and with what weights, even if that is just `at`."""
    return stencil.implicit or (Term(stencil.at, "real", sp.S.One),)


def symbols_of(stencil: Stencil) -> list[sp.Symbol]:
    points = [term.offset for term in (*stencil.terms, *left_terms(stencil))]
    numbers = [*points, *(term.weight for term in stencil.terms)]
    return sorted({symbol for number in numbers for symbol in number.free_symbols}, key=str)


def is_symbolic(stencil: Stencil) -> bool:
    return bool(symbols_of(stencil))


def is_plain(stencil: Stencil) -> bool:
    """Whether it is an explicit formula for a derivative at x, in one variable."""
    explicit = stencil.order > 0 and not stencil.implicit
    return bool(explicit and stencil.operator.is_plain and stencil.at == 0)


def stencil_of(combination: Combination, wanted: Wanted, recipe: Recipe | None = None) -> Stencil:
    """The stencil of a combination that is consistent for this order or operator."""
    operator = as_operator(wanted)
    terms, left = merged(combination.terms), merged(combination.implicit)
    at = origin(operator.variables) if combination.at is None else combination.at
    known = {fingerprint(z) for z in (at, *(term.offset for term in left))}
    if operator.order == 0 and all(fingerprint(term.offset) in known for term in terms):
        raise FormulagenError(
            f"f is wanted at {at}, which is one of the points, so there is nothing to "
            "interpolate. Set at to another place, such as 1/2."
        )
    if any(term.weight.has(sp.Float) for term in terms):
        terms = tuple(term._replace(weight=term.weight.evalf(DIGITS)) for term in terms)
    powers = filter(None, _error_by_power(combination, operator))
    error = tuple(chain(*islice(powers, 2 if operator.variables == 1 else 1)))
    if all(term.offset.is_comparable for term in left) and operator.variables == 1:
        left = tuple(sorted(left, key=lambda term: term.offset))
    implicit = left if len(left) > 1 else ()
    return Stencil(
        operator.order, terms, error, recipe, operator=operator, at=at, implicit=implicit
    )


def _error_by_power(combination: Combination, operator: Operator) -> Iterator[list[ErrorTerm]]:
    for power in count(1):
        partials = indices(operator.order + power, operator.variables)
        moments = ((b, combination.moment(b)) for b in partials)
        yield [ErrorTerm(power, b, factored(m / index_factorial(b))) for b, m in moments if m != 0]


def merged(terms: Iterable[Term]) -> tuple[Term, ...]:
    """One term for each offset and part, without those of weight zero."""
    weights: dict[tuple[sp.Expr, Part], sp.Expr] = {}
    for offset, part, weight in terms:
        weights[offset, part] = weights.get((offset, part), 0) + weight
    tidy = (Term(*key, factored(weight)) for key, weight in weights.items())
    return tuple(term for term in tidy if term.weight != 0)
