"""The report of an audit."""

from collections.abc import Iterator
from typing import Any

import sympy as sp

from ..symbolic.auditing.audit import Verdict
from ..symbolic.auditing.claim import IMPLICIT
from ..symbolic.auditing.decimals import as_printed
from ..symbolic.auditing.faults import Fault
from ..symbolic.auditing.series import by_power
from ..symbolic.auditing.series import series as expansion
from ..symbolic.numbers import is_real
from ..symbolic.operators import indices
from ..symbolic.record import FORMAT, to_record
from ..symbolic.stencil import Stencil
from ..symbolic.terms import ErrorTerm, Term
from .derivation import derivative_title, error_facts
from .document import (
    Block,
    Document,
    Equation,
    Facts,
    Heading,
    Math,
    Paragraph,
    Prose,
    Tabular,
    Verbatim,
    counted,
    say,
)
from .explanation import expansion_step
from .grouping import group_terms, named_offsets
from .notation import (
    applied,
    big_o,
    error_series,
    formula,
    joined,
    left_side,
    math,
    number,
    part_of,
    quotient,
    series,
    step_power,
    taylor_term,
    value_of_f,
)
from .pictures import verdict_pictures
from .text import plain

_PARTS = {"real": "the real part", "imag": "the imaginary part", "complex": "the whole value"}
_NO_BEST = "No formula for this derivative was found on these points. Try formulagen search."


def document(verdict: Verdict, with_steps: bool) -> Document:
    blocks = findings(verdict)
    if with_steps and verdict.series:
        blocks += [Heading("The check, step by step"), *_steps(verdict)]
    outcome = "passed" if verdict.passed else "failed"
    title = f"{derivative_title(verdict.operator)}: the audit {outcome}"
    return Document(title, [*blocks, *verdict_pictures(verdict)])


def findings(verdict: Verdict) -> list[Block]:
    rows = [("Verdict", _finding(verdict))]
    rows += [("Fault", describe_fault(fault, verdict)) for fault in verdict.faults]
    if verdict.consistent:
        rows += error_facts(verdict.error, verdict.at, bool(verdict.claim.neighbours))
    elif verdict.series:
        rows.append(("Expansion", [error_series(_readable(verdict), verdict.at)]))
    rows += [("Note", note) for note in _notes(verdict)]
    return [*_reading(verdict), Facts(rows), *_remedy(verdict)]


def record(verdict: Verdict, with_steps: bool = False) -> dict[str, Any]:
    found: dict[str, Any] = {
        "format": FORMAT,
        "consistent": verdict.consistent,
        "passed": verdict.passed,
        "order": verdict.order,
        "operator": str(verdict.operator),
        "at": _data(verdict.at),
    }
    if verdict.consistent:
        found |= {"accuracy": verdict.accuracy, "error": [_data(term) for term in verdict.error]}
    faults = [
        {
            **{name: _data(value) for name, value in fault._asdict().items()},
            "message": plain(describe_fault(fault, verdict)),
        }
        for fault in verdict.faults
    ]
    return found | {
        "evaluations": verdict.evaluations,
        "leading": _data(verdict.leading),
        "faults": faults,
        "exact": not any(term.coefficient.has(sp.Float) for term in verdict.series),
        "rounded": verdict.rounded,
        "notes": [plain(note) for note in _notes(verdict)],
        "best": verdict.best and to_record(verdict.best),
    }


def _data(value: object) -> object:
    if isinstance(value, Term | ErrorTerm):
        return {name: _data(part) for name, part in value._asdict().items()}
    if isinstance(value, tuple | sp.Tuple):
        return [*map(_data, value)]
    return str(value) if isinstance(value, sp.Expr) else value


def _wanted(verdict: Verdict) -> Math:
    return left_side(Stencil(verdict.order, (), (), operator=verdict.operator, at=verdict.at))


def _reading(verdict: Verdict) -> Iterator[Block]:
    if verdict.claim.typed:
        yield Verbatim(verdict.claim.typed)
        yield Paragraph(["is read as"])
    for place, stencil in enumerate(verdict.claim.stencils(as_printed)):
        right, where = quotient(stencil)
        left = Math("+", "+") if place else math("%s ~", r"%s \approx", left_side(stencil))
        yield Equation(joined([left, right], " "), where)
    if not verdict.claim.sums:
        yield Equation(Math("0", "0"))


def _readable(verdict: Verdict) -> list[ErrorTerm]:
    """The expansion, in decimals if the formula is."""
    if not verdict.claim.decimals:
        return list(verdict.series)
    return [
        ErrorTerm(power, order, size if size.is_Integer else size.evalf(5))
        for power, order, size in verdict.series
    ]


def _finding(verdict: Verdict) -> Prose:
    wanted, leading = _wanted(verdict), verdict.leading
    if verdict.consistent:
        return say("consistent: it converges to {}", wanted)
    if leading is None:
        return say("not consistent: it is zero for every real f")
    behaviour = "converges to {}"
    if leading.power:
        behaviour = "tends to 0, like {}" if leading.power > 0 else "diverges, like {}"
    alike = [term for term in _readable(verdict) if term.power == leading.power]
    return say(f"not consistent with {{}}: it {behaviour}", wanted, series(alike, verdict.at))


