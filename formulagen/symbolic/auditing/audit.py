"""`audit`: from a formula as someone gave it to a `Verdict`."""

from dataclasses import dataclass, field, replace
from typing import Any

import sympy as sp

from ...runtime.errors import FormulagenError
from ..numbers import components, factored, fingerprint, is_real
from ..operators import Operator, degree, parse_operator
from ..options import MAX_ACCURACY, MAX_ORDER, THETA, whole_number
from ..points import one_point
from ..reported import Reported
from ..stencil import Stencil
from ..terms import ErrorTerm
from . import reading
from .claim import Claim, place, symbols, vanishes
from .decimals import as_typed
from .faults import (
    Fault,
    best_formula,
    differing_weights,
    false_claims,
    single_wrong_weight,
    why_inconsistent,
)
from .inferring import apparent_operator
from .series import TaylorSeries, by_power, exactly, is_consistent, series
from .typed import typed_number


@dataclass(frozen=True)
class Verdict(Reported):
    """What a formula for a derivative of this total order really computes.

    faults: what is wrong with it, or with what was claimed of it.
    best: the best formula on the same points, if they allow one.
    claim, series, rounding_error: for its report: the formula as it was read, its Taylor series,
        and what rounded decimals add to the error.
    """

    report_module = "verdict"

    order: int
    faults: tuple[Fault, ...]
    best: Stencil | None
    claim: Claim = field(compare=False, repr=False)
    series: TaylorSeries = field(repr=False)
    rounding_error: ErrorTerm | None = field(repr=False)

    @property
    def operator(self) -> Operator:
        """The sum of partials that it was audited for."""
        return self.claim.wanted

    @property
    def at(self) -> sp.Expr:
        """Where its result is wanted, as an offset from x."""
        return self.claim.at

    @property
    def consistent(self) -> bool:
        """Whether it converges to the derivative."""
        return is_consistent(self.series, self.operator)

    @property
    def leading(self) -> ErrorTerm | None:
        """The first term of its expansion, which it behaves like as h shrinks; None for zero."""
        return next(iter(self.series), None)

    @property
    def error(self) -> tuple[ErrorTerm, ...]:
        """The leading terms of formula - true; none if it is not consistent."""
        return self.series[len(self.operator.partials) :] if self.consistent else ()

    @property
    def accuracy(self) -> int | None:
        """The first power of h in the error; None if it is not consistent."""
        return self.error[0].power if self.consistent else None

    @property
    def evaluations(self) -> int:
        """Calls of f. A point and its conjugate cost one, unless whole values are used."""
        return len({place(term)[0] for term in self.claim.terms})

    @property
    def rounded(self) -> bool:
        """Whether its decimal weights were judged as roundings, and not at their face value."""
        return self.rounding_error is not None

    @property
    def is_best(self) -> bool:
        """Whether no other weights on its values of f give a higher order."""
        return self.best is not None and (self.accuracy or 0) >= self.best.accuracy

    @property
    def passed(self) -> bool:
        """Whether the formula and all that was claimed of it are right."""
        return not self.faults

    def __bool__(self) -> bool:
        return self.passed


def audit(
    formula: Any,
    order: int | None = None,
    *,
    operator: Any = None,
    at: Any = None,
    accuracy: int | None = None,
    constant: Any = None,
) -> Verdict:
    """Check a derivative formula exactly, and name its faults.

    formula: as it is printed in a paper; or a Stencil, its JSON, or the path of a file with either.
    order: the derivative that it should give. By default the formula's own left side or form tells.
    operator: the same in several variables, such as "xy", "xx+yy" or "laplacian".
    at: where its result is wanted, in steps from x, if the formula does not say.
    accuracy: the claimed power of h in the error.
    constant: the claimed leading error coefficient. Authors differ on its sign, so that is ignored.

    >>> audit("Im f(x + ih) / h").error[0]
    ErrorTerm(power=2, derivative=3, coefficient=-1/6)
    >>> audit("f''(x) = (f(x+h) - f(x) + f(x-h)) / h^2").faults[0][:3]
    ('weight', -1, -2)
    >>> audit("u_xy = (u_{i+1,j+1} - u_{i+1,j} - u_{i,j+1} + u_{i,j}) / h^2").error[0]
    ErrorTerm(power=1, derivative=(2, 1), coefficient=1/2)
    """
    source = reading.source_of(formula)
    claim = reading.read(source, None, at)
    wanted = _operator(claim, order, operator)
    stated: dict[str, Any] = {"operator": wanted}
    if at is not None:
        stated["at"] = _point(claim, at)
    if accuracy is not None:
        stated["accuracy"] = whole_number("accuracy", accuracy, 1, MAX_ACCURACY)
    if constant is not None:
        try:
            stated["constant"] = typed_number(constant)
        except FormulagenError as error:
            raise FormulagenError(f"Cannot read the error constant. {error}") from None

    def judged(claim: Claim) -> Verdict:
        if wanted and claim.operator:
            claim = claim.rescaled_to(wanted) or claim
        return _judge(replace(claim, **stated))

    verdict = judged(claim)
    if "." in str(source) and (lenient := reading.read(source, {}, at)).weighted != claim.weighted:
        verdict = max(verdict, judged(lenient), key=_score)
    return verdict


