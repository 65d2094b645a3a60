"""The steps of a typed formula, and the grid on which its indices count.

One step, whatever its name, is h. Several steps shrink together, each as a symbol times h. Every
name such as Δx, h_1 or x_{i+1} is rewritten as one letter, which `TypedGrid.names` gives a value.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from math import ceil, floor

import sympy as sp

from ..brackets import split, top_level
from ..operators import VARIABLES
from ..points import MAX_SYMBOLS, symbols_in
from .references import UNIT_VECTOR, Reference, parse_index
from .spelling import GREEK
from .text import SUBSCRIPT, WORDS, TrackedText
from .variables import Variables, grid_indices

H = sp.Symbol("h", positive=True)
COORDINATES = sp.symbols("x:4", real=True)
UNIT_VECTORS = sp.symbols("e:4", real=True)
SEPARATOR = r"(?:[,;]?\s*\b(?:where|with|and)\s|[,;])\s*"  # before a definition

PRIVATE_LETTER = "[\ua000-\ua48c]"  # Yi syllables: letters to the parser, but in no formula
_FIRST_LETTER = 0xA000
_INDEX = rf"(?:{SUBSCRIPT}|\^\{{[a-z][-+0-9/ ]*\}}|\^[a-z]|\[[^\[\]]*\]|[0-9](?![0-9.]))"
_NAME = rf"(?:[Δδd][xyzrt]|h[xyz](?![a-z])|[^\W\d_²³⁴-⁹])(?:{SUBSCRIPT}|_[-+]|\^\{{[-+]\}}|[0-9]+)?"
_STEP = r"(?P<stem>[Δδdh][xyzrt]|[hΔδεklτ])(?:[_^](?P<label>.+)|(?P<digit>[0-9]))?"
_SYNONYMS = {"h", "dx", "dt", "Δ", "Δx", "Δt", "δ", "δx", "ε"}  # in one variable
_SIDES = dict.fromkeys("+rRe", 0) | dict.fromkeys("-lLw", -1)  # the interval that h_+ measures
_GREEK_NAMES = {letter: name for name, letter in GREEK.items()}


def _key(name: str) -> str:
    return re.sub(r"[{}()\s]", "", name)


def _label(step: str) -> str:
    parts = re.fullmatch(_STEP, step)
    return (parts["label"] or parts["digit"] or "") if parts else ""


class TypedGrid:
    """text: the formula in single letters. notes: how it was understood, for the report."""

    def __init__(
        self, text: TrackedText, references: Sequence[Reference], variables: Variables
    ) -> None:
        self.references, self.variables = references, variables
        self.notes: list[str] = []
        self.letters: dict[str, str] = {}  # a name as typed -> the letter that stands for it
        self.nodes: dict[str, tuple[int, sp.Expr, sp.Expr | None]] = {}  # axis, shift, less this
        self.anchors: dict[str, sp.Expr] = {}  # a step -> where the interval it measures starts
        defined = re.findall(rf"{SEPARATOR}({_NAME}|\w+)\s*=", text.plain)
        words = sorted((name for name in defined if not re.fullmatch(_NAME, name)), key=len)
        self.skipped = "|".join([r"[0-9.][eE][-+]?[0-9]", *words[::-1], WORDS])
        self.defined = set(map(_key, defined))
        text = self._with_nodes(text)
        self.error = text.error
        self._find_names(text.plain)
        self.axis_steps = self._axis_steps()
        self.text = text.replaced(rf"{self.skipped}|(?P<name>{_NAME})", self._as_letter)

    def letter(self, name: str) -> str:
        return self.letters.setdefault(name, chr(_FIRST_LETTER + len(self.letters)))

    def _as_letter(self, match: re.Match[str]) -> str:
        name = _key(match["name"] or "")
        renamed = name in (*self.steps, *self.symbols) or name in self.defined - set(name)
        if self.variables.vector and (unit := re.fullmatch(UNIT_VECTOR, name)):
            return self.letter(f"e_{unit[2]}")
        return self.letter(name) if renamed else match[0]

    def _with_nodes(self, text: TrackedText) -> TrackedText:
        """Coordinates such as x or x_{i+1}, and the distances x_{i+1} - x_i, as letters."""

        def shift(index: str | None, place: int) -> sp.Expr:
            found = parse_index(re.sub(r"^[_^]?[{(\[](.*).$|^[_^]", r"\1", index or "0"))
            if not found:
                raise text.error(place, "Write a grid point as in x_{i+1}.")
            return sp.S.Zero if self.variables.vector else found.shift

        def node(axis: int, match: re.Match[str]) -> str:
            if not match["node"]:
                return match[0]
            own = shift(match["index"], match.start())
            other = shift(match["other"], match.start()) if match["other"] else None
            if match["step"]:
                if other is None or own - other != 1:
                    raise text.error(match.start("node"), "Define a step as in x_{i+1} - x_i.")
                self.anchors[_key(match["step"])] = other
                self.defined.discard(_key(match["step"]))
                return ""
            letter = self.letter(f"{axis} {own} {other}")
            self.nodes[letter] = axis, own, other
            return letter

        for axis, x in enumerate(self.variables.spellings):
            step = rf"{SEPARATOR}(?P<step>(?=[hΔ]){_NAME})\s*=\s*"
            less = rf"(?:\s*-\s*{x}(?P<other>{_INDEX})(?=\s*(?:[,;)}}\]]|and|$)))?"
            others = rf"{self.skipped}|[Δδd][xyzrt]|h[xyz](?![a-z])|{SUBSCRIPT}"
            own = rf"(?!{self.skipped})(?P<node>{x})(?P<index>{_INDEX})?(?(index){less})"
            text = text.replaced(rf"(?:{step})?{own}|{others}", partial(node, axis)) if x else text
        return text

    def _names_in(self, text: str) -> list[str]:
        return [_key(name) for name in re.findall(rf"{self.skipped}|({_NAME})", text) if name]

    def _find_names(self, text: str) -> None:
        """Sort the names into steps and symbols. What multiplies h in a point is no step."""
        in_points: set[str] = set()
        factors: set[str] = set()
        for argument in {a for reference in self.references for a in reference.arguments}:
            argument = self._with_nodes(TrackedText.of(argument)).plain
            in_points.update(self._names_in(argument))
            for term in split(argument, "+-"):
                outside = "".join(sign for _, sign in top_level(re.sub(r"[{}]", "", term)))
                if "h" in self._names_in(outside):
                    factors.update(set(self._names_in(term)) - {"h"})
        names = list(dict.fromkeys(self._names_in(text)))
        one_variable = len(self.variables.names) == 1
        self.steps = [
            name
            for name in names
            if (step := re.fullmatch(_STEP, name))
            and name not in factors
            and not (step["digit"] and f"{step['stem']}1" not in names)  # h2 is a pasted h²
            and not (one_variable and name in self.defined and name[0] in "klτ")
        ]
        self.steps.sort(key=lambda name: (name != "h", name))
        _, *definitions = re.split(rf"{SEPARATOR}\S+\s*=", text)
        free = in_points.union(*map(self._names_in, definitions)) - {
            *self.steps,
            *self.defined,
            "O",
        }
        self.symbols = {
            name: symbol
            for name in names
            if name in free and not re.fullmatch(UNIT_VECTOR, name)
            for spelled in ["".join(_GREEK_NAMES.get(sign, sign) for sign in name)]
            if (symbol := symbols_in(spelled).get(spelled)) is not None
        }

    def _shifts(self, axis: int) -> set[sp.Expr]:
        indexed = (grid_indices(reference) for reference in self.references)
        nodes = (shift for k, *shifts in self.nodes.values() if k == axis for shift in shifts)
        return {*(indices[axis].shift for indices in indexed if indices), *nodes} - {None, 0}

    def _axis_steps(self) -> dict[int, str | dict[int, str]]:
        """The step of each axis along which an index moves, or that of each of its intervals."""
        moving = [axis for axis in range(len(self.variables.names)) if self._shifts(axis)]
        if len(self.variables.names) == 1:
            distinct = {"h" if step in _SYNONYMS else step for step in self.steps}
            measured = any(other is not None for *_, other in self.nodes.values())
            if moving and (len(distinct) > 1 or (measured and not self.steps)):
                return {0: self._intervals()}
            self.steps = self.steps or ["h"]
            return dict.fromkeys(moving, self.steps[0])
        own = {axis: self._own_step(axis) for axis in range(len(self.variables.names))}
        spare = [step for step in self.steps if step not in own.values()]
        if moving and len(spare) > 1:
            raise self.error(
                0,
                f"Which axis has the step {spare[-1]}? Name the steps as in Δx and Δy, "
                "or give the points as in f(x + h_1, y - h_2).",
            )
        used = [step for axis in moving if (step := own[axis])]
        shared = spare or (used if len(self.steps) == 1 else [] if self.steps else ["h"])
        found: dict[int, str | dict[int, str]] = {}
        for axis in moving:
            step = own[axis] or next(iter(shared), f"Δ{self.variables.names[axis]}")
            if not own[axis] and step in used:
                self.notes.append(f"the step along {self.variables.names[axis]} is taken as {step}")
            self.steps += [step] * (step not in self.steps)
            found[axis] = step
        return found

    def _own_step(self, axis: int) -> str | None:
        """The step that is named after this axis, if the formula has one."""
        name = self.variables.names[axis]
        spellings = [f"{stem}{name}" for stem in ("Δ", "δ", "d", "h", "h_", "Δ_", "Δx_")]
        spellings += [f"{stem}{axis + 1}" for stem in ("h_", "h", "Δ_", "Δx_")]
        if name == "t":
            spellings += ["τ", "k"]
        elif "t" not in self.variables.names or axis == 0:
            spellings += [["h"], ["k"], ["l"], []][axis] if {"k", "τ", "Δt"} & {*self.steps} else []
        return next((step for step in spellings if step in self.steps), None)

    def _intervals(self) -> dict[int, str]:
        """On an unequal grid in one variable: k -> the step from index k to index k + 1."""
        shifts = {sp.S.Zero, *self._shifts(0)}
        if not any(index.letter or not index.shift for r in self.references for index in r.indices):
            shifts = self._shifts(0)  # the indices count from 1
        first, last = floor(min(shifts)), ceil(max(shifts))
        if last - first > MAX_SYMBOLS:
            raise self.error(0, f"An unequal grid is limited to {MAX_SYMBOLS} intervals.")
        if not self.steps:
            self.steps = [f"the interval from index {k} to {k + 1}" for k in range(first, last)]
            return dict(enumerate(self.steps, first))
        numbered = {
            step: index.shift for step in self.steps if (index := parse_index(_label(step)))
        }
        starts = {step: _SIDES[_label(step)] for step in self.steps if _label(step) in _SIDES}
        if numbered and not starts:
            known = [
                self.anchors[step] - numbered[step] for step in numbered if step in self.anchors
            ]
            lowest = min(numbered.values())
            guess = first - lowest if lowest.is_Integer else -sp.S.Half
            starts = {step: shift + next(iter(known), guess) for step, shift in numbered.items()}
        found = {int(start): step for step, start in (starts | self.anchors).items()}
        if not set(range(first, last)) <= set(found) or (
            set(self.steps) - self.defined - set(found.values())
        ):
            raise self.error(
                0,
                f"Which intervals of the grid do the steps {', '.join(self.steps)} measure? Define "
                "them as in h_1 = x_i - x_{i-1}, or give the points as in f(x - h_1).",
            )
        self.steps.sort(key=lambda step: min((k for k in found if found[k] == step), default=last))
        order = ", ".join(found[k] for k in range(first, last))
        self.notes.append(f"from left to right, the intervals of the grid are taken as {order}")
        return found

    def names(self) -> dict[str, sp.Expr]:
        """The value of each step and symbol that the formula does not define."""
        one_variable = len(self.variables.names) == 1
        steps = [step for step in self.steps if step not in self.defined]
        unit = [step for step in steps if step == "h" or (one_variable and step in _SYNONYMS)]
        others = [step for step in steps if step not in unit] if len(steps) > 1 else []
        if len(others) + len(self.symbols) > MAX_SYMBOLS:
            raise self.error(0, f"The limit is {MAX_SYMBOLS} letters and unequal steps.")
        if others and not unit and all(re.fullmatch(r"h_?[0-9]+", step) for step in others):
            factors = {step: sp.Symbol(f"h_{_label(step)}", positive=True) for step in others}
            self.notes.append(
                f"the steps {', '.join(others)} are in units of h, and shrink with it"
            )
        else:
            unused = (c for c in "abcdpqrsuvmn" if c not in {*self.symbols, *self.defined})
            factors = {step: sp.Symbol(next(unused), positive=True) for step in others}
            if factors:
                scaled = ", ".join(f"{step} = {factor} h" for step, factor in factors.items())
                self.notes.append(f"the steps are independent, and shrink together: {scaled}")
        if self.symbols:
            self.notes.append(f"{', '.join(self.symbols)} may be any positive number")
        values = {step: factors.get(step, 1) * H for step in steps} | self.symbols
        return {self.letter(name): value for name, value in values.items()}

    def coordinates(self, names: Mapping[str, sp.Expr]) -> Iterator[tuple[str, sp.Expr]]:
        """The value of each node and unit vector, once `names` holds every step."""
        for letter, (axis, shift, other) in self.nodes.items():
            start = -COORDINATES[axis] if other is None else self.position(axis, other, names)
            yield letter, self.position(axis, shift, names) - start
        for axis, label in enumerate(self.variables.names if self.variables.vector else ()):
            yield self.letter(f"e_{label}"), UNIT_VECTORS[axis]

    def position(self, axis: int, shift: sp.Expr, names: Mapping[str, sp.Expr]) -> sp.Expr:
        """How far an index lies from x. Between two nodes it is in proportion."""
        if shift == 0:
            return sp.S.Zero
        steps = self.axis_steps[axis]
        if isinstance(steps, str):
            return shift * names[self.letter(steps)]
        origin = min(max(0, min(steps)), max(steps) + 1)
        shares = {k: min(max(shift - k, 0), 1) - (k < origin) for k in steps}
        return sp.Add(*(share * names[self.letter(steps[k])] for k, share in shares.items()))

    def renaming(self, kept: Sequence[int]) -> list[str]:
        """A note on the variables that the report calls otherwise."""
        names = [self.variables.names[axis] for axis in kept]
        if len(self.variables.names) == 1 or names == list(VARIABLES[: len(names)]):
            return []
        typed = (name if name in "xyzwrstuvabc" else f"x_{name}" for name in names)
        return [
            ", ".join(
                f"{a} is called {b}" for a, b in zip(typed, VARIABLES, strict=False) if a != b
            )
        ]
