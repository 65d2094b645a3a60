"""A typed formula, with the definitions and the statement of error that follow it, as a `Claim`."""

import re
from dataclasses import replace

import sympy as sp

from ..numbers import is_real
from ..options import THETA
from ..parser import CONSTANTS, Names
from .claim import Claim
from .decimals import Readings, made_exact
from .equation import Statement, claim_of
from .grid import COORDINATES, SEPARATOR, UNIT_VECTORS, H, TypedGrid
from .linear import FormulaParser, Meaning, NumberParser
from .references import REFERENCE, Reference, find_references
from .spelling import plain
from .text import SUBSCRIPT, WORDS, TrackedText
from .variables import grid_indices, in_usual_order, variables_of

_NUMBERS: Names = {**CONSTANTS, "theta": THETA, "θ": THETA}
_DEFINITION = re.compile(rf"{SEPARATOR}([^\W\d]\w*)\s*=")
_DECORATED = rf"(?:{SUBSCRIPT}|[_^][-+]|\^\{{[^{{}}]*\}}|\^?\w)*+"
# A side that only names the formula, such as D(h), δ_x u_i or N_2(h).
_NAME = rf"(?:^|(?<==))\s*[DδLNJ]{_DECORATED}\s*(?:[a-zφψ](?:{SUBSCRIPT})?)?\s*(?:\([^()=]*\))?\s*="
_ERROR = rf"(?:[ERTτeε]|[Ee]rr(?:or)?|L?TE)(?:{SUBSCRIPT})?\s*(?:\([^()=]*\))?\s*"
# A stated error is read as the definition of one of these letters, which no formula uses.
_SIGNED, _UNSIGNED = "\ua48b", "\ua48c"
_STATED = (_SIGNED, _UNSIGNED)
_HOLDS_F_OR_O = r"(?=[^,;=]*(?:'|\^\{?\(|O\s*\(|_\{?[xyzt]|\{\s*d|/d))"
_CLAUSES = [
    (_NAME, ""),
    (r"[,;]?\s*(?:formula\s*-\s*true|right\s*-\s*left)\s*=", f", {_SIGNED} ="),
    (rf"{SEPARATOR}{_ERROR}[=:]{_HOLDS_F_OR_O}", f", {_UNSIGNED} ="),
    (rf"{SEPARATOR}(?:an )?(?:truncation )?error (?:of )?{_HOLDS_F_OR_O}", f", {_UNSIGNED} ="),
    (rf"[-+]\s*{_ERROR}(?=, {_UNSIGNED})", ""),  # as in ... + E, E = ...
    (rf"[-+]\s*E(?:{SUBSCRIPT}|(?=\(h\)))(?:\(h\))?\s*$", ""),  # an error that is only named
    (rf"({SEPARATOR}[^\s,=]+\s*=)\s*([^\s,=]+)\s*=", r"\1 \2, \2 ="),  # Δx = Δy = h
]


def typed_number(text: object, readings: Readings = None, names: Names = _NUMBERS) -> sp.Expr:
    """A number whose decimals keep their precision."""
    return NumberParser(TrackedText.of(str(text)), {**_NUMBERS, **names}, readings).whole()


def typed_claim(typed: str, readings: Readings, at: sp.Expr | None = None) -> Claim:
    """`at` says which point of a compact scheme's left side is the wanted one."""
    text = plain(typed)
    for pattern, replacement in _CLAUSES:
        text = text.replaced(pattern, replacement)
    text, references = find_references(text)
    reordered = in_usual_order(references)
    _refuse_other_units(text, references)
    grid = TypedGrid(text, references, variables_of(references, text))
    formula, definitions = _split_definitions(grid.text)
    names = {**_NUMBERS, **grid.names()}
    names |= _defined({n: v for n, v in definitions if n not in _STATED}, names, grid, readings)
    names |= grid.coordinates(names)
    meanings = [_meaning(reference, grid, names) for reference in references]
    stated = [
        Statement(FormulaParser(value, names, readings, meanings).sides()[-1], name == _SIGNED)
        for name, value in definitions
        if name in _STATED
    ]
    sides = FormulaParser(formula, names, readings, meanings).sides()
    claim = claim_of(sides, stated, grid, at)
    shown = " ".join("".join(c if c.isprintable() else " " for c in typed).split())
    notes = (*reordered, *grid.notes, *claim.notes, *_imaginary_unit(claim, formula, references))
    return replace(claim, typed=shown, notes=notes)


