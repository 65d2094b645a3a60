"""`Stencil`, the immutable value that every report and generator reads."""

from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field
from itertools import chain, count, islice
from typing import Any

import sympy as sp

from ..runtime.errors import FormulagenError
from .numbers import DIGITS, factored, fingerprint, origin
from .operators import Operator, Wanted, as_operator, index_factorial, indices
from .recipe import Recipe
from .reported import Reported
from .terms import Combination, ErrorTerm, Term, evaluated_at, merged

_FROM_ORDER = Operator(())  # stands for the order-th derivative in one variable


@dataclass(frozen=True, repr=False)
class Stencil(Reported):
    """A formula: `operator` applied to f at x + at*h is about sum(terms) / h**order.

    By default that is the order-th derivative at x. `error` holds the leading terms of
    formula - true: two in one variable, and in several all those of the lowest power.

    For a compact scheme, `implicit` is the whole left side: the sum of weight times the operator
    at x + offset*h, with weight 1 at `at`. The error is then right side - left side.

    Numbers are sympy values, exact unless `exact` is false; then they have 50 digits.
    `recipe` is the choice of points that it was derived from, which reports and `emit` read.
    """

    report_module = "derivation"

    order: int
    terms: tuple[Term, ...]
    error: tuple[ErrorTerm, ...]
    recipe: Recipe | None = field(default=None, compare=False)
    _: KW_ONLY
    operator: Operator = _FROM_ORDER
    at: sp.Expr = None
    implicit: tuple[Term, ...] = ()

    def __post_init__(self) -> None:
        if self.operator == _FROM_ORDER:
            object.__setattr__(self, "operator", as_operator(self.order))
        if self.at is None:
            object.__setattr__(self, "at", origin(self.variables))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release has fewer fields, and calls the recipe `_recipe`."""
        vars(self).update(vars(Stencil(**{name.lstrip("_"): v for name, v in state.items()})))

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


def stencil_for(recipe: Recipe, wanted: Wanted) -> Stencil | None:
    """The best formula for any order or operator on the recipe's points, if there is one."""
    found = recipe.combination(wanted)
    return found and stencil_of(found, wanted, recipe)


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
