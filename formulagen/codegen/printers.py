"""How each language spells straight-line code. `Printer` is Python; the others say what differs."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import sympy as sp

from ..symbolic.numbers import precision
from .straightline import Difference, Formula, StraightLine, is_square_root

DIGITS = 40  # of a decimal in Python, all of which `verify` reads
_LARGEST_INTEGER = 2**31 - 1  # in C and Fortran
_MP = precision(DIGITS)


class Definition(NamedTuple):
    name: str
    value: str
    meaning: str
    is_complex: bool


class Printer:
    width = 84  # of a statement, without its indentation
    call = "f({})"
    parts = ("({}).real", "({}).imag")

    def __init__(self, code: StraightLine, name: str) -> None:
        self.code, self.name = code, name

    def symbol(self, symbol: sp.Expr) -> str:
        """A named constant, or the imaginary unit."""
        return "1j" if symbol is sp.I else str(symbol)

    def sample(self, index: int) -> str:
        """In a module's formula."""
        return f"f{index}"

    def decimal(self, value: sp.Expr) -> str:
        return str(_MP.nstr(_MP.mpf(value), DIGITS))

    def integer(self, value: int, real: bool) -> str:
        """`real` asks for a floating-point literal, where integers would divide as integers."""
        return str(value)

    def power(self, base: str, exponent: int) -> str:
        return f"{base}**{exponent}"

    def power_of_two(self, exponent: int) -> str:
        return f"2.0**{exponent}"

    def square_root(self, value: sp.Expr) -> str:
        return f"math.sqrt({value.base})"

    def part(self, part: str, inside: str) -> str:
        text = self.parts[part == "imag"].format(inside)
        return text.replace(f"({inside})", inside) if inside.isalnum() else text

    def definitions(self, numbers: Iterable[sp.Expr]) -> list[Definition]:
        """The constants that these numbers need, each after those in its own value."""
        constants = self.code.constants
        needed = set().union(*(number.free_symbols for number in numbers))
        needed = needed.union(*(constants[symbol].value.free_symbols for symbol in needed))
        return [
            Definition(
                self.symbol(symbol),
                self.square_root(value) if is_square_root(value) else self.number(value),
                meaning,
                value.has(sp.I),
            )
            for symbol, (value, meaning) in constants.items()
            if symbol in needed
        ]

    def number(self, value: sp.Expr) -> str:
        terms = sorted(value.as_ordered_terms(), key=lambda term: term.has(sp.I))
        return " ".join(_summands(self.product(term) for term in terms))

    def product(
        self, value: sp.Expr, times: Sequence[str] = (), over: Sequence[str] = ()
    ) -> tuple[bool, str]:
        """Whether value * times / over is negative, and its size."""
        negative = bool(value.could_extract_minus_sign())
        top, bottom = sp.fraction(-value if negative else value)
        real = bottom != 1 and not times and not any(f.is_Symbol for f in sp.Mul.make_args(top))
        above, below = [*self._factors(top, real), *times], [*self._factors(bottom, False), *over]
        text = " * ".join(above or [self.integer(1, real)])
        if below:
            text += f" / {below[0]}" if len(below) == 1 else f" / ({' * '.join(below)})"
        return negative, text

    def _factors(self, value: sp.Expr, real: bool) -> list[str]:
        factors = sorted(value.as_ordered_factors(), key=lambda factor: factor is sp.I)
        return [self._factor(factor, real) for factor in factors if factor != 1]

    def _factor(self, value: sp.Expr, real: bool) -> str:
        if value.is_Integer:
            return self.integer(int(value), real or abs(value) > _LARGEST_INTEGER)
        if value.is_Float:
            return self.decimal(value)
        if value.is_Pow:
            return self.power(self._factor(value.base, real), int(value.exp))
        return self.symbol(value) if value.is_Atom else f"({self.number(value)})"

    def calls(self, formula: Formula, variables: Sequence[str]) -> dict[int, str]:
        """The call of f for each sample."""
        offsets = {index: self.code.samples[index].offset for index in formula.samples}
        points = {k: ", ".join(map(self._shifted, variables, z)) for k, z in offsets.items()}
        return {k: self.call.format(point) for k, point in points.items()}

    def _shifted(self, variable: str, offset: sp.Expr) -> str:
        """Such as x - W * h / 2."""
        terms = [(False, variable), *([self.product(offset, ["h"])] if offset != 0 else [])]
        return " ".join(_summands(terms))

    def weighted_sum(
        self, formula: Formula, sample: Callable[[int], str] | None = None
    ) -> tuple[list[str], str]:
        """The successive values of a variable `total`, if one is needed, and then the result."""
        terms = [self._difference(d, sample or self.sample) for d in formula.differences]
        summands, order = _summands(terms), formula.stencil.order
        step = [self.power("h", order) if order > 1 else "h"] if order else []

        def result(total: str) -> str:
            return _summands([self.product(formula.factor, [total], step)])[0]

        alone = len(terms) == 1 and not terms[0][0]
        line = result(summands[0] if alone else f"({' '.join(summands)})")
        if len(f"return {line}") <= self.width:
            return [], line
        lines = summands[:1]
        for summand in summands[1:]:
            if len(f"total = {lines[-1]} {summand}") > self.width:
                lines.append("total")
            lines[-1] += f" {summand}"
        return lines, result("total")

    def _difference(self, difference: Difference, sample: Callable[[int], str]) -> tuple[bool, str]:
        weight, part, members, base = difference
        if members[0][0] < 0:
            weight, members = -weight, tuple((-sign, index) for sign, index in members)
        values = [sample(k) + ("" if base is None else f" - {sample(base)}") for _, k in members]
        if base is not None and len(values) > 1:
            values = [f"({value})" for value in values]
        inside = " ".join(_summands((m[0] < 0, v) for m, v in zip(members, values, strict=True)))
        if part:
            inside = self.part(part, inside)
        elif base is not None or len(values) > 1:
            inside = f"({inside})"
        return self.product(weight, [inside])


