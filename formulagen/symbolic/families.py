"""Families of points. Each sets up moment conditions for the solver, using what symmetry it has.

`formula(wanted, part, radii)` is the best formula on the family's points at these radii, or None.
`flags()` are the command-line arguments that ask for the family.

The pairs are those of Lai, Crassidis, Cheng and Kim (AIAA 2005-5944). An arc is the trapezoidal
rule for Cauchy's integral (Lyness and Moler, SIAM J. Numer. Anal. 4, 1967), on imaginary parts.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from itertools import product
from math import prod
from typing import Any

import sympy as sp

from .fields import Field, in_best_field
from .moments import best_on
from .numbers import components, cosine, origin, scaled, sine, unit, vector
from .operators import Index, Operator, Wanted, as_operator
from .solver import Conditions, across_radii
from .terms import Combination, Part, Term

Radii = Sequence[sp.Expr]
_PIECES: dict[str, tuple[Part, ...]] = {
    "imag": ("imag",),
    "real": ("real",),
    "both": ("real", "imag"),
    "complex": ("complex",),
}


@dataclass(frozen=True)
class Points:
    """Any distinct offsets. Further radii extrapolate the best formula on them."""

    offsets: tuple[sp.Expr, ...]
    add_centre: bool  # whether an even order may add the point 0, where real parts are used
    at: sp.Expr | None = None  # where the derivative is wanted, if not at 0
    implicit: tuple[sp.Expr, ...] = ()  # the left side of a compact scheme
    accuracy: int | None = None  # if set, the formula of this accuracy with the least noise

    @property
    def variables(self) -> int:
        return len(components(self.offsets[0]))

    def formula(self, wanted: Wanted, part: str, radii: Radii) -> Combination | None:
        operator = as_operator(wanted)
        for offsets in self._choices(operator.order, part):
            values = [(z, piece) for z in offsets for piece in _PIECES[part]]
            if found := best_on(values, operator, self.at, self.implicit, self.accuracy):
                return across_radii(found, operator, radii)
        return None

    def flags(self) -> list[str]:
        return ["--points", _listed(self.offsets), *self._other_flags()]

    def _other_flags(self) -> list[str]:
        flags = [] if self.at is None else ["--at", _listed([self.at])]
        flags += ["--implicit", _listed(self.implicit)] if self.implicit else []
        if self.accuracy is not None:
            flags += ["--accuracy", str(self.accuracy), "--minimise", "noise"]
        return flags

    def _choices(self, order: int, part: str) -> list[tuple[sp.Expr, ...]]:
        """The sets to try. The plainest formulas take the centre; others only if they need it."""
        centre = origin(self.variables)
        useful = order > 0 and order % 2 == 0 and part != "imag" and self.at is None
        if not (self.add_centre and useful) or centre in self.offsets:
            return [self.offsets]
        plain = self.variables == 1 and not self.implicit and self.accuracy is None
        return [*([] if plain else [self.offsets]), (centre, *self.offsets)]


@dataclass(frozen=True)
class Grid(Points):
    """The same offsets on each axis. Make one with `Grid.of`."""

    @classmethod
    def of(cls, axis: Sequence[sp.Expr], variables: int, *others: Any) -> "Grid":
        return cls(tuple(map(vector, product(axis, repeat=variables))), *others)

    @property
    def axis(self) -> tuple[sp.Expr, ...]:
        return tuple(dict.fromkeys(components(offset)[0] for offset in self.offsets))

    @property
    def is_separable(self) -> bool:
        """Whether each partial's formula is a product of formulas in one variable.

        On n points of an axis, z**n is a sum of lower powers. So the conditions that fix weights
        are those with every exponent below n, and the product meets just those.
        """
        numbers = (*self.axis, *(() if self.at is None else components(self.at)))
        return not self.implicit and self.accuracy is None and all(z.is_Rational for z in numbers)

    def formula(self, wanted: Wanted, part: str, radii: Radii) -> Combination | None:
        if not self.is_separable:
            return super().formula(wanted, part, radii)
        found = self._product(as_operator(wanted), _PIECES[part][0])
        return found and across_radii(found, wanted, radii)

    def flags(self) -> list[str]:
        return ["--grid", _listed(self.axis), *self._other_flags()]

    def _product(self, operator: Operator, part: Part) -> Combination | None:
        values = [(z, part) for z in self.axis]
        centre = components(origin(self.variables) if self.at is None else self.at)
        partials = []
        for index, coefficient in operator.partials:
            lines = [best_on(values, n, at) for n, at in zip(index, centre, strict=True)]
            if not all(lines):
                return None
            partials.append((coefficient, list(filter(None, lines))))
        terms = [
            Term(vector([t.offset for t in factors]), part, c * prod(t.weight for t in factors))
            for c, lines in partials
            for factors in product(*([t for t in line.terms if t.weight] for line in lines))
        ]
        places = {offset: place for place, offset in enumerate(self.offsets)}
        terms.sort(key=lambda term: places[term.offset])

        def moment(index: Index) -> sp.Expr:
            return sp.Add(*(
                c * prod(line.moment(n) for line, n in zip(lines, index, strict=True))
                for c, lines in partials
            ))  # fmt: skip

        return Combination(tuple(terms), cache(moment), self.at)


def _listed(offsets: Iterable[sp.Expr]) -> str:
    return ",".join(map(str, offsets)).replace(" ", "")


@dataclass(frozen=True)
class Arc:
    """Points spread evenly over the upper half circle."""

    size: int
    add_centre = True
    variables = 1

    @property
    def offsets(self) -> tuple[sp.Expr, ...]:
        return tuple(unit(sp.pi * k / (self.size + 1)) for k in range(1, self.size + 1))

    def formula(self, order: int, part: str, radii: Radii) -> Combination | None:
        if part != "imag":
            return Points(self.offsets, self.add_centre).formula(order, part, radii)
        if order > self.size:
            return None
        # Sines are orthogonal on these angles, so one harmonic meets the conditions of the rest.
        gaps = self.size + 1
        weights = (sine(sp.pi * order * k / gaps) for k in range(1, gaps))
        terms = tuple(Term(z, "imag", w) for z, w in zip(self.offsets, weights, strict=True))

        def moment(n: int) -> sp.Expr:
            alias = ((n - order) % (2 * gaps) == 0) - ((n + order) % (2 * gaps) == 0)
            return sp.Rational(alias * gaps, 2)

        return across_radii(Combination(terms, moment), order, radii)

    def flags(self) -> list[str]:
        return ["--arc", str(self.size)]


@dataclass(frozen=True)
class Pairs:
    """The points +-exp(i*theta). Their sum holds the even derivatives, their difference the odd."""

    theta: sp.Expr  # radians
    variables = 1

    def formula(self, order: int, part: str, radii: Radii) -> Combination | None:
        if order > 4 * len(radii):  # the points, their conjugates and 0 must outnumber the order
            return None
        shapes = self._shapes(order, part)
        if len(shapes) == 2:
            return self._from_both(shapes, order, radii)
        return across_radii(shapes[0], order, radii) if shapes else None

    def flags(self) -> list[str]:
        return ["--theta", angle_text(self.theta)]

    def fewest_radii(self, order: int, part: str) -> int:
        """Each part at each radius meets one of the conditions up to n = order."""
        shapes = self._shapes(order, part)
        conditions = sum(any(shape.moment(n) != 0 for shape in shapes) for n in range(order + 1))
        return max(1, -(-conditions // max(1, len(shapes))))

    def singular(self, order: int, part: str) -> list[sp.Expr]:
        """The angles from 0 to 180 degrees at which the formula for a symbolic angle fails."""
        if part in ("both", "complex"):
            return [sp.Integer(angle) for angle in (0, 90, 180) if part == "both"]
        first = 0 if part == "imag" else 1
        return [sp.Rational(90 * k, order) for k in range(first, 2 * order + 1, 2)]

    def _shapes(self, order: int, part: str) -> list[Combination]:
        shapes = (self._shape(order, piece) for piece in _PIECES[part])
        return [s for s in shapes if any(s.moment(n) != 0 for n in range(5))]

    def _shape(self, order: int, part: Part) -> Combination:
        """part(f(x + zh) +- f(x - zh)), less the centre value where that would be left over."""
        theta, z, sign = self.theta, unit(self.theta), sp.S.NegativeOne**order
        phase = order * theta if part == "complex" else sp.S.Zero  # makes M(order) real
        weight = unit(-phase)
        terms = [Term(z, part, weight), Term(-z, part, sign * weight)]
        if part != "complex" and cosine(theta) == 0:  # the two are conjugates
            terms = [Term(z, part, 2 * weight)]
        if part != "imag" and sign == 1:
            terms.insert(0, Term(sp.S.Zero, part, -2 * weight))
        harmonic = {"imag": sine, "real": cosine, "complex": unit}[part]

        @cache
        def moment(n: int) -> sp.Expr:
            return 2 * harmonic(n * theta - phase) if n and (n - order) % 2 == 0 else sp.S.Zero

        return Combination(tuple(terms), moment)

    def _from_both(self, shapes: list[Combination], order: int, radii: Radii) -> Combination | None:
        """Separate weights for real and imaginary parts.

        With each part divided by its first moment, the later ones are polynomials in cos(2*theta):
        T(n + 2) = 2*cos(2*theta)*T(n) - T(n - 2), which is Chebyshev's recurrence.
        """
        first, double = 2 - order % 2, cosine(2 * self.theta)
        scales = [shapes[0].moment(1) if first == 1 else sp.Integer(2), shapes[1].moment(first)]

        def conditions(field: Field) -> Conditions:
            one, c = field.element(sp.S.One), field.element(double)
            harmonics = [(one, -one), (one, one)] if first == 1 else [(one, one - one), (c, one)]
            bases = [field.element(radius) for radius in radii]

            def rows(n: int) -> list[list[Any]]:
                if n == 0 or (n - order) % 2:
                    return []
                while len(harmonics) <= (n + 1) // 2:
                    pairs = zip(harmonics[-1], harmonics[-2], strict=True)
                    a, b = (field.dot([(c + c, last), (-one, before)]) for last, before in pairs)
                    harmonics.append((a, b))
                return [
                    [base**n * harmonic for base in bases for harmonic in harmonics[(n + 1) // 2]]
                ]

            return Conditions(rows, 2 * len(radii), field)

        solution = in_best_field([double], conditions, generic=True).solve(order)
        if solution is None:
            return None
        factors = iter(solution[0])
        terms: list[Term] = []
        for radius in radii:
            for shape, scale in zip(shapes, scales, strict=True):
                factor = next(factors) / scale
                terms += (Term(scaled(radius, z), p, factor * w) for z, p, w in shape.terms)
        return Combination(tuple(terms), solution[1])


Family = Points | Arc | Pairs


def angle_text(theta: sp.Expr) -> str:
    """The angle as --theta takes it: degrees where they are a short decimal, else radians."""
    if theta.free_symbols:
        return "any"
    degrees = theta * 180 / sp.pi
    if degrees.is_Rational and (digits := degrees * 10**20).is_Integer and degrees.q > 1:
        return f"{Decimal(f'{digits}e-20'):f}".rstrip("0")
    return str(degrees if degrees.is_Integer or not theta.has(sp.pi) else theta).replace(" ", "")
