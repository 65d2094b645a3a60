"""`search`: the best formulas within a budget of evaluations."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import gcd, pi, sin
from typing import Any, overload

import sympy as sp

from ..runtime.errors import FormulagenError
from ..runtime.progress import progress
from .families import Arc, Family, Pairs
from .numbers import fingerprint
from .options import MAX_DEPTH, MAX_POINTS, whole_number
from .recipe import Recipe
from .reported import Reported
from .rounding import error_model
from .stencil import Stencil, stencil_for
from .terms import evaluated_at

MAX_EVALUATIONS = 32
MAX_ORDER = 8
RANKS = ("accuracy", "error")
_RATIO, _OTHER_RATIOS = sp.Integer(2), (sp.Rational(3, 2), sp.Integer(3))
_MIN_GAIN = 1.5  # the gain for which to give up a ratio of 2, whose steps are exact in binary
_ROWS = 10  # that are listed, besides the best for each order
_TERMS_TO_CANCEL = 10  # past the highest order; cancelling a later one gains next to nothing
_LONGEST_STEP = 1.0  # beyond f's own scale, its size is no longer that at x
_COMPLEX_STEP = Pairs(sp.pi / 2)  # its two points are conjugates, and cost one evaluation


@dataclass(frozen=True)
class Candidate:
    """One set of points. Each dict has an entry for every order that was asked for.

    step, error: the best step in float64 and the error there, if f's derivatives are near 1.
    """

    evaluations: int
    stencils: dict[int, Stencil]
    step: dict[int, float]
    error: dict[int, float]
    recipe: Recipe = field(compare=False, repr=False)

    @property
    def accuracy(self) -> dict[int, int]:
        return {order: stencil.accuracy for order, stencil in self.stencils.items()}

    @property
    def command(self) -> str:
        """The command that writes these formulas as a module."""
        return shlex.join(["formulagen", "emit", *self.recipe.flags()])


@dataclass(frozen=True)
class Ranking(Reported, Sequence[Candidate]):
    """A sequence of candidates, best first."""

    report_module = "ranking"

    evaluations: int
    orders: tuple[int, ...]
    rank: str
    candidates: tuple[Candidate, ...]

    @overload
    def __getitem__(self, index: int) -> Candidate: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Candidate]: ...
    def __getitem__(self, index: int | slice) -> Candidate | Sequence[Candidate]:
        return self.candidates[index]

    def __len__(self) -> int:
        return len(self.candidates)


def search(
    evaluations: int, order: int | str | Iterable[int] = 1, *, rank: str = "accuracy"
) -> Ranking:
    """Rank pairs and arcs, at many angles, depths and ratios, within a budget of evaluations.

    order: one derivative, or several that must come from the same evaluations.
    rank: "accuracy" for the highest power of h, or "error" for the least error in float64. With
        several orders the worst of them counts first.

    >>> search(evaluations=4, order=[1, 2])[0].accuracy
    {1: 8, 2: 6}
    """
    budget, orders = (
        whole_number("evaluations", evaluations, 1, MAX_EVALUATIONS),
        listed_orders(order),
    )
    if rank not in RANKS:
        raise FormulagenError(f"rank must be {' or '.join(RANKS)}, not {rank!r}.")
    starts = progress(list(_recipes(budget, orders)), "Searching")
    found = [candidate for start in starts if (candidate := _deepest(start, orders, budget))]
    if not found:
        raise FormulagenError(
            f"No formula gives derivative {orders[-1]} from so few evaluations. "
            f"Allow more: {orders[-1]} are enough."
        )

    def cost(candidate: Candidate) -> tuple[float, ...]:
        return _cost(candidate, orders, rank)

    # Most angles tie in accuracy; only the best of each tie is listed.
    distinct: dict[object, Candidate] = {}
    for candidate in sorted(found, key=cost):
        distinct.setdefault((_row_key(candidate.recipe), *candidate.accuracy.values()), candidate)
    rows = list(distinct.values())
    winners = [best_for(rows, order, rank) for order in orders]
    rows = [row for place, row in enumerate(rows) if place < _ROWS or row in winners]
    tuned = sorted(map(_with_best_ratio, progress(rows, "Trying ratios")), key=cost)
    return Ranking(budget, orders, rank, tuple(tuned))


def best_for(candidates: Sequence[Candidate], order: int, rank: str) -> Candidate:
    """The best candidate if only this derivative counts."""
    return min(candidates, key=lambda candidate: _cost(candidate, [order], rank))


def _cost(candidate: Candidate, orders: Sequence[int], rank: str) -> tuple[float, ...]:
    accuracies = [candidate.accuracy[order] for order in orders]
    accuracy = (-min(accuracies), -sum(accuracies))
    errors = [float(f"{candidate.error[order]:.1e}") for order in orders]  # no better is known
    error = (max(errors), min(errors))
    first, second = (accuracy, error) if rank == "accuracy" else (error, accuracy)
    return *first, *second, candidate.evaluations


def listed_orders(given: Any, least: int = 1) -> tuple[int, ...]:
    if isinstance(given, str):
        words = given.replace(",", " ").split()
        given = [int(word) if word.isdecimal() and len(word) < 9 else word for word in words]
    listed = given if isinstance(given, Iterable) else [given]
    orders = {whole_number("order", order, least, MAX_ORDER) for order in listed}
    if not orders:
        raise FormulagenError("Give at least one order, such as 1 or 1,2.")
    return tuple(sorted(orders))


def _row_key(recipe: Recipe) -> object:
    """Arcs, oblique pairs, the classic complex step and real differences each keep their row."""
    family = recipe.family
    return family if family in (Pairs(sp.S.Zero), _COMPLEX_STEP) else type(family)


def _recipes(budget: int, orders: Sequence[int]) -> Iterator[Recipe]:
    """Every family, at depth 0 for the order that needs the most radii.

    The n-th Taylor term of a pair vanishes at multiples of 180/n degrees, so those are the angles
    to try. An arc of two points is a pair.
    """
    arcs = (Arc(size) for size in range(min(2 * budget, MAX_POINTS), 2, -1))
    families: list[Family] = [arc for arc in arcs if 2 < _per_radius(arc, orders) <= budget]
    families += [Pairs(_angle(n, orders)) for n in range(1, orders[-1] + _TERMS_TO_CANCEL + 1)]
    for family in families:
        recipes = [Recipe(family, "auto", _RATIO, order, 0) for order in reversed(orders)]
        yield max(recipes, key=lambda recipe: len(recipe.radii))


def _angle(n: int, orders: Sequence[int]) -> sp.Expr:
    """The angles k*pi/n in lowest terms all give one accuracy. This one has the least round-off.

    Weights are divided by sin(order * angle). Beyond 90 degrees the pairs repeat.
    """

    def least_sine(k: int) -> float:
        return min((abs(sin(pi * order * k / n)) for order in orders if order % n), default=0)

    return sp.pi * max((k for k in range(n // 2 + 1) if gcd(k, n) == 1), key=least_sine) / n


def _per_radius(family: Family, orders: Sequence[int]) -> int:
    """The evaluations at one radius. On an arc, those where sin(order * angle) is 0 are spared."""
    if isinstance(family, Arc):
        return family.size + 1 - gcd(family.size + 1, *orders)
    return 1 if family == _COMPLEX_STEP else 2


def _deepest(recipe: Recipe, orders: Sequence[int], budget: int) -> Candidate | None:
    """The recipe with as many radii as the budget pays for."""
    each = _per_radius(recipe.family, orders)
    for depth in range(min(budget // each - len(recipe.radii), MAX_DEPTH), -1, -1):
        candidate = _candidate(replace(recipe, depth=depth), orders)
        if candidate is None or candidate.evaluations <= budget:  # f(x) may be one too many
            return candidate
    return None


def _with_best_ratio(candidate: Candidate) -> Candidate:
    """The ratio changes the error, and never the accuracy."""
    recipe, orders = candidate.recipe, list(candidate.stencils)
    if len(recipe.radii) == 1:
        return candidate
    others = (_candidate(replace(recipe, ratio=ratio), orders) for ratio in _OTHER_RATIOS)
    best = min(filter(None, others), key=_worst_error)
    return best if _MIN_GAIN * _worst_error(best) < _worst_error(candidate) else candidate


def _worst_error(candidate: Candidate) -> float:
    return max(candidate.error.values())


def _candidate(recipe: Recipe, orders: Sequence[int]) -> Candidate | None:
    stencils = {order: found for order in orders if (found := stencil_for(recipe, order))}
    if len(stencils) < len(orders):
        return None
    values = {t._replace(weight=sp.S.One) for stencil in stencils.values() for t in stencil.terms}
    points = {fingerprint(evaluated_at(value)) for value in values}
    models = {order: error_model(stencil) for order, stencil in stencils.items()}
    step = {order: min(model.best_step(), _LONGEST_STEP) for order, model in models.items()}
    error = {order: float(model.total(step[order])) for order, model in models.items()}
    return Candidate(len(points), stencils, step, error, recipe)
