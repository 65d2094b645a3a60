"""Lists of points as users give them: numbers, ranges such as -4..4, tuples and letters."""

import re
from collections.abc import Iterable, Iterator
from itertools import product

import sympy as sp

from ..runtime.errors import FormulagenError
from .brackets import closing, split
from .numbers import cartesian, components, fingerprint, vector
from .operators import VARIABLES
from .options import MAX_POINTS, exact_number
from .parser import CONSTANTS, MAX_LENGTH

MAX_MIXED_POINTS = 128  # in several variables; it holds a 5 x 5 x 5 grid
MAX_DECADES = 30  # between 1 and the size of each part of an offset
MAX_SYMBOLS = 6
_MAX_OPERATIONS, _MAX_POWERS = 16, 8  # in a coordinate with letters; the exponents are added up

_GREEK = dict(
    zip(
        "αβγδελμνρστ",
        ["alpha", "beta", "gamma", "delta", "epsilon", "lambda", "mu", "nu", "rho", "sigma", "tau"],
        strict=True,
    )
)
_LETTER = "|".join([*_GREEK.values(), *_GREEK, "[A-Za-z]"])
_SYMBOL = re.compile(rf"(?<![^\W\d])(?:{_LETTER})(?:_?[0-9]+)?(?![^\W²³])")
_RESERVED = {*CONSTANTS, *VARIABLES, "f", "h"}
_EXPONENT = re.compile(r"(?<=[0-9.])[eE](?=[0-9])")  # of a decimal such as 1e5


def symbols_in(text: str) -> dict[str, sp.Symbol]:
    """A positive symbol for each name such as a, h_1 or alpha that has no other meaning."""
    names = [name for name in _SYMBOL.findall(_EXPONENT.sub("", text)) if name not in _RESERVED]
    return {name: sp.Symbol(name.translate(str.maketrans(_GREEK)), positive=True) for name in names}


def offsets(value: object, decades: int = MAX_DECADES) -> tuple[sp.Expr, ...]:
    """Distinct points, from a list or a string with commas. A coordinate is real + I*imaginary.

    >>> offsets("-1..1, i/2"), offsets("(1, 0..1)")
    ((-1, 0, 1, I/2), ((1, 0), (1, 1)))
    """
    points: dict[object, sp.Expr] = {}
    for item in _items(value):
        for coordinates in _points_of(item):
            point = vector([_coordinate(number, decades) for number in coordinates])
            _check_against(point, points)
            points[fingerprint(point)] = point
    if not points:
        raise FormulagenError('There are no points. Give some, such as "-1,0,1".')
    return tuple(points.values())


def one_point(name: str, value: object) -> sp.Expr:
    """A number, or its coordinates, with or without brackets."""
    if isinstance(value, str) and len(_split(value)) > 1:
        value = f"({value})"
    first, *others = offsets([value])
    if others:
        raise FormulagenError(f'{name} must be one point, such as 1/2 or "(1/2, 0)".')
    return first


def _items(value: object) -> Iterable[object]:
    if isinstance(value, str):
        text = value.strip()
        inside = _inside_brackets(text)
        if inside is not None and (text[0] != "(" or _inside_brackets(_split(inside)[0])):
            text = inside
        return _split(text.rstrip().removesuffix(",")) if text.strip() else []
    if not isinstance(value, Iterable) or getattr(value, "ndim", 1) not in (1, 2):
        raise FormulagenError('points must be a list of numbers, or a string such as "0,1,i".')
    return value


def _split(text: str) -> list[str]:
    """At the commas that no bracket encloses."""
    if len(text) > MAX_LENGTH:
        raise FormulagenError(
            f"The points have {len(text):,} characters; the limit is {MAX_LENGTH:,}."
        )
    return [piece.strip() for piece in split(text, ",")]


def _inside_brackets(text: str) -> str | None:
    """What one pair of brackets around the whole text encloses."""
    enclosed = text[:1] + text[-1:] in ("()", "[]", "{}") and closing(text, 0) == len(text) - 1
    return text[1:-1] if enclosed else None


