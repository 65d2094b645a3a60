"""The trace of a term for C, checked against plain calls before anything rests on it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays.system import Data
from ...runtime.errors import FormulagenError, NotCompilable, Unsupported
from ...runtime.filters.calls import BoundTerm
from ...runtime.filters.interface import Arguments
from ...runtime.filters.model import Model
from ...runtime.filters.replay import nudge
from ...runtime.filters.scan import is_divergence
from ...runtime.filters.terms import Term
from ...runtime.model import Mismatch, explain
from ...runtime.model.trace import Trace, form_of

_DISTANCES = (0.01, 1, -1, 4, -4, 30, -30)  # of the points from the estimate, in deviations
_EXAMPLE_DEVIATION = 0.03  # so that the farthest point is about a radian away
_NO_MEMORY = "Make it depend on its arguments alone: no random numbers, and no count of calls."


class ModelError(FormulagenError):
    """The model fails on plain numbers too. The numpy filter says best where and why."""


class Samples(NamedTuple):
    """Plain values like those that the code will meet: an estimate, and a few rows' arguments."""

    x: Data
    L: Data
    arguments: Sequence[Arguments]

    def of(self, term: Term) -> "Samples":
        """These, or the term's own example."""
        if term.example is None:
            return self
        point, arguments = term.example
        return Samples(point, _EXAMPLE_DEVIATION * np.eye(len(point)), [arguments])

    def bound(self, model: Model, term: Term, size: int | None, row: int = 0) -> BoundTerm:
        given = self.arguments[row % len(self.arguments)]
        return BoundTerm(
            term, given, len(self.x), size, model.settings.vectorized and term.of_state
        )


class TracedTerm:
    """size: that of its result, for f and h. noises: how many are stacked below the state."""

    def __init__(
        self, model: Model, term: Term, samples: Samples, size: int | None, noises: int, dots: bool
    ) -> None:
        self.term, self._size, self._noises = term, size, noises
        self._inside, samples = model.inside, samples.of(term)
        g, centre = samples.bound(model, term, size), self.stacked(samples.x)
        try:
            self.trace = Trace(g, len(centre), g.constants, model.params, dots=dots)
        except Unsupported as error:
            with blaming_the_model(), suppress(ArithmeticError, *_outside_domain(error)):
                g.at(centre)
            raise NotCompilable(f"{term.name} cannot be compiled: {explain(error)}") from None
        for name in self.trace.frozen.keys() - model.params.keys():
            require_doubles(name, g.constants[name])
        if not self.trace.is_current(g, g.constants):
            raise NotCompilable(
                f"{term.name} cannot be compiled: it gives two results for the same arguments. "
                + _NO_MEMORY
            )
        if g.vectorized:
            g.examine(centre, model.inside)
        self._check(model, samples)

    def stacked(self, x: Data) -> Data:
        return np.append(x, np.zeros(self._noises)) if self._noises else x

    def is_current(self, model: Model, samples: Samples, frozen: bool) -> bool:
        """Whether the trace holds for these samples. Unless `frozen`, the function is asked."""
        fixed = frozen or self.term.constant is not None
        if fixed and not self.trace.frozen:
            return True
        g = samples.of(self.term).bound(model, self.term, self._size)
        return self.trace.holds_for(g.constants) and (
            fixed or self.trace.is_current(g, g.constants)
        )

    def agrees_around(self, model: Model, samples: Samples) -> bool:
        """Compare with plain calls at the mean, just off it, and at the rule's own points."""
        if self.term.constant is not None:
            return True
        x, L, _ = samples = samples.of(self.term)
        errors = [L.dot(nudge(len(L)))]
        if radius := model.rule.radius(len(L)):
            errors += [*radius * L.T, *-radius * L.T]
        curved = not self.term.example and model.space(len(x)).curved
        states = [x, *(model.space(len(x)).plus(x, np.array(errors)) if curved else x + errors)]
        g, points = samples.bound(model, self.term, self._size), states
        if self._noises:
            points = [np.append(x, nudge(self._noises) * bool(i)) for i, x in enumerate(states)]
        points = points if self.term.of_state else points[:1]
        return False not in [self._agrees(g, point) for point in points]

    def _agrees(self, g: BoundTerm, point: Data) -> bool | None:
        """Compare with a plain call. None if the point lies outside the function's domain."""
        point = self._inside(self.term, point)
        try:
            expected = g.at(point)
        except Exception as error:
            if is_divergence(error):
                return None
            with blaming_the_model():
                raise
        try:
            return self.trace.agrees(g, g.constants, point, expected)
        except Mismatch as error:
            where = f"at x = {point} " * self.term.reads_state
            raise NotCompilable(
                f"{self.term.name} cannot be compiled: {where}{explain(error)}"
            ) from None

    def require_complex_steps(self, model: Model, samples: Samples) -> None:
        """Where numpy falls back on real differences, C does too."""
        samples = samples.of(self.term)
        g, centre = samples.bound(model, self.term, self._size), self.stacked(samples.x)
        with suppress(ArithmeticError, ValueError):  # outside its domain, which tells nothing
            g.at(centre)
            g.on((centre[:, None] + [0, 1e-9j])[..., None], model.rule.complex_numbers(2, 1))

    def _check(self, model: Model, samples: Samples) -> None:
        """At irregular points, so that none lies on a kink, and some far out on other branches."""
        centre = self.stacked(samples.x)
        spread, sigma = np.ones(len(centre)), np.sqrt(np.vecdot(samples.L, samples.L))
        if not self.term.example:
            sigma = model.space(len(samples.x)).per_point(sigma)
        spread[: len(samples.x)] = sigma
        spread = np.where(spread > 0, spread, np.where(centre == 0, 1.0, 0.1 * centre))
        count = len(_DISTANCES) + 1
        wobble = np.cos(np.arange(1, 1 + count * len(centre)) ** 2 * math.e).reshape(count, -1)
        points = centre + wobble * spread * np.array([*_DISTANCES, 1])[:, None]
        points[-1] *= -1
        calls = [samples.bound(model, self.term, self._size, row) for row in range(count)]
        if not any([*map(self._agrees, calls, points)]):
            with blaming_the_model():
                calls[0].at(centre)


def require_doubles(name: str, value: Any) -> None:
    if form_of(value) is None:
        raise NotCompilable(
            "A compiled filter takes only real numbers as inputs, and integers up to 2**53, but "
            f"{name} is {value!r}. Code it as a number, or subtract its offset."
        )


def _outside_domain(error: Unsupported) -> tuple[type[Exception], ...]:
    """A ValueError of the plain call is excused if the trace failed by a refusal of ours."""
    return (ValueError,) if error.cure else ()


@contextmanager
def blaming_the_model() -> Iterator[None]:
    try:
        yield
    except FormulagenError:
        raise
    except Exception as error:
        raise ModelError(f"The model raised {error!r}.") from error
