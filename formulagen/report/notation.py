"""Numbers, formulas and error series, each spelled at once in plain text and in LaTeX."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import mpmath
import sympy as sp

from ..symbolic.numbers import components, factored, origin
from ..symbolic.operators import VARIABLES, Index, Operator, degree, letters
from ..symbolic.stencil import Stencil
from ..symbolic.terms import ErrorTerm, Part
from .document import BREAK, Equation, Math
from .grouping import Group, GroupedFormula, group_terms, unit_name

NOTHING = Math("", "")
THETA = Math("theta", r"\theta")
_WIDEST = 60  # characters of a numerator or a denominator; a 50-digit weight fits
_MAX_LETTERS = 10  # in the subscript of a partial; more are written as powers


def math(plain: str, latex: str, *parts: Math) -> Math:
    """Two patterns, with each %s filled by the matching spelling of a part."""
    return Math(plain % tuple(p.plain for p in parts), latex % tuple(p.latex for p in parts))


def joined(parts: Iterable[Math], gap: str = BREAK) -> Math:
    listed = [part for part in parts if part != NOTHING]
    return Math(gap.join(p.plain for p in listed), gap.join(p.latex for p in listed))


def unbroken(value: Math) -> Math:
    return Math(*(spelling.replace(BREAK, " ") for spelling in value))


def number(value: sp.Expr) -> Math:
    plain = re.sub(r"\bI\b", "i", str(value).replace("**", "^"))
    return Math(plain, _typeset(value))


def _typeset(value: sp.Expr) -> str:
    """LaTeX that may break between terms, and within a term that a line could not hold."""
    if value.is_Add:
        first, *rest = map(_typeset, value.as_ordered_terms())
        return BREAK.join([first, *(t if t.startswith("-") else f"+ {t}" for t in rest)])
    latex, (top, bottom) = str(sp.latex(value, full_prec=True)), sp.fraction(value)
    if max(len(str(top)), len(str(bottom))) <= _WIDEST:
        return latex
    if value.could_extract_minus_sign():
        return f"- {_typeset(-value)}"
    if bottom != 1:
        return f"{_enclosed(top, top.is_Add)}{BREAK}/ {_enclosed(bottom, not bottom.is_Atom)}"
    if value.is_Mul:
        return f"{BREAK}\\cdot ".join(_enclosed(f, f.is_Add) for f in value.as_ordered_factors())
    return re.sub(r"\d{10}(?=\d)", rf"\g<0>{BREAK}", latex) if value.is_Integer else latex


def _enclosed(value: sp.Expr, needed: bool) -> str:
    return f"({_typeset(value)})" if needed else _typeset(value)


def figure(value: Any, digits: int = 3) -> Math:
    """A measured or estimated number, to a few digits."""
    value = mpmath.mpmathify(value)
    plain = str(mpmath.nstr(value, digits, min_fixed=-4, max_fixed=max(digits, 4)))
    plain = re.sub(r"\.0(?![0-9])", "", plain).replace("j", "i")
    latex = re.sub(r"e\+?(-?[0-9]+)", r" \\times 10^{\1}", plain)
    return Math(plain, latex.removeprefix(r"1 \times "))


def _factor(value: sp.Expr) -> Math:
    """`value` as a leading factor: nothing for 1, and in brackets where it could be misread."""
    if value in (1, -1):
        return NOTHING if value == 1 else Math("-", "-")
    plain, latex = number(value)
    bare = not value.is_Add and sp.fraction(value)[1] == 1
    latex = rf"\Bigl({latex}\Bigr)" if BREAK in latex else latex
    gap = BREAK if len(plain) > _WIDEST / 2 else " "
    return Math(f"{plain} " if bare else f"({plain}) ", rf"{latex}\,{gap}")


def _signed(terms: Iterable[tuple[bool, Math]], gap: str = BREAK) -> Math:
    """A sum, from each term's size and whether it is negative."""
    pieces = []
    for place, (negative, size) in enumerate(terms):
        sign = ("- " if negative else "+ ") if place else ("-" if negative else "")
        pieces.append(math(f"{sign}%s", f"{sign}%s", size))
    return joined(pieces, gap)