def describe_fault(fault: Fault, verdict: Verdict) -> Prose:
    found: Any = fault.found
    expected: Any = fault.expected
    match fault.kind, fault.where:
        case "sign", _:
            return say("wrong sign: negate the formula")
        case "factor", _:
            return say("wrong by a constant factor: multiply it by {}", number(1 / found))
        case "power", _ if found is None:
            return say("mixed powers of h: check that {} divides every term", step_power(expected))
        case "power", _:
            now = say("divides by {}", step_power(found)) if found else "has no h below the line"
            return say("wrong power of h: it {}, and must divide by {}", now, step_power(expected))
        case "derivative", _:
            terms = [term._replace(power=0) for term in by_power(_readable(verdict))[0]]
            return say("wrong derivative: this is a formula for {}", series(terms, verdict.at))
        case "part", _:
            return say(
                "wrong part: it takes {} of f, and needs {}", _PARTS[found], _PARTS[expected]
            )
        case "weight", Term(offset, part, _) if part == IMPLICIT:
            value = part_of(
                None, applied(verdict.operator, offset), len(verdict.operator.partials) > 1
            )
            weights = [number(found), number(expected)]
            return say("wrong weight: {} has {}, and should have {}", value, *weights)
        case "weight", Term(offset, part, _):
            [shown] = verdict.claim.stencils(as_printed)
            name = named_offsets(shown)[1].get(offset, offset)
            value = part_of(None if is_real(offset) else part, value_of_f(name))
            weights = _over(group_terms(shown).denominator, [found, expected])
            return say("wrong weight: {} has {}, and should have {}", value, *weights)
        case "accuracy", ErrorTerm() as term:
            return say("overstated order in one step: the error has {}", series([term], verdict.at))
        case "accuracy", _:
            return say("overstated order: claimed {}, really {}", big_o(found), big_o(expected))
        case "constant", ErrorTerm(power, order, _):
            claim = verdict.claim
            unsigned = claim.constant is not None and found == as_printed(claim.constant)
            return say(
                "wrong error constant of {}: claimed {}, really {}" + " in size" * unsigned,
                taylor_term(power, order, verdict.at),
                *(number(abs(value) if unsigned else value) for value in (found, expected)),
            )
    if verdict.best is None:
        return say("wrong weights, or too few points")
    return say("wrong weights: no single slip explains them")


def _over(under: sp.Expr, weights: list[sp.Expr]) -> list[Math]:
    """490/180 rather than 49/18, if that is how the formula shows it."""
    if under == 1 or not all((w * under).is_Integer for w in weights):
        return [number(weight) for weight in weights]
    pattern = "%s/%s" if under.is_Integer else "%s/(%s)"
    return [math(pattern, pattern, number(weight * under), number(under)) for weight in weights]


def _notes(verdict: Verdict) -> Iterator[Prose]:
    claim, face = verdict.claim, verdict.rounding_error
    for note in claim.notes:
        yield [note]
    for digits, meaning in claim.readings.items():
        yield say("{} is taken to mean {}", digits, number(meaning))
    if face:
        rough = [face._replace(coefficient=face.coefficient.evalf(2))]
        yield say(
            "its decimals are judged as roundings; used as typed, they add {} to the error",
            series(rough, verdict.at),
        )
    if claim.error and not claim.signed:
        yield ["authors differ on the sign of an error, so either is accepted"]
    if claim.accuracy and verdict.accuracy and claim.accuracy < verdict.accuracy:
        yield say("it is better than the {} that is claimed", big_o(claim.accuracy))


def _remedy(verdict: Verdict) -> list[Block]:
    best = verdict.best
    if best is None:
        return [] if verdict.consistent else [Paragraph([_NO_BEST])]
    if verdict.is_best and not verdict.rounded:
        return [Paragraph(["No other weights on these values of f give a higher order."])]
    added = best.evaluations > verdict.evaluations
    cost = ("Cost", say("{} of f", counted(best.evaluations, "evaluation")))
    return [
        Paragraph([f"The best formula on the same points{', with f(x) added' * added}:"]),
        formula(best),
        Facts([*error_facts(best.error, best.at, bool(best.implicit)), cost]),
    ]


def _steps(verdict: Verdict) -> list[Block]:
    rows: list[list[Prose]] = []
    claim, operator = verdict.claim, verdict.operator
    # The verdict on an inconsistent compact scheme keeps only what its unknowns behave like.
    terms = expansion(claim) if claim.neighbours and not verdict.consistent else verdict.series
    known = {term[:2]: term.coefficient for term in terms}
    for power in claim.sums:
        for n in range(terms[-1].power + power + 1):
            partials = indices(n, claim.variables)
            for index in partials:
                found = known.get((n - power, index), sp.S.Zero)
                wanted = operator.coefficient(index) * int(n == power)
                if found == wanted == 0 and len(partials) > 1:
                    continue
                if found == wanted:
                    remark = "the derivative wanted" if wanted else "vanishes"
                else:
                    remark = "survives as error" if n > power else f"wrong: it must be {wanted}"
                rows.append([[taylor_term(n - power, index, claim.at)], [number(found)], [remark]])
    leaves = (
        "the right side, less the left side's other points," if claim.neighbours else "the formula"
    )
    rest = " (those not listed vanish)" * (claim.variables > 1)
    return [
        *expansion_step(claim.variables),
        Paragraph([f"2. What {leaves} leaves of each Taylor term{rest}:"]),
        Tabular([["Term"], ["Coefficient"], ["Finding"]], rows),
    ]