def _meaning(reference: Reference, grid: TypedGrid, names: Names) -> Meaning:
    variables = grid.variables
    partials = variables.partials(reference, grid.text.typed)
    if reference.arguments:
        spelled = zip(COORDINATES, variables.spellings, strict=False)
        origins = [x if spelling else sp.S.Zero for x, spelling in spelled]
        units = UNIT_VECTORS[: len(variables.names)] if variables.vector else ()
        return Meaning(partials, None, origins, units)
    indices = [] if reference.somewhere else grid_indices(reference)
    point = tuple(grid.position(axis, index.shift, names) for axis, index in enumerate(indices))
    return Meaning(partials, point or None)


def _split_definitions(text: TrackedText) -> tuple[TrackedText, list[tuple[str, TrackedText]]]:
    """The formula itself, and what follows it as in "where w = exp(i*pi/3)"."""
    matches = list(_DEFINITION.finditer(text.plain))
    starts = [*(match.start() for match in matches), len(text.plain)]
    values = [(m[1], text[m.end() : end]) for m, end in zip(matches, starts[1:], strict=True)]
    return text[: starts[0]], values


def _defined(
    waiting: dict[str, TrackedText], known: Names, grid: TypedGrid, readings: Readings
) -> Names:
    """The value of each definition. One that mentions another is read after it."""
    names: dict[str, sp.Expr] = {}
    steps = {grid.letter(step): step for step in grid.steps}

    def mentions(name: str) -> int:
        value = re.sub(WORDS, lambda word: word[0] * (word[0] in waiting), waiting[name].plain)
        return sum(other in value for other in waiting)

    while waiting:
        name = min(waiting, key=mentions)
        value = waiting.pop(name)
        if REFERENCE in value.plain:
            raise value.error(0, "A definition may not hold f. Audit one formula at a time.")
        if name in steps and re.fullmatch(r"[-+0-9.e^{}()/*\s]*", value.plain):
            raise value.error(
                0, f"Leave {steps[name]} a symbol: the audit holds for every value of it."
            )
        names[name] = FormulaParser(value, {**known, **names}, readings).whole()
        if name == "θ":
            if not names[name].has(sp.pi):
                raise value.error(0, "Give the angle with its unit, as in 60° or pi/3.")
            names[name] = made_exact(names[name], readings)
        elif name in grid.nodes or (name in steps and not names[name].has(H)):
            raise value.error(0, "Leave x and h symbols: the audit holds for every value of them.")
    return names


def _refuse_other_units(text: TrackedText, references: list[Reference]) -> None:
    """Numbers with a second imaginary unit would otherwise pass for complex ones."""
    problem = (
        "Bicomplex and multicomplex steps are not supported: i and j both mean the one imaginary "
        "unit here. If they count grid points, write them as indices, as in u_{i+1,j}."
    )
    text.refuse(r"(?<![A-Za-z_{])(?:i|Im|Re)(?:_\{?[1-9]|1(?![0-9./]))", problem)
    text.refuse(r"h(?:_\{?\w\}?)?\s*\*?\s*ε_|Du(?:al)?\s*[(\[]", "Dual numbers are not supported.")
    arguments = " ".join(argument for r in references for argument in r.arguments)
    letters = re.sub(rf"{WORDS}|{SUBSCRIPT}|\[[^\[\]]*\]", " ", arguments)
    if not re.search(r"[0-9]i", letters):
        letters = re.sub(r"[0-9]j(?![\w\s])", " ", letters)  # Python's 1j
    if "j" in letters and re.search("[iI]", letters):
        culprit = next(r for r in references if any("j" in a for a in r.arguments))
        raise TrackedText.of(text.typed).error(culprit.place, problem)


def _imaginary_unit(claim: Claim, formula: TrackedText, references: list[Reference]) -> list[str]:
    """Refuse an index that would be read as the imaginary unit, and note one that may be."""
    if all(is_real(term.offset) for term in claim.terms):
        for letter in {i.letter for r in references for i in r.indices} & set(CONSTANTS):
            for found in re.finditer(rf"{WORDS}|({letter})", formula.plain):
                if found[1]:
                    raise formula.error(
                        found.start(),
                        f"{letter} is a grid index here, so it cannot be the imaginary unit too. "
                        "Weights that vary along the grid are not supported.",
                    )
    elif any(term.part == "complex" for term in claim.terms):
        return ["i is taken as the imaginary unit, not as an index"]
    return []
