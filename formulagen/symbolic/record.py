"""Stencils as JSON data. Exact numbers are strings in sympy's syntax.

Format 1 holds an explicit derivative at x in one variable, with no letters. Format 2 holds any
stencil: its offsets and derivatives are lists, with an entry for each variable.
"""

from collections.abc import Callable
from typing import Any

import sympy as sp

from ..runtime.errors import FormulagenError
from .choices import MAX_TERMS
from .numbers import DIGITS, components, factored, is_real, vector
from .operators import VARIABLES, Index, Operator, index_of
from .options import MAX_ORDER, THETA, whole_number
from .parser import CONSTANTS, parse
from .points import symbols_in
from .rounding import error_model
from .stencil import Stencil, is_plain, symbols_of
from .terms import ErrorTerm, Term

FORMAT = 1
GENERAL_FORMAT = 2
MAX_POWER = 5000  # of h, or of a derivative, in an error term


def to_record(stencil: Stencil) -> dict[str, Any]:
    symbols = symbols_of(stencil)
    general = not is_plain(stencil) or symbols not in ([], [THETA])

    def offset(value: sp.Expr) -> object:
        return [str(z) for z in components(value)] if general else str(value)

    def partial(index: Index, coefficient: sp.Expr) -> dict[str, Any]:
        derivative = list(components(index)) if general else index
        return {"derivative": derivative, "coefficient": str(coefficient)}

    record = {
        "format": GENERAL_FORMAT if general else FORMAT,
        "exact": stencil.exact,
        "order": stencil.order,
        "accuracy": stencil.accuracy,
        "evaluations": stencil.evaluations,
        "terms": [{"offset": offset(z), "part": p, "weight": str(w)} for z, p, w in stencil.terms],
        "error": [{"power": power, **partial(b, c)} for power, b, c in stencil.error],
    }
    if general:
        record |= {
            "variables": stencil.variables,
            "operator": [partial(*term) for term in stencil.operator.partials],
            "at": offset(stencil.at),
            "implicit": [{"offset": offset(z), "weight": str(w)} for z, _, w in stencil.implicit],
            "symbols": [symbol.name for symbol in symbols],
        }
    if THETA in symbols:
        singular = stencil.recipe.singular() if stencil.recipe else []
        return record | {"singular": [str(degrees) for degrees in singular]}
    return record if symbols else record | {"float64": _float64(stencil)}


def _float64(stencil: Stencil) -> dict[str, float]:
    model = error_model(stencil)
    step = model.best_step()
    figures = {
        "value_gain": model.value_gain,
        "slope_gain": model.slope_gain,
        "step": step,
        "error": model.total(step),
    }
    return {name: float(f"{min(float(value), 1e308):.3g}") for name, value in figures.items()}


def from_record(record: Any) -> Stencil:
    """The stencil as the record states it. Its claims are read, not checked."""
    if not isinstance(record, dict) or "terms" not in record:
        raise FormulagenError("This is not a stencil. Write one with derive --format json.")
    if record.get("format", FORMAT) not in (FORMAT, GENERAL_FORMAT):
        raise FormulagenError(
            f"The stencil has format {record['format']!r}, and this version reads formats "
            f"{FORMAT} and {GENERAL_FORMAT}. Upgrade formulagen."
        )
    try:
        stencil = _Reader(record).stencil()
    except KeyError as missing:
        raise FormulagenError(f"The stencil lacks the field {missing}. Add it.") from None
    except TypeError:
        raise FormulagenError("The stencil's terms and error must be lists of objects.") from None
    for term in stencil.terms:
        if term.part not in ("imag", "real", "complex"):
            raise FormulagenError(f"A term's part is imag, real or complex, not {term.part!r}.")
    return stencil


class _Reader:
    def __init__(self, record: dict[str, Any]) -> None:
        self.record, self.general = record, record.get("format") == GENERAL_FORMAT
        self.variables = 1
        if self.general:
            self.variables = whole_number("variables", record["variables"], 1, len(VARIABLES))

    def stencil(self) -> Stencil:
        record = self.record
        if not 0 < len(record["terms"]) <= MAX_TERMS:
            raise FormulagenError(f"A stencil must have from 1 to {MAX_TERMS} terms.")
        terms = tuple(self.term(given, given["part"]) for given in record["terms"])
        error = tuple(
            ErrorTerm(e["power"], self.index(e["derivative"]), self.weight(e["coefficient"]))
            for e in record.get("error", [])
        )
        order = whole_number("order", record["order"], 0 if self.general else 1, MAX_ORDER)
        if not self.general:
            return Stencil(order, terms, error)
        operator = Operator.of(
            {self.index(p["derivative"]): self.number(p["coefficient"]) for p in record["operator"]}
        )
        if operator.order != order:
            raise FormulagenError(
                f"The stencil's operator has order {operator.order}, not {order}. Change one."
            )
        at = self.offset(record.get("at", [0] * self.variables))
        implicit = tuple(self.term(given, "real") for given in record.get("implicit", []))
        if not all(map(is_real, [at, *(term.offset for term in implicit)])):
            raise FormulagenError("The stencil's at and implicit offsets must be real.")
        return Stencil(order, terms, error, operator=operator, at=at, implicit=implicit)

    def term(self, given: Any, part: Any) -> Term:
        return Term(self.offset(given["offset"]), part, self.weight(given["weight"]))

    def number(self, text: object) -> sp.Expr:
        letters = symbols_in(str(text)) if self.general else {}
        return parse(str(text), {**CONSTANTS, "theta": THETA, **letters})

    def weight(self, text: object) -> sp.Expr:
        exact = self.record.get("exact", True)
        return factored(self.number(text)) if exact else self.number(text).evalf(DIGITS)

    def offset(self, given: object) -> sp.Expr:
        return vector(self.entries(given, self.number)) if self.general else self.number(given)

    def index(self, given: object) -> Index:
        if not self.general:
            return given
        return index_of(
            self.entries(given, lambda n: whole_number("A derivative", n, 0, MAX_POWER))
        )

    def entries(self, given: object, read: Callable[[Any], Any]) -> list[Any]:
        if not isinstance(given, list) or len(given) != self.variables:
            raise FormulagenError(
                f"In format {GENERAL_FORMAT}, an offset or a derivative is a list with an entry "
                f"for each variable ({self.variables}), and {str(given)[:40]} is not."
            )
        return list(map(read, given))
