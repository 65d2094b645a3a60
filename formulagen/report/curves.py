"""A formula to plot, whether it was derived or typed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ..symbolic.auditing.decimals import as_typed
from ..symbolic.auditing.series import exactly
from ..symbolic.derive import derive
from ..symbolic.evidence import on_a_line
from ..symbolic.stencil import Stencil
from ..symbolic.terms import ErrorTerm, Term

if TYPE_CHECKING:
    from ..symbolic.auditing.audit import Verdict

# The function on which reports measure a formula. It has a pole 0.29 from this point.
SAMPLE, SAMPLE_POINT = "exp(x)/sqrt(sin(x)^3+cos(x)^3)", -0.5


@dataclass(frozen=True)
class Curve:
    """A formula for a derivative at 0, in one variable.

    It may be a wrong one, with any powers of h and no error series.
    """

    label: str
    order: int
    sums: Mapping[int, tuple[Term, ...]]  # k -> the terms that are divided by h**k
    error: tuple[ErrorTerm, ...]
    implicit: tuple[Term, ...] = ()

    @classmethod
    def of(cls, label: str, stencil: Stencil) -> "Curve":
        """One in several variables is taken as it acts on a function of their weighted sum."""
        line = on_a_line(stencil)
        gain = line.operator.coefficient(line.order)
        terms = tuple(term._replace(weight=term.weight / gain) for term in line.terms)
        error = tuple(term._replace(coefficient=term.coefficient / gain) for term in line.error)
        return cls(label, line.order, {line.order: terms}, error, line.implicit)

    @classmethod
    def audited(cls, label: str, verdict: "Verdict") -> "Curve":
        stencils = verdict.claim.stencils(as_typed, verdict.error or exactly(verdict.operator))
        lines = [cls.of(label, replace(stencil, order=verdict.order)) for stencil in stencils]
        if not lines:
            return cls(label, verdict.order, {}, ())
        sums = {stencil.order: line.terms for stencil, line in zip(stencils, lines, strict=True)}
        return replace(lines[0], sums=sums, error=lines[0].error if verdict.consistent else ())

    @property
    def terms(self) -> tuple[Term, ...]:
        return tuple(term for terms in self.sums.values() for term in terms)


def finite_differences(curve: Curve) -> list[Curve]:
    """The central difference to compare with: the simplest, unless `curve` is that itself."""
    if curve.order == 0:
        return []
    simplest = derive(theta=0, order=curve.order)
    if curve.error[:1] == simplest.error[:1]:
        return [Curve.of("extrapolated difference", derive(theta=0, order=curve.order, depth=1))]
    return [Curve.of("central difference", simplest)]