def _split_sign(value: sp.Expr) -> tuple[bool, sp.Expr]:
    negative = bool(value.could_extract_minus_sign())
    return negative, factored(-value) if negative else value


def weighted_sum(terms: Iterable[tuple[sp.Expr, Math]]) -> Math:
    split = ((*_split_sign(weight), value) for weight, value in terms)
    return _signed(
        (negative, joined([_factor(size), value], "")) for negative, size, value in split
    )


def derivative(index: Index, at: str = "(x)") -> Math:
    """f''(x) in one variable. A partial, f_xy, needs no arguments."""
    if isinstance(index, tuple):
        if degree(index) <= _MAX_LETTERS:
            return Math(
                f"f_{letters(index)}".rstrip("_"), f"f_{{{letters(index)}}}".replace("_{}", "")
            )
        powers = [(name, n) for name, n in zip(VARIABLES, index, strict=False) if n]
        return Math(*(
            "f_{" + " ".join(name if n == 1 else pattern % (name, n) for name, n in powers) + "}"
            for pattern in ("%s^%d", "%s^{%d}")
        ))  # fmt: skip
    if index <= 3:
        return Math(*["f" + "'" * index + at] * 2)
    return Math(f"f^({index}){at}", f"f^{{({index})}}{at}")


def _derivative_at(index: Index, at: sp.Expr | None) -> Math:
    return derivative(index) if at is None else joined([derivative(index, ""), arguments(at)], "")


def applied(operator: Operator, at: sp.Expr | None = None) -> Math:
    """The operator applied to f, at x + at*h."""
    return weighted_sum((c, _derivative_at(b, at)) for b, c in operator.partials)


def step_power(power: int) -> Math:
    return {0: NOTHING, 1: Math("h", "h")}.get(power, Math(f"h^{power}", f"h^{{{power}}}"))


def big_o(power: int) -> Math:
    return math("O(%s)", "O(%s)", step_power(power))


def taylor_term(power: int, index: Index, at: sp.Expr | None = None) -> Math:
    """h**power times a derivative. Partials are many, so their place is left to be understood."""
    place = None if isinstance(index, tuple) else at
    return joined([step_power(power), _derivative_at(index, place)], " ")


def series(terms: Iterable[ErrorTerm], at: sp.Expr | None = None) -> Math:
    """A sum such as -h^2 f^(4)(x) / 12."""
    pieces = []
    for power, index, coefficient in terms:
        top, bottom = sp.fraction(coefficient)
        negative, top = _split_sign(top)
        term = taylor_term(power, index, at)
        under = "" if bottom == 1 else " / %s" if bottom.is_Atom else " / (%s)"
        plain = _factor(top).plain + term.plain + (under and under % number(bottom).plain)
        pieces.append((negative, Math(plain, _factor(factored(top / bottom)).latex + term.latex)))
    return _signed(pieces)


def error_series(terms: Iterable[ErrorTerm], at: sp.Expr | None = None) -> Math:
    return joined([series(terms, at), Math("+ ...", r"+ \cdots")])


def coordinate(variable: str, offset: sp.Expr) -> Math:
    """x + offset*h"""
    if offset == 0:
        return Math(variable, variable)
    negative, size = _split_sign(offset)
    top, bottom = (size, sp.S.One) if size.is_Add else sp.fraction(size)
    shift = _factor(top)
    if re.fullmatch(r"(\d+\*)?[wvi] |\d+ ", shift.plain):
        shift = Math(shift.plain.replace("*", "").rstrip(), shift.latex.removesuffix(r"\, ") + " ")
    under = NOTHING
    if bottom != 1:
        pattern = "/%s" if bottom.is_Integer else "/(%s)"
        under = math(pattern, pattern, number(bottom))
    pattern = f"{variable} {'-' if negative else '+'} %sh%s"
    return unbroken(math(pattern, pattern, shift, under))