def _points_of(item: object) -> Iterator[tuple[sp.Expr, ...]]:
    """The coordinates of one point, or of many if there is a range among them."""
    coordinates: list[object] = [item]
    if isinstance(item, str):
        inside = _inside_brackets(item.strip())
        coordinates = coordinates if inside is None else [*_split(inside)]
    elif isinstance(item, Iterable) and getattr(item, "ndim", 1) > 0:
        coordinates = [value for value, _ in zip(item, range(len(VARIABLES) + 1), strict=False)]
    if not 0 < len(coordinates) <= len(VARIABLES):
        raise FormulagenError(f"A point must have from 1 to {len(VARIABLES)} coordinates.")
    return product(*map(_numbers_of, coordinates))


def _numbers_of(item: object) -> list[sp.Expr]:
    """One number, or those of a range, in steps of 1."""
    if not isinstance(item, str) or ".." not in item:
        return [_number(item)]
    ends = re.split(r"\.{2,3}", item)
    length = _number(ends[-1]) - (first := _number(ends[0]))
    if len(ends) != 2 or not length.is_Integer or length < 0:
        raise FormulagenError(
            f"The range {item[:40]} does not rise from its start to its end in steps of 1. "
            "Write one such as -2..2 or -3/2..3/2, or list the points."
        )
    if length >= MAX_POINTS:
        raise FormulagenError(
            f"The range {item[:40]} has too many points; the limit is {MAX_POINTS}."
        )
    return [first + k for k in range(length + 1)]


def _number(item: object) -> sp.Expr:
    if isinstance(item, sp.Expr) and item.free_symbols:
        item = str(item)
    if not isinstance(item, str):
        return exact_number("a point", item)
    if re.search(r"(?<![^\W\d])[ij]?h\b", item):
        raise FormulagenError("Points are in units of the step h, so write 2 for 2h.")
    return exact_number("the points", item, symbols_in(item))


def _coordinate(number: sp.Expr, decades: int) -> sp.Expr:
    if number.free_symbols:
        powers = [power.exp for power in number.atoms(sp.Pow) if power.free_symbols]
        if (
            not number.is_rational_function()
            or sp.count_ops(number) > _MAX_OPERATIONS
            or sum(map(abs, powers)) > _MAX_POWERS
        ):
            raise FormulagenError(
                "A point with letters must be a short sum, product or ratio of them, such as a+b."
            )
        real, imaginary = map(sp.cancel, cartesian(number))
        return sp.expand_mul(real) + sp.I * sp.expand_mul(imaginary)
    parts = [sp.S.Zero if fingerprint(part) == (0, 0) else part for part in cartesian(number)]
    sizes = (abs(fingerprint(part)[0]) for part in parts if part != 0)
    if not all(0.999 / 10**decades < size < 1.001 * 10**decades for size in sizes):
        raise FormulagenError(
            "Points are in units of the step: keep each part 0, "
            f"or from 1e-{decades} to 1e{decades} in size."
        )
    return parts[0] + sp.I * parts[1]


def _shown(point: sp.Expr) -> sp.Expr:
    return point if len(str(point)) < 40 else vector([z.evalf(10) for z in components(point)])


def _check_against(point: sp.Expr, earlier: dict[object, sp.Expr]) -> None:
    first = next(iter(earlier.values()), point)
    if len(components(point)) != len(components(first)):
        raise FormulagenError(
            f"The points {_shown(first)} and {_shown(point)} have different numbers of "
            'coordinates. Give each the same number, as in "(0,0),(1,0)".'
        )
    if fingerprint(point) in earlier:
        raise FormulagenError(
            f"Duplicate point: {_shown(point)} is given twice. Give each point once."
        )
    if len(earlier) == (MAX_POINTS if len(components(point)) == 1 else MAX_MIXED_POINTS):
        raise FormulagenError(
            f"There are too many points; the limit is {MAX_POINTS} in one variable, "
            f"and {MAX_MIXED_POINTS} in several."
        )