def _operator(claim: Claim, order: int | None, text: Any) -> Operator | None:
    """The operator that the formula or the arguments state. They must agree, up to a factor."""
    found = claim.operator
    if text is not None:
        given = parse_operator(text, claim.variables)
        if found and not claim.rescaled_to(given):
            raise FormulagenError(
                f"The formula says that it is for {found}, but the operator given is {given}. "
                "Change one of them."
            )
        found = given
    if order is None:
        return found
    order = whole_number("order", order, 0, MAX_ORDER)
    if found is None:
        return apparent_operator(claim, order)
    if found.order != order:
        raise FormulagenError(
            f"The {'formula says that it' if text is None else 'operator'} is for derivative "
            f"{found.order}, but the order given is {order}. Change one of them."
        )
    return found


def _point(claim: Claim, given: Any) -> sp.Expr:
    at = one_point("at", given)
    if len(components(at)) != claim.variables or not is_real(at):
        raise FormulagenError(
            f"at must be a real point with a coordinate for each variable ({claim.variables})."
        )
    if claim.operator and fingerprint(at) != fingerprint(claim.at):
        raise FormulagenError(
            f"The formula says that its result is at {claim.at}, but at is {at}. "
            "Change one of them."
        )
    return at


def _score(verdict: Verdict) -> tuple[int, bool]:
    """Decimals are interpreted, as in 0.866 for sqrt(3)/2, only where that raises this."""
    return verdict.accuracy or 0, verdict.passed


def _judge(claim: Claim) -> Verdict:
    claim = replace(claim, operator=claim.operator or apparent_operator(claim))
    operator, order = claim.wanted, claim.wanted.order
    known = {fingerprint(z) for z in (claim.at, *(term.offset for term in claim.neighbours))}
    if order == 0 and claim.sums and all(fingerprint(t.offset) in known for t in claim.terms):
        raise FormulagenError("The formula gives f where it takes it, so it approximates nothing.")
    exact, best = series(claim), best_formula(claim)
    found = _as_rounded(claim, exact, best) or exact
    if not is_consistent(found, operator):
        found = _solved_for(claim) if claim.neighbours else found
        faults = why_inconsistent(claim, found, best)
        return Verdict(order, tuple(faults), best, claim, found, None)
    faults = list(false_claims(claim, found[len(operator.partials) :], best))
    residual = None if found is exact else _leading_residual(exact, operator)
    return Verdict(order, tuple(faults), best, claim, found, residual)


def _solved_for(claim: Claim) -> TaylorSeries:
    """What the unknowns of a compact scheme behave like: its right side over its left weights."""
    total = 1 + sum(as_typed(term.weight) for term in claim.neighbours)
    leading = series(replace(claim, neighbours=()), length=1)
    return tuple(term._replace(coefficient=factored(term.coefficient / total)) for term in leading)


def _as_rounded(claim: Claim, exact: TaylorSeries, best: Stencil | None) -> TaylorSeries | None:
    """The series if the decimals are roundings, where that explains more than their face value."""
    operator = claim.wanted
    if len(claim.sums) != 1 or not claim.decimals:
        return None
    if is_consistent(exact, operator):
        if all(decimal.digits == 1 for decimal in claim.decimals):
            return None  # tenths that add up exactly are meant
    elif len(claim.terms) > 3 and single_wrong_weight(claim, best):
        return None  # the uncertainty of a short 0.2 must not hide a wrong digit in 2.8472
    if best and operator.order in claim.sums and not differing_weights(claim, best):
        found = (*exactly(operator), *best.error)
    elif any(symbols(z) - {THETA} or symbols(w) - {THETA} for z, _, w in claim.weighted):
        return None  # decimals could be moved to suit one value of the letters
    else:
        found = series(claim, rounded=True)
    met, before = (degree(_leading_residual(s, operator, False).derivative) for s in (found, exact))
    return found if met >= operator.order and met > before else None


def _leading_residual(
    found: TaylorSeries, operator: Operator, with_power: bool = True
) -> ErrorTerm:
    """The leading term of formula - true, or of what it would be with the right power of h."""
    first = by_power(found)[0][0]
    power = 0 if with_power else first.power - degree(first.derivative) + operator.order
    gaps = {term[:2]: term.coefficient for term in found}
    for derivative, coefficient in operator.partials:
        gaps[power, derivative] = gaps.get((power, derivative), sp.S.Zero) - coefficient
    residuals = (ErrorTerm(*key, gap) for key, gap in gaps.items() if not vanishes(gap))
    return min(residuals, key=lambda term: term.power)
