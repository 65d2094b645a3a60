"""The parser of formulas: sums of weights, powers of h and values of f, and nothing else."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, NoReturn

import sympy as sp

from ...runtime.errors import FormulagenError
from ..numbers import cartesian
from ..options import MAX_ACCURACY
from ..parser import FUNCTIONS, Functions, Names, Parser, Token
from .claim import checked_offset
from .decimals import Readings, as_typed, literal, made_exact
from .grid import COORDINATES, PRIVATE_LETTER, UNIT_VECTORS, H
from .references import REFERENCE
from .text import TrackedText
from .variables import Counts

Point = tuple[sp.Expr, ...]  # its offset along each axis, in units of h

_PARTS = {
    **dict.fromkeys(["Im", "im", "imag", "Imag"], "imag"),
    **dict.fromkeys(["Re", "re", "real", "Real"], "real"),
    **dict.fromkeys(["conj", "bar", "overline"], "conjugate"),
}
_BRACKETS = ("(", "[", "{")
_NOT_LINEAR = "The formula is not linear in f: values of f may only be scaled and added."
_NOT_A_POINT = "f must be taken at x plus a multiple of h, as in f(x + 2h)."
_MAX_POWER = MAX_ACCURACY  # of h
_MAX_MIXED_POWERS = 8  # of h in one product, whose expansion grows with them
_MAX_RUN = 8  # letters that are tried as a product of names, in every way


class Quantity(NamedTuple):
    """A part of f(x + at*h), a "derivative" there, or the "O" of a remainder.

    A derivative at no stated point, or at one such as ξ, has `at` None.
    """

    kind: str
    at: Point | None
    derivative: Counts = ()


class Meaning(NamedTuple):
    """What a reference stands for."""

    partials: Mapping[Counts, sp.Expr]
    point: Point | None  # unless its arguments give it
    origins: Sequence[sp.Expr] = ()  # each argument less its origin is a multiple of h
    units: Sequence[sp.Expr] = ()  # the unit vectors, if its one argument is a vector


# (quantity, or None for a mere number; power of h) -> coefficient
Form = dict[tuple[Quantity | None, int], sp.Expr]


class NumberParser(Parser):
    """Decimals stay `Rounded` in sums, products and quotients, and are exact elsewhere."""

    def __init__(
        self, text: TrackedText, names: Names, readings: Readings, functions: Functions = FUNCTIONS
    ) -> None:
        self.source, self.readings = text, readings
        super().__init__(text.plain, names, functions)

    def fail(self, token: Token, problem: str) -> NoReturn:
        raise self.source.error(token.place, problem) from None

    def whole(self) -> sp.Expr:
        value = self.sum()
        self.finish()
        return value

    def split(self, token: Token) -> list[Token]:
        """Also split names that are printed without spaces, such as `iπh`, `hf` or `Imf`."""
        word, known = token.text, [*self.names, *self.functions]
        if token.kind != "name" or word in known or len(word) > _MAX_RUN:
            return [token]
        for first in [*self.names, *(name for name in _PARTS if name in self.functions)]:
            if word.startswith(first):
                rest = self.split(Token("name", word[len(first) :], token.place + len(first)))
                if all(piece.text in known and piece.text != first for piece in rest):
                    if self.source.plain.endswith(("^", "**"), 0, token.place):
                        self.fail(token, "Where does this exponent end? Put it in brackets.")
                    return [token._replace(text=first), *rest]
        return [token]

    def number(self, token: Token) -> sp.Expr:
        return literal(token.text, super().number(token), self.readings)

    def raised(self, base: sp.Expr, exponent: sp.Expr, token: Token) -> sp.Expr:
        if exponent == -1:
            super().raised(as_typed(base), exponent, token)  # refuses a hidden zero
            return super().raised(base, exponent, token)
        base, exponent = (made_exact(value, self.readings) for value in (base, exponent))
        return super().raised(base, exponent, token)

    def sums(self) -> list[sp.Expr]:
        """The arguments of a function."""
        token = self.next
        return [self.checked(made_exact(value, self.readings), token) for value in super().sums()]


class FormulaParser(NumberParser):
    """Checks after every operation that the formula is still linear, so errors have a place."""

    def __init__(
        self, text: TrackedText, names: Names, readings: Readings, meanings: Sequence[Meaning] = ()
    ) -> None:
        self.special: dict[str, Callable[[Token], sp.Expr]] = {
            **dict.fromkeys(_PARTS, self.part_of),
            "O": self.remainder,
            "frac": self.fraction,
            "binom": self.binomial,
        }
        listed = dict.fromkeys(self.special, sp.Id)  # `call` never reaches sp.Id
        super().__init__(text, names, readings, {**listed, **FUNCTIONS})
        self.meanings = meanings
        self.symbols: dict[Quantity, sp.Expr] = {}
        self.quantities: dict[sp.Expr, Quantity] = {}
        self.forms: dict[sp.Expr, Form] = {}
        self.within_f = False

    def sides(self) -> list[Form]:
        """The formula, or the sides of its equation."""
        sides = [self.side()]
        while self.next.text == "=":
            self.take()
            sides.append(self.side())
        self.finish()
        return sides

    def side(self) -> Form:
        start = self.next
        form = self.form(self.sum(), start)
        if any(quantity is None for quantity, _ in form):
            if self.next.text != "=":
                self.finish()  # a stray sign is the likelier fault
            self.fail(start, "The formula must be made of values of f, such as f(x + h).")
        points = [q.at for q in self.symbols if q.kind != "derivative"]  # in the order typed
        points += [q.at for q in self.symbols]
        typed: dict[Quantity | None, int] = {q: points.index(q.at) for q in self.symbols}
        return dict(sorted(form.items(), key=lambda item: typed[item[0][0]]))

    def symbol(self, kind: str, at: Point | None, derivative: Counts = ()) -> sp.Expr:
        quantity = Quantity(kind, at, derivative)
        symbol = self.symbols.setdefault(quantity, sp.Symbol(f"{kind} {len(self.symbols)}"))
        self.quantities[symbol] = quantity
        return symbol

    def holds_f(self, value: sp.Expr) -> bool:
        return not value.free_symbols.isdisjoint(self.quantities)

    def factor_follows(self) -> bool:
        return super().factor_follows() or self.next.text == REFERENCE

    def unknown(self, token: Token) -> NoReturn:
        name = re.sub(PRIVATE_LETTER, "", token.text)[:40]
        if name.startswith("_"):
            self.fail(token, "Only f and its derivatives may take this subscript.")
        if name.endswith("_") or self.tokens[self.index].text in ("(", "[", "'"):
            cure = "A second function, or a weight that varies along the grid, is not supported."
        else:
            cure = 'Define it after the formula, as in ", w = exp(i*pi/3)".'
        self.fail(token, f"Unknown name {name.rstrip('_')!r}. {cure}")

    def atom(self) -> sp.Expr:
        token = self.next
        if self.names.get(token.text, H).has(*COORDINATES, *UNIT_VECTORS) and not self.within_f:
            self.fail(token, "A variable may appear only inside f, as in f(x + h).")
        value = self.reference(self.take()) if token.text == REFERENCE else super().atom()
        if self.next.text == "." and self.tokens[self.index + 1].text in ("real", "imag"):
            self.take()
            return self.part(self.take().text, value, token)
        return value

    def call(self, token: Token) -> sp.Expr:
        return self.special.get(token.text, super().call)(token)

    def argument(self, token: Token) -> sp.Expr:
        """One argument, whose decimals keep their precision."""
        self.expect_bracket(token)
        return self.bracketed(self.sum)

    def fraction(self, token: Token) -> sp.Expr:
        top = self.argument(token)
        return self.checked(top * self.raised(self.argument(token), -sp.S.One, token), token)

    def binomial(self, token: Token) -> sp.Expr:
        if self.next.text == "{":
            numbers = [self.argument(token), self.argument(token)]
        else:
            numbers = self.arguments(token)
        n, k = numbers if len(numbers) == 2 else (H, H)
        if not (n.is_Integer and k.is_Integer and 0 <= n <= _MAX_POWER):
            self.fail(token, f"binom takes two whole numbers, up to {_MAX_POWER}.")
        return sp.binomial(n, k)

    def remainder(self, token: Token) -> sp.Expr:
        """O(h^2), O(Δx^2, Δy^2) or O(h)^2."""
        terms = [item for size in self.arguments(token) for item in self.form(size, token).items()]
        if not terms or any(quantity or not power for (quantity, power), _ in terms):
            self.fail(token, "O takes a power of h, as in O(h^2).")
        exponent = self.with_exponent(H).as_coeff_exponent(H)[1]
        sizes = {
            self.raised(ratio.as_coeff_Mul()[1] * H**power, exponent, token)
            for (_, power), ratios in terms
            for ratio in sp.Add.make_args(ratios)
        }
        return sp.Add(*sizes) * self.symbol(
            "O", (sp.Integer(token.place),)
        )  # so that no two cancel

    def reference(self, token: Token) -> sp.Expr:
        if self.within_f:
            self.fail(token, _NOT_LINEAR)
        partials, point, origins, units = self.meanings[int(self.argument(token))]
        if origins:
            self.within_f = True
            arguments = self.arguments(token)
            self.within_f = False
            if len(arguments) != len(origins):
                self.fail(token, _NOT_A_POINT)
            point = tuple(a - origin for a, origin in zip(arguments, origins, strict=True))
        offsets = point and self.offsets(point, units, token)
        return sp.Add(*(
            weight * self.symbol("derivative", offsets, counts)
            if any(counts)
            else self.symbol("complex", offsets)
            for counts, weight in partials.items()
        ))  # fmt: skip

    def offsets(self, shifts: Point, units: Sequence[sp.Expr], token: Token) -> Point:
        """The shift along each axis, in units of h."""
        if units:
            [shift] = shifts
            shifts = tuple(map(shift.diff, units))
            if shift.xreplace(dict.fromkeys(units, sp.S.Zero)) != 0:
                self.fail(token, "Each step needs its unit vector, as in f(x + h e_p + h e_q).")
        found = []
        for shift in shifts:
            form = self.form(shift, token)
            offset = form.pop((None, 1), sp.S.Zero)
            if any(c != 0 for c in form.values()) or offset.has(*COORDINATES, *UNIT_VECTORS):
                self.fail(token, _NOT_A_POINT)
            try:
                found.append(checked_offset(offset))
            except FormulagenError as error:
                self.fail(token, str(error))
        return tuple(found)

    def part_of(self, token: Token) -> sp.Expr:
        enclosed = self.next.text in (*_BRACKETS, *self.special, REFERENCE)
        inside = self.nested(self.atom if enclosed else self.product, token)  # as in Im 8 f(x + ih)
        if _PARTS[token.text] == "conjugate":
            return self.part("real", inside, token) - sp.I * self.part("imag", inside, token)
        return self.part(_PARTS[token.text], inside, token)

    def part(self, part: str, value: sp.Expr, token: Token) -> sp.Expr:
        pieces = []
        for (quantity, power), coefficient in self.form(value, token).items():
            real, imaginary = (sp.S.One if quantity is None else self.symbol(*quantity)), sp.S.Zero
            if quantity and quantity.kind == "complex":
                real, imaginary = (self.symbol(kind, quantity.at) for kind in ("real", "imag"))
            try:
                a, b = cartesian(coefficient)
            except FormulagenError as error:
                self.fail(token, str(error))
            a, b = (a, -b) if part == "real" else (b, a)
            pieces += [a * real * H**power, b * imaginary * H**power]
        return sp.Add(*pieces)

    def denominator(self) -> sp.Expr:
        """Settles what print leaves open: f is never below the line, nor is h within f."""
        start = self.index
        factors, ends = [self.signed()], [self.index]
        while self.factor_follows():
            factor = self.power()
            if self.holds_f(factor) or (self.within_f and factor.has(H)):
                break
            factors.append(factor)
            ends.append(self.index)
        else:
            if len(factors) == 1 or (not self.within_f and sp.Mul(*factors).has(H)):
                return sp.Mul(*factors)
            self.index = start
            return super().denominator()
        # Something above the line follows. A space, or the i of `1/2ih`, ends what is below it.
        count = 1
        while count < len(factors) and not self.within_f:
            if self.text[self.tokens[ends[count - 1]].place - 1].isspace():
                break
            count += 1
        self.index = ends[count - 1]
        return sp.Mul(*factors[:count])

    def checked(self, value: sp.Expr, token: Token) -> sp.Expr:
        form = self.form(super().checked(value, token), token)
        if len({quantity is None for quantity, _ in form}) > 1:
            self.fail(token, "The formula is not linear in f: a term here has no value of f.")
        return value

    def form(self, value: sp.Expr, token: Token) -> Form:
        if value not in self.forms:
            self.forms[value] = self.expanded(value, token)
            if any(abs(power) > _MAX_POWER for _, power in self.forms[value]):
                self.fail(token, f"This power of h is too high; the limit is {_MAX_POWER}.")
        return dict(self.forms[value])

    def expanded(self, value: sp.Expr, token: Token) -> Form:
        if value in self.quantities:
            return {(self.quantities[value], 0): sp.S.One}
        if value == H:
            return {(None, 1): sp.S.One}
        if not value.has(H) and not self.holds_f(value):
            return {(None, 0): value} if value != 0 else {}
        if value.is_Add:
            return added([item for term in value.args for item in self.form(term, token).items()])
        if value.is_Mul and sum(map(self.holds_f, value.args)) < 2:
            product: Form = {(None, 0): sp.S.One}
            for factor in value.args:
                product = _times(product, self.form(factor, token))
                if len({power for _, power in product}) > _MAX_MIXED_POWERS:
                    self.fail(token, "This mixes too many powers of h. Check the brackets.")
            return product
        if self.holds_f(value):
            self.fail(token, _NOT_LINEAR)
        if value.is_Pow and value.exp.is_Integer and len(base := self.form(value.base, token)) == 1:
            [((_, power), coefficient)] = base.items()
            return {(None, power * int(value.exp)): self.raised(coefficient, value.exp, token)}
        self.fail(token, "h may appear only as a whole power, such as h or h^2.")


def added(items: list[tuple[tuple[Quantity | None, int], sp.Expr]]) -> Form:
    total: Form = {}
    for key, coefficient in items:
        total[key] = total[key] + coefficient if key in total else coefficient
    return total


def _times(left: Form, right: Form) -> Form:
    """The product of two forms, at most one of which holds f."""
    return added(
        [
            ((first or second, p + q), a * b)
            for (first, p), a in left.items()
            for (second, q), b in right.items()
        ]
    )