class _Compiled(Printer):
    """What the languages that hold nothing but doubles have in common."""

    width = 88

    def decimal(self, value: sp.Expr) -> str:
        return repr(float(value))

    def part(self, part: str, inside: str) -> str:
        return self.parts[part == "imag"].format(inside)


class C(_Compiled):
    call = "f({}, data)"
    parts = ("creal({})", "cimag({})")

    def symbol(self, symbol: sp.Expr) -> str:
        return f"{self.name.upper()}_{symbol}"

    def sample(self, index: int) -> str:
        return f"f[{index}]"

    def integer(self, value: int, real: bool) -> str:
        return f"{value}.0" if real else str(value)

    def power(self, base: str, exponent: int) -> str:
        return f"({base} * {base})" if exponent == 2 else f"pow({base}, {exponent})"

    def power_of_two(self, exponent: int) -> str:
        return f"0x1p{exponent}"

    def square_root(self, value: sp.Expr) -> str:
        """C allows no call in the initialiser of a table."""
        return f"{self.decimal(value)} /* {value} */"


class Fortran(_Compiled):
    parts = ("real({})", "aimag({})")

    def symbol(self, symbol: sp.Expr) -> str:
        return "imaginary" if symbol is sp.I else str(symbol).lower()

    def sample(self, index: int) -> str:
        return f"f({index})"

    def decimal(self, value: sp.Expr) -> str:
        return f"{float(value)!r}_dp"

    def integer(self, value: int, real: bool) -> str:
        return f"{value}.0_dp" if real else str(value)

    def power_of_two(self, exponent: int) -> str:
        return f"2.0_dp**({exponent})"

    def square_root(self, value: sp.Expr) -> str:
        return f"sqrt({value.base}.0_dp)"


class Matlab(_Compiled):
    parts = ("real({})", "imag({})")

    def symbol(self, symbol: sp.Expr) -> str:
        return "1i" if symbol is sp.I else str(symbol).lower()

    def sample(self, index: int) -> str:
        return f"f(:, {index + 1})"

    def power(self, base: str, exponent: int) -> str:
        return f"{base}^{exponent}"

    def power_of_two(self, exponent: int) -> str:
        return f"2^{exponent}"

    def square_root(self, value: sp.Expr) -> str:
        return str(value)


def _summands(terms: Iterable[tuple[bool, str]]) -> list[str]:
    """Each term of a sum with its sign, from its size and whether it is negative."""
    return [
        (("- " if negative else "+ ") if place else "-" * negative) + size
        for place, (negative, size) in enumerate(terms)
    ]