def arguments(offset: sp.Expr) -> Math:
    return math("(%s)", "(%s)", joined(map(coordinate, VARIABLES, components(offset)), ", "))


def of_rates(function: str, rates: Sequence[int]) -> Math:
    """exp(x + 2y), for example."""
    terms = (f"{rate if rate != 1 else ''}{x}" for rate, x in zip(rates, VARIABLES, strict=False))
    text = f"{function}({' + '.join(terms)})"
    return Math(text, text if len(function) == 1 else f"\\{text}")


def value_of_f(offset: sp.Expr) -> Math:
    return math("f%s", "f%s", arguments(offset))


def part_of(part: Part | None, inside: Math, several: bool = False) -> Math:
    if part in ("imag", "real"):
        name = "Im" if part == "imag" else "Re"
        return math(f"{name}[%s]", rf"\mathrm{{{name}}}[%s]", inside)
    return math("[%s]", "[%s]", inside) if several else inside


def _group(group: Group, gap: str) -> Math:
    inside = _signed([(sign < 0, value_of_f(offset)) for sign, offset in group.members], gap)
    return part_of(group.part, inside, len(group.members) > 1)


def divisor(grouped: GroupedFormula) -> Math:
    return unbroken(joined([_factor(grouped.denominator), step_power(grouped.order)], ""))


def quotient(stencil: Stencil) -> tuple[Math, Math | None]:
    """The right side of the formula, and the definition of its w if it has one."""
    grouped = group_terms(stencil)
    gap = " " if stencil.variables == 1 else BREAK
    total = weighted_sum((group.coefficient, _group(group, gap)) for group in grouped.groups)
    top, bottom = unbroken(_factor(grouped.numerator)), divisor(grouped)
    if len(grouped.groups) > 1 and (top, bottom) != (NOTHING, NOTHING):
        total = math("(%s)", r"\Bigl(%s\Bigr)", total)
    plain, latex = joined([top, total], "")
    if bottom != NOTHING:
        several = grouped.denominator != 1 and (grouped.order or not grouped.denominator.is_Atom)
        plain += f"{BREAK}/ " + ("(%s)" if several else "%s") % bottom.plain.strip()
        if BREAK in latex:  # a fraction cannot be broken, so its long numerator follows it
            lead = top.latex + "1" * (top.latex in ("", "-"))
            latex = rf"\frac{{{lead}}}{{{bottom.latex}}}{BREAK}{total.latex}"
        else:
            latex = rf"\frac{{{latex}}}{{{bottom.latex}}}"
    if grouped.angle is None:
        return Math(plain, latex), None
    direction = number(sp.exp(sp.I * grouped.angle, evaluate=False))
    exponent = sp.latex(grouped.angle, mode="inline").strip("$")
    turn = f"i {exponent}" if exponent.startswith("\\") else f"i ({exponent})"
    w = unit_name(stencil.variables)
    return Math(plain, latex), Math(f"{w} = {direction.plain}", f"{w} = e^{{{turn}}}")


def left_side(stencil: Stencil) -> Math:
    operator = stencil.operator
    if not stencil.implicit:
        understood = stencil.order and stencil.at == origin(stencil.variables)
        return applied(operator, None if understood else stencil.at)
    bare = [coefficient for _, coefficient in operator.partials] == [1]
    terms = stencil.implicit
    return weighted_sum((w, part_of(None, applied(operator, z), not bare)) for z, _, w in terms)


def formula(stencil: Stencil) -> Equation:
    right, where = quotient(stencil)
    left = left_side(stencil)
    gap = BREAK if BREAK in left.plain else " "
    return Equation(math(f"%s{gap}~ %s", rf"%s{gap}\approx %s", left, right), where)
