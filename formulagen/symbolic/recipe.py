"""`Recipe`: a choice of points, from which the formula for any order or operator can be made."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import sympy as sp

from .directions import along_directions
from .families import Family, Pairs, Points
from .numbers import origin, scaled
from .operators import Operator, Wanted, as_operator
from .options import MAX_POINTS
from .terms import Combination, Term


@dataclass(frozen=True)
class Recipe:
    """Points in one variable serve an operator in several by lying along directions."""

    family: Family
    part: str  # auto, imag, real, both or complex
    ratio: sp.Rational
    order: int
    depth: int
    operator: Operator | None = None  # of that order; None for the derivative in one variable

    @property
    def wanted(self) -> Operator:
        return self.operator or as_operator(self.order)

    @property
    def uses_directions(self) -> bool:
        return self.family.variables < self.wanted.variables

    def part_for(self, wanted: Wanted) -> str:
        """`part`, with auto settled: imaginary parts alone if enough radii can give `wanted`."""
        if self.part != "auto":
            return self.part
        enough = self._radii(self._fewest_radii(as_operator(wanted).order, "imag"))
        return "imag" if self._formula(as_operator(wanted), "imag", enough) else "both"

    @cached_property
    def radii(self) -> list[sp.Expr]:
        part = self.part_for(self.order) if isinstance(self.family, Pairs) else self.part
        return self._radii(self._fewest_radii(self.order, part) + self.depth)

    def combination(self, wanted: Wanted) -> Combination | None:
        """The best formula for any order or operator on this recipe's points, if there is one."""
        operator = as_operator(wanted)
        for part in ("imag", "both") if self.part == "auto" else (self.part,):
            if found := self._formula(operator, part, self.radii):
                return found
        if operator.order != self.order and self.depth and (pooled := self._as_one_set()):
            return pooled.combination(operator)
        return None

    def flags(self) -> list[str]:
        """The command-line arguments that ask for this recipe, without the defaults."""
        flags = self.family.flags()
        if self.operator and self.order:
            flags += ["--operator", str(self.operator)]
        elif self.order != 1:
            flags += ["--order", str(self.order)]
        for name, default in {"depth": 0, "ratio": 2, "part": "auto"}.items():
            if getattr(self, name) != default:
                flags += [f"--{name}", str(getattr(self, name))]
        return flags

    def singular(self) -> list[sp.Expr]:
        """For a symbolic angle, the degrees from 0 to 180 at which the formula fails."""
        if isinstance(self.family, Pairs) and self.family.theta.free_symbols:
            return self.family.singular(self.order, self.part_for(self.order))
        return []

    def added_centre(self, terms: Iterable[Term]) -> bool:
        """Whether these terms use the point 0, which was not among the points given."""
        family = self.family
        if not isinstance(family, Points) or family.at is not None:
            return False
        used = {term.offset for term in terms}
        return (
            origin(self.wanted.variables) in used and origin(family.variables) not in family.offsets
        )

    def _formula(self, operator: Operator, part: str, radii: list[sp.Expr]) -> Combination | None:
        if isinstance(self.family, Points) and self.family.variables > 1:
            fits = operator.variables == self.family.variables
            return self.family.formula(operator, part, radii) if fits else None
        line = self.family.formula(operator.order, part, radii)
        return line if line is None or operator.is_plain else along_directions(line, operator)

    def _as_one_set(self) -> "Recipe | None":
        """All radii as one set of points, which supports orders that no single radius does."""
        family = self.family
        if isinstance(family, Pairs) or (isinstance(family, Points) and family.at is not None):
            return None
        every = (scaled(radius, z) for radius in self.radii for z in family.offsets)
        offsets = tuple(dict.fromkeys(every))[:MAX_POINTS]
        return replace(self, family=Points(offsets, add_centre=family.add_centre), depth=0)

    def _fewest_radii(self, order: int, part: str) -> int:
        return self.family.fewest_radii(order, part) if isinstance(self.family, Pairs) else 1

    def _radii(self, number: int) -> list[sp.Expr]:
        return [self.ratio**-k for k in range(number)]
