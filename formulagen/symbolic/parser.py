"""Typed mathematics to sympy. Nothing is executed: only the caller's names have a meaning."""

import re
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple, NoReturn

import sympy as sp

from ..runtime.errors import FormulagenError
from .numbers import cosine, sine

MAX_LENGTH = 10_000
MAX_NESTING = 40
MAX_EXPONENT = 1000
MAX_DIGITS = 2000
_MAX_BITS = int(MAX_DIGITS * 3.33)
_MAX_RADICAND_BITS = 1000  # sympy tries to factorise under a root
_MAX_FACTORIAL = 800  # it has under MAX_DIGITS digits
_MAX_SECONDS = 1.0  # of processor time, for what the limits on size do not foresee

Names = Mapping[str, sp.Expr]
Functions = Mapping[str, Callable[..., sp.Expr]]

CONSTANTS: Names = {
    **dict.fromkeys(["i", "I", "j"], sp.I),
    **dict.fromkeys(["pi", "Pi", "π"], sp.pi),
    **dict.fromkeys(["e", "E"], sp.E),
}
FUNCTIONS: Functions = {
    "sqrt": lambda x: sp.sqrt(x),
    "exp": sp.exp,
    "log": sp.log,
    "sin": sine,
    "cos": cosine,
    "tan": sp.tan,
}

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<superscript>⁻?[{_SUPERSCRIPTS[:-1]}]+)"
    rf"|(?P<name>[^\W\d{_SUPERSCRIPTS}][^\W{_SUPERSCRIPTS}]*)"
    r"|(?P<sign>\*\*|\S)"
)
_PLAIN = str.maketrans("−–—×·⋅∗÷⁄", "---****//")
_CLOSING = {"(": ")", "[": "]", "{": "}"}


def parse(text: str, names: Names = CONSTANTS, functions: Functions = FUNCTIONS) -> sp.Expr:
    """The expression in `text`, with decimals kept exact.

    A function that raises FormulagenError gets the place of its call added to the message.

    >>> parse("2^-1 + √3i/2")
    1/2 + sqrt(3)*I/2
    """
    parser = Parser(text, names, functions)
    value = parser.sum()
    parser.finish()
    return value


def parse_list(
    text: str, names: Names = CONSTANTS, functions: Functions = FUNCTIONS
) -> list[sp.Expr]:
    """The expressions in `text`, which commas separate."""
    parser = Parser(text, names, functions)
    values = parser.sums()
    parser.finish()
    return values


def error_at(text: str, place: int, problem: str) -> FormulagenError:
    """An error that quotes `text` with a caret under character `place`."""
    start = max(0, place - 40)
    lead = "..." if start else ""
    shown = "".join(c if c.isprintable() else " " for c in text[start : place + 30])
    return FormulagenError(f"{problem}\n  {lead}{shown}\n  {' ' * (len(lead) + place - start)}^")


class Token(NamedTuple):
    kind: str
    text: str
    place: int


