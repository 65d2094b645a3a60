"""The variables of a typed formula, as its arguments, indices and unit vectors tell them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import sympy as sp

from ..operators import MAX_MIXED_ORDER, VARIABLES
from ..parser import error_at
from .references import NABLA, PRIME, UNIT_VECTOR, GridIndex, Reference
from .text import SUBSCRIPT, WORDS, TrackedText

Counts = tuple[int, ...]  # how often each variable is differentiated

_USUAL = "xyzwrt"  # in the order that they take among indices
_LEADING = rf"\s*(?P<letter>[xyzwrstuvabcθ])(?P<label>{SUBSCRIPT})?(?![^\W\d]|\s*\*?\s*[hΔ(])"


@dataclass(frozen=True)
class Variables:
    """names: by position; x_p and x_1 go by their labels. vector: the letter of x in x + h e_p."""

    names: tuple[str, ...]
    spellings: tuple[str, ...]  # a pattern for each coordinate in an argument; "" if that is 0
    vector: bool = False

    def partials(self, reference: Reference, typed: str) -> dict[Counts, sp.Expr]:
        """The derivative that the reference takes. A power of ∇ makes it a sum."""
        size, named = len(self.names), [name for name in reference.variables if name != NABLA]
        halves = 0 if self.vector and named else len(reference.variables) - len(named)
        if halves % 2 and size > 1:
            problem = "A gradient is not supported. Audit one of its entries, such as df/dx."
            raise error_at(typed, reference.place, problem)
        if size > 1 and halves > 2 * MAX_MIXED_ORDER:
            problem = f"This power of ∇ is too high; the limit is {2 * MAX_MIXED_ORDER}."
            raise error_at(typed, reference.place, problem)
        axes = [self.axis(name, reference, typed) for name in named]
        if size == 1:
            return {(len(axes) + halves,): sp.S.One}
        space = [axis for axis, name in enumerate(self.names) if name != "t"]
        found: dict[Counts, sp.Expr] = {}
        for pairs in product(space, repeat=halves // 2):
            counts = tuple(map([*axes, *pairs, *pairs].count, range(size)))
            found[counts] = found.get(counts, sp.S.Zero) + 1
        return found

    def axis(self, name: str, reference: Reference, typed: str) -> int:
        if name in self.names:
            return self.names.index(name)
        if len(self.names) == 1 and name not in _USUAL:  # a prime, or the label of dx_i
            return 0
        if name in VARIABLES[: len(self.names)] and not set(self.names) & set(_USUAL):
            return VARIABLES.index(name)  # as in f_x(a, b)
        problem = f"{name} is not a variable here: the values of f are in {', '.join(self.names)}."
        if name == PRIME:
            problem = "In several variables, write a derivative as in u_x or d^2u/dxdy."
        raise error_at(typed, reference.place, problem)


def variables_of(references: Sequence[Reference], text: TrackedText) -> Variables:
    calls = [reference for reference in references if reference.arguments]
    differentiated = {name for r in references for name in r.variables} - {PRIME, NABLA}
    labels = {"".join(label) for label in re.findall(UNIT_VECTOR, text.plain)}
    for reference in references if labels else ():
        if reference.variables and not any(index.shift for index in reference.indices):
            reference.indices.clear()  # the k of df_k/dx_j names a component
    levelled = [r for r in references if r.level]
    for reference in references if levelled else ():
        alike = 0 < len(reference.indices) == len(levelled[0].indices)
        if reference.variables and alike and not reference.level:  # du/dx|_i is at the level n
            reference.level = GridIndex("", sp.S.Zero)
    located = [r for r in references if r.arguments or grid_indices(r)]
    _check_alike(located, text)
    size = len(located[0].arguments or grid_indices(located[0])) if located else 1
    if labels:
        if odd := [r for r in located if len(r.arguments) != 1]:
            problem = "With unit vectors, f takes one argument, as in f(x + h e_p + h e_q)."
            raise error_at(text.typed, odd[0].place, problem)
        letter, _ = _coordinate([call.arguments[0] for call in calls])
        found = Variables(tuple(sorted(labels | differentiated)), (letter,), vector=True)
    elif calls:
        found = _from_arguments(calls, text)
    else:
        timed = any(reference.level for reference in references)
        steps = set(re.findall(r"(?:[Δδdh]|[hΔ]_\{?)([xyzrt])", re.sub(WORDS, " ", text.plain)))
        named = (differentiated | (set() if size == 1 and differentiated else steps)) - {
            "t" * timed
        }
        names = _filled(named, size - timed) + ["t"] * timed
        found = Variables(tuple(names), tuple(n if n in _USUAL else "x" for n in names))
    if len(found.names) > len(VARIABLES):
        raise text.error(0, f"The limit is {len(VARIABLES)} variables.")
    return found


def grid_indices(reference: Reference) -> list[GridIndex]:
    """Its indices, and then its time level. With arguments, an index only names a component."""
    return [] if reference.arguments else [*reference.indices, *filter(None, [reference.level])]


def in_usual_order(references: Sequence[Reference]) -> list[str]:
    """Put indices such as those of u[j][i] in the order i, j, k, and return a note if so."""
    orders = {"".join(index.letter for index in r.indices) for r in references if r.indices}
    if len(orders) != 1 or (letters := orders.pop()) not in ("ji", "kji"):
        return []
    for reference in references:
        reference.indices.reverse()
    pairs = zip(letters[::-1], VARIABLES, strict=False)
    return [", ".join(f"{index} is taken to run along {name}" for index, name in pairs)]


def _check_alike(located: Sequence[Reference], text: TrackedText) -> None:
    """Each point has the same number of coordinates, and each index counts from the same letter."""
    origins: dict[int, str] = {}
    calls = [r for r in located if r.arguments and not r.variables]
    for reference in located:
        indices, problem = grid_indices(reference), ""
        if len({len(r.arguments or grid_indices(r)) for r in (located[0], reference)}) > 1:
            problem = "This has another number of arguments or indices than the first value of f."
        if reference.arguments and (reference.level or any(i.shift for i in reference.indices)):
            problem = "Give this point by its indices or by its arguments, not by both."
        if reference in calls and reference.indices != calls[0].indices:
            problem = "This is another component of f than the first. Audit one at a time."
        for axis, (letter, shift) in enumerate(indices):
            if (letter or shift) and origins.setdefault(axis, letter) != letter:
                problem = (
                    f"This index counts from {letter or 0}, and an earlier one from "
                    f"{origins[axis] or 0}, so their distance is unknown. Use one letter."
                )
        if problem:
            raise error_at(text.typed, reference.place, problem)


def _coordinate(arguments: Sequence[str]) -> tuple[str, str]:
    """The letter and label of the variable in these arguments; none if they are about 0."""
    for argument in arguments:
        if leading := re.match(_LEADING, argument):
            return leading["letter"], (leading["label"] or "").strip("_{}")
    anywhere = re.search(r"(?<![Δδd_])[xyzt]", re.sub(WORDS, " ", " ".join(arguments)))
    return anywhere[0] if anywhere else "", ""


def _from_arguments(calls: Sequence[Reference], text: TrackedText) -> Variables:
    columns = zip(*(call.arguments for call in calls), strict=True)
    letters, labels = zip(*map(_coordinate, columns), strict=True)
    if len(letters) > 1 and len(set(letters)) == 1 and len(set(labels) - {""}) == len(labels):
        spellings = (rf"{letters[0]}_\{{?{re.escape(label)}(?:(?<=\{{.)\}})?" for label in labels)
        return Variables(labels, tuple(spellings))
    names = [
        letter or usual for letter, usual in zip(letters, VARIABLES * len(letters), strict=False)
    ]
    if len(set(names)) < len(names):
        problem = "Each argument needs a variable of its own, as in f(x + h, y - h)."
        raise error_at(text.typed, calls[0].place, problem)
    return Variables(tuple(names), letters)


def _filled(named: set[str], size: int) -> list[str]:
    """The variables of `size` indices: those that the formula names, and the first usual ones."""
    if named and all(name.isdigit() for name in named) and size > 1:  # as in dx_1 dx_2
        return [str(axis + 1) for axis in range(size)]
    names = sorted(named & set(_USUAL), key=_USUAL.index)[:size]
    names += [name for name in _USUAL if name not in names][: size - len(names)]
    return sorted(names, key=_USUAL.index)
