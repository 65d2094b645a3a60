"""Stencils as straight-line code in no particular language: the one lowering that printers spell.

Terms are grouped as the report groups them. Numbers stay exact, in terms of named constants, unless
the exact form is too long to recognise or loses digits in float64; then they are decimals.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import sympy as sp

from ..report.grouping import group_terms, named_offsets
from ..report.notation import number
from ..runtime.errors import FormulagenError
from ..symbolic.numbers import (
    DIGITS,
    cartesian,
    components,
    evaluate,
    fingerprint,
    is_real,
    origin,
    precision,
    unit,
)
from ..symbolic.stencil import Stencil
from ..symbolic.terms import Term, evaluated_at
from .lowering import fits_float64

_MP = precision(DIGITS)
_LONGEST = 40  # characters of an exact number that a reader can still recognise
_CANCELLATION = 8  # the most that an exact form may magnify the rounding of its constants
_GROUP = 4  # samples under one weight, so that a term fits on a line


class Constant(NamedTuple):
    value: sp.Expr  # a decimal, the square root of an integer, or a sum over earlier constants
    meaning: str  # as the report writes it, or nothing where the value says it


class Difference(NamedTuple):
    """weight * part(the sum of sign * sample), each sample less `base` if there is one."""

    weight: sp.Expr
    part: str | None  # "real", "imag", or None for the value as it is
    samples: tuple[tuple[int, int], ...]  # (sign, index)
    base: int | None


class Formula(NamedTuple):
    """factor * sum(differences) / h**order"""

    stencil: Stencil
    samples: tuple[int, ...]  # the indices that it needs; in one variable, in the order of `lower`
    differences: tuple[Difference, ...]
    factor: sp.Expr

    @property
    def numbers(self) -> list[sp.Expr]:
        return [self.factor, *(difference.weight for difference in self.differences)]


class Sample(NamedTuple):
    """The value of f at x + offset * h."""

    offset: tuple[sp.Expr, ...]  # for each variable, in terms of the constants
    exact: sp.Expr  # as the stencil has it
    shown: sp.Expr  # as the report has it


class StraightLine:
    """Formulas that share numbered samples and named constants. Sample 0 is f(x)."""

    def __init__(self, stencils: Sequence[Stencil]) -> None:
        terms = [term for stencil in stencils for term in stencil.terms]
        self.whole = terms[0].part == "complex"
        self.off_axis = not all(is_real(term.offset) for term in terms)
        self.constants: dict[sp.Symbol, Constant] = {}
        self._symbols: dict[sp.Expr, sp.Symbol] = {}
        centre = origin(stencils[0].variables)
        self.samples = [Sample(components(centre), centre, centre)]
        self._indices = {fingerprint(centre): 0}
        self.formulas = [self._formula(stencil) for stencil in stencils]

    @property
    def is_complex(self) -> bool:
        """Whether f takes and returns complex numbers."""
        return self.whole or self.off_axis

    @property
    def offsets(self) -> list[sp.Expr]:
        return [z for sample in self.samples for z in sample.offset]

    @property
    def numbers(self) -> list[sp.Expr]:
        return [*self.offsets, *(number for f in self.formulas for number in f.numbers)]

    @property
    def has_imaginary_unit(self) -> bool:
        return self.off_axis or any(number.has(sp.I) for number in self.numbers)

    def _formula(self, stencil: Stencil) -> Formula:
        grouped, names = group_terms(stencil), named_offsets(stencil)[1]
        found = {}  # by the report's offset and part: the sample, and -1 if it is the conjugate
        terms = list(stencil.terms)
        if stencil.variables > 1:  # number the samples as the report lists them
            listed = [z for group in grouped.groups for _, z in group.members]
            places = {z: place for place, z in enumerate(listed)}
            terms.sort(key=lambda term: places[names.get(term.offset, term.offset)])
        for term in terms:
            shown = names.get(term.offset, term.offset)
            index = self._sample(term, shown, grouped.angle)
            conjugate = fingerprint(self.samples[index].exact) != fingerprint(term.offset)
            found[shown, term.part == "imag"] = index, -1 if conjugate else 1
        samples = sorted(dict.fromkeys(index for index, _ in found.values()), key=bool)
        # The weights of real parts sum to zero. Differences from one value keep that exact.
        real = sorted((index for (_, imag), (index, _) in found.items() if not imag), key=bool)
        base = real[0] if real and stencil.order else None

        differences = []
        for weight, part, members in grouped.groups:
            imag = part == "imag"
            signed = [
                (sign * (found[z, imag][1] if imag else 1), found[z, imag][0])
                for sign, z in members
            ]
            taken = part or ("real" if self.off_axis and not self.whole else None)
            for few in (signed[k : k + _GROUP] for k in range(0, len(signed), _GROUP)):
                less = None if imag or not sum(sign for sign, _ in few) else base
                if rest := tuple(member for member in few if member[1] != less):
                    differences.append(Difference(self._number(weight), taken, rest, less))
        factor = self._number(grouped.numerator) / self._number(grouped.denominator)
        return Formula(stencil, tuple(samples), tuple(differences), factor)

    def _sample(self, term: Term, shown: sp.Expr, angle: sp.Expr | None) -> int:
        key = fingerprint(evaluated_at(term))
        if key not in self._indices:
            self._indices[key] = len(self.samples)
            offset = tuple(self._offset(z, angle) for z in components(shown))
            self.samples.append(Sample(offset, term.offset, shown))
        return self._indices[key]

    def _offset(self, shown: sp.Expr, angle: sp.Expr | None) -> sp.Expr:
        """A multiple of a power of the report's w, or any number."""
        if not shown.free_symbols:
            real, imaginary = (self._named(self._number(part)) for part in cartesian(shown))
            return real + imaginary * sp.I
        assert angle is not None
        radius, direction = shown.as_coeff_Mul()
        letter, power = direction.as_base_exp()
        symbol = sp.Symbol(f"{letter.name.upper()}{power if power != 1 else ''}")
        if symbol not in self.constants:
            meaning = number(sp.exp(sp.I * angle * power, evaluate=False)).plain
            self.constants[symbol] = Constant(self._offset(unit(angle * power), None), meaning)
        return self._named(self._number(radius)) * symbol

    def _number(self, exact: sp.Expr) -> sp.Expr:
        value = evaluate(exact, _MP)
        if not fits_float64(value):
            raise FormulagenError(
                "A weight or an offset is beyond the range of float64. "
                "Use points nearer to 1 in size, a smaller ratio or a lower depth."
            )
        if len(str(exact)) <= _LONGEST and _size(exact) <= _CANCELLATION * abs(value):
            return self._in_constants(exact)
        return _decimal(value.real) + _decimal(value.imag) * sp.I

    def _in_constants(self, exact: sp.Expr) -> sp.Expr:
        if exact.is_Number or exact is sp.I:
            return exact
        if exact.is_Add or exact.is_Mul or (exact.is_Pow and exact.exp.is_Integer):
            return exact.func(*map(self._in_constants, exact.args))
        if cartesian(exact)[1] != 0:
            real, imaginary = map(self._number, cartesian(exact))
            return real + imaginary * sp.I
        return self._constant(exact)

    def _named(self, value: sp.Expr) -> sp.Expr:
        """An offset's decimal gets a name, since every formula repeats it."""
        return self._constant(value) if value.is_Float else value

    def _constant(self, exact: sp.Expr) -> sp.Symbol:
        if exact not in self._symbols:
            symbol = sp.Symbol(_name(exact) or f"C{len(self.constants) + 1}")
            self._symbols[exact] = symbol
            self.constants[symbol] = (
                Constant(exact, "")
                if exact.is_Float or is_square_root(exact)
                else Constant(_decimal(evaluate(exact, _MP).real), number(exact).plain)
            )
        return self._symbols[exact]


def is_square_root(value: sp.Expr) -> bool:
    return bool(value.is_Pow and value.exp == sp.S.Half and value.base.is_Integer)


def _name(exact: sp.Expr) -> str | None:
    """SQRT3, PI, or SIN20 for the sine of 20 degrees."""
    if is_square_root(exact):
        return f"SQRT{exact.base}"
    if isinstance(exact, sp.sin | sp.cos):
        degrees = exact.args[0] * 180 / sp.pi
        return f"{exact.func}{degrees}".upper() if degrees.is_Integer and degrees > 0 else None
    return str(exact).upper() if exact in (sp.pi, sp.E) else None


def _decimal(value: Any) -> sp.Expr:
    return sp.Float(value, DIGITS) if value else sp.S.Zero


def _size(exact: sp.Expr) -> Any:
    """What the number would come to if nothing in it cancelled, which bounds its round-off."""
    if exact.is_Add:
        return sum(map(_size, exact.args))
    if exact.is_Mul:
        return _MP.fprod(map(_size, exact.args))
    value = abs(evaluate(exact, _MP))
    if exact.is_Pow and exact.exp.is_Integer:
        return value * (_size(exact.base) / abs(evaluate(exact.base, _MP))) ** abs(int(exact.exp))
    return value