class Parser:
    """Recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, names: Names, functions: Functions) -> None:
        if len(text) > MAX_LENGTH:
            raise FormulagenError(
                f"The expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}."
            )
        self.text, self.names, self.functions = text, names, functions
        self.tokens = [
            piece
            for match in _TOKEN.finditer(text.translate(_PLAIN))
            for piece in self.split(Token(match.lastgroup or "", match[0], match.start()))
        ]
        self.tokens.append(Token("end", "", len(text)))
        self.index = self.nesting = 0
        self.deadline = time.thread_time() + _MAX_SECONDS

    def split(self, token: Token) -> list[Token]:
        """Read an unknown name such as `ih` as a product, if it is two different known names."""
        word = token.text
        if token.kind == "name" and word not in self.names and word not in self.functions:
            for first in self.names:
                rest = word.removeprefix(first)
                if rest not in (word, first) and rest in self.names:
                    second = Token("name", rest, token.place + len(first))
                    return [token._replace(text=first), second]
        return [token]

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def take(self) -> Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def fail(self, token: Token, problem: str) -> NoReturn:
        raise error_at(self.text, token.place, problem) from None

    def finish(self) -> None:
        if self.next.text in _CLOSING.values():
            self.fail(self.next, "This bracket closes nothing. Remove it, or open it.")
        if self.next.kind != "end":
            self.fail(self.next, f"Expected an operator or the end, not {self.next.text!r}.")

    def sums(self) -> list[sp.Expr]:
        values = [self.sum()]
        while self.next.text == ",":
            self.take()
            values.append(self.sum())
        return values

    def sum(self) -> sp.Expr:
        terms, token = [self.product()], self.next
        while self.next.text in ("+", "-"):
            token = self.next
            terms.append(self.product())
            self.checked(terms[-2] + terms[-1], token)  # every partial sum would take n^2 work
        return self.checked(sp.Add(*terms), token) if len(terms) > 2 else sp.Add(*terms)

    def product(self) -> sp.Expr:
        value = self.signed()
        while True:
            token = self.next
            if token.text == "*":
                self.take()
                value *= self.signed()
            elif token.text == "/":
                self.take()
                value *= self.raised(self.denominator(), sp.S.NegativeOne, token)
            elif self.factor_follows():
                value *= self.power()
            else:
                return value
            self.checked(value, token)

    def factor_follows(self) -> bool:
        return self.next.kind == "name" or self.next.text in (*_CLOSING, "√")

    def denominator(self) -> sp.Expr:
        """`a/2h` is a/(2h) and `1/2 f(x)` is f(x)/2, as in print. Doubtful cases are refused."""
        value = self.signed()
        while self.factor_follows():
            token, meaning = self.next, self.names.get(self.next.text)
            spaced = self.text[token.place - 1].isspace()
            if spaced and (meaning is None or meaning is sp.I) and token.text != "√":
                break
            if spaced or not (token.text == "√" or isinstance(meaning, sp.Symbol)):
                self.fail(token, "Is this above or below the line? Write (a/b)*c or a/(b*c).")
            value = self.checked(value * self.power(), token)
        return value

    def signed(self) -> sp.Expr:
        sign = 1
        while self.next.text in ("+", "-"):
            sign *= -1 if self.take().text == "-" else 1
        return sign * self.power()

    def power(self) -> sp.Expr:
        base = self.atom()
        if self.next.text == "!":
            token = self.take()
            if not base.is_Integer or not 0 <= base <= _MAX_FACTORIAL or self.next.text == "!":
                self.fail(
                    token, f"A factorial takes one !, and a whole number up to {_MAX_FACTORIAL}."
                )
            base = sp.factorial(base)
        return self.with_exponent(base)

    def with_exponent(self, base: sp.Expr) -> sp.Expr:
        token = self.next
        if token.kind == "superscript":
            digits = self.take().text.translate(str.maketrans(_SUPERSCRIPTS, "0123456789-"))
            return self.raised(base, self.number(token._replace(text=digits)), token)
        if token.text in ("^", "**"):
            return self.raised(base, self.nested(self.signed, self.take()), token)
        return base

    def nested(self, rule: Callable[[], sp.Expr], token: Token) -> sp.Expr:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self.fail(token, f"The expression is nested more than {MAX_NESTING} deep.")
        value = rule()
        self.nesting -= 1
        return value

    def atom(self) -> sp.Expr:
        token = self.next
        if token.text in _CLOSING:
            return self.bracketed(self.sum)
        self.take()
        if token.kind == "number":
            return self.number(token)
        if token.text == "√":
            return self.raised(self.nested(self.atom, token), sp.S.Half, token)
        if token.text in self.functions:
            return self.call(token)
        if token.text in self.names:
            return self.names[token.text]
        if token.kind == "name":
            self.unknown(token)
        found = repr(token.text) if token.text else "the end"
        self.fail(token, f"Expected a number, a name or a bracket, not {found}.")

    def unknown(self, token: Token) -> NoReturn:
        known = ", ".join([*self.names, *self.functions])
        self.fail(token, f"Unknown name {token.text[:40]!r}. The known names are: {known}.")

    def bracketed(self, rule: Callable[[], sp.Expr]) -> sp.Expr:
        opening = self.take()
        value = self.nested(rule, opening)
        if self.next.kind == "end":
            self.fail(opening, "This bracket is never closed.")
        if self.next.text != _CLOSING[opening.text]:
            self.fail(self.next, f"Expected {_CLOSING[opening.text]!r}, not {self.next.text!r}.")
        self.take()
        return value

    def number(self, token: Token) -> sp.Expr:
        digits, _, exponent = token.text.lower().partition("e")
        if len(token.text) > MAX_DIGITS or len(digits) + abs(int(exponent or 0)) > MAX_DIGITS:
            self.fail(token, f"This number has more than {MAX_DIGITS} digits.")
        whole, _, decimals = digits.partition(".")
        return int(whole + decimals) * sp.Integer(10) ** (int(exponent or 0) - len(decimals))

    def expect_bracket(self, token: Token) -> None:
        if self.next.text not in _CLOSING:
            self.fail(token, f"{token.text} is a function: write {token.text}(...).")

    def arguments(self, token: Token) -> list[sp.Expr]:
        self.expect_bracket(token)
        return list(self.bracketed(lambda: sp.Tuple(*self.sums())))

    def call(self, token: Token) -> sp.Expr:
        function, arguments = self.functions[token.text], self.arguments(token)
        if function in (sp.exp, sp.sinh, sp.cosh):
            self.check_exponent(arguments[0], token)
        if token.text == "sqrt":
            self.check_root(arguments[0], sp.S.Half, token)
        try:
            return self.sized(function(*arguments), token)
        except TypeError:
            self.fail(token, f"{token.text} does not take {len(arguments)} argument(s).")
        except FormulagenError as error:
            if str(error).endswith("^"):
                raise
            self.fail(token, str(error))

    def raised(self, base: sp.Expr, exponent: sp.Expr, token: Token) -> sp.Expr:
        size = self.check_exponent(exponent, token)
        if size * (_bits(base) - 1) > _MAX_BITS:
            self.fail(token, f"This power has more than {MAX_DIGITS} digits.")
        self.check_root(base, exponent, token)
        value = base**exponent
        for factor in sp.Mul.make_args(value):
            self.check_exponent(factor.as_base_exp()[1], token)
        return self.sized(value, token)

    def check_exponent(self, exponent: sp.Expr, token: Token) -> float:
        """The size of the exponent's numerical part, which sympy may work out in full."""
        size = sum(_size(term) for term in sp.Add.make_args(exponent) if term.is_number)
        if size > MAX_EXPONENT:
            self.fail(token, f"This exponent is too large; the limit is {MAX_EXPONENT}.")
        return float(size)

    def check_root(self, base: sp.Expr, exponent: sp.Expr, token: Token) -> None:
        factor = base.as_coeff_Mul()[0]
        if not exponent.is_Rational or exponent.q == 1 or abs(factor) == 1:
            return
        if _bits(factor) > _MAX_RADICAND_BITS or _bits(factor) * exponent.q > 20 * _MAX_BITS:
            self.fail(token, "This root is too costly to keep exact. Write it as a decimal.")

    def sized(self, value: sp.Expr, token: Token) -> sp.Expr:
        if self.checked(value, token).is_number and _size(value) > sp.Float(10) ** MAX_DIGITS:
            self.fail(token, f"This value has more than {MAX_DIGITS} digits.")
        return value

    def checked(self, value: sp.Expr, token: Token) -> sp.Expr:
        if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
            self.fail(token, "This is not finite: it divides by zero, or is at a pole.")
        if _bits(value) > _MAX_BITS:
            self.fail(token, f"This value has more than {MAX_DIGITS} digits.")
        if time.thread_time() > self.deadline:
            self.fail(token, "The expression is too costly to work out. Simplify it.")
        return value


def _bits(value: sp.Expr) -> int:
    """The length of the longest integer in `value`."""
    numbers = value.atoms(sp.Rational)
    return max((int(max(abs(n.p), n.q).bit_length()) for n in numbers), default=0)


def _size(number: sp.Expr) -> sp.Expr:
    if number.is_Rational:
        return abs(number)
    return sum(abs(part) for part in number.evalf(5).as_real_imag() if part.is_Number)
