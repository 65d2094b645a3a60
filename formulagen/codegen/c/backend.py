"""The steps' backend in C: the recorded matrix operations, and the traced model."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...runtime.errors import NotCompilable, Unsupported
from ...runtime.filters.inputs import TOLERANCE, as_matrix
from ...runtime.filters.interface import Arguments, Backend, Noise, Sizes
from ...runtime.filters.model import Model
from ...runtime.filters.terms import Term
from ...runtime.matrix import Value, Values
from ...runtime.matrix.factors import is_regular
from ...runtime.model import explain
from .functions import Printed
from .recorder import Numbers, Recorder
from .tracing import Samples, TracedTerm
from .values import Recorded, concatenate

MAX_SIZE = 256  # of the state, the measurement and the noise; beyond it numpy's BLAS is ahead
_MOST_UNROLLED = 6  # states or components; beyond, loops compile sooner and run as fast


class Root(NamedTuple):
    """The factor of a constant covariance. It is an input, so that new values need no build."""

    term: Term
    array: Recorded


class RecordingBackend(Recorder, Backend):
    """hosted: whether the code is for this process, rather than standard C for anywhere."""

    def __init__(
        self,
        model: Model,
        samples: Samples,
        sizes: Sequence[int],
        numbers: Numbers,
        hosted: bool = True,
        vectorised: Callable[[str], bool] | None = None,
    ) -> None:
        _require_small(max(sizes))
        super().__init__(numbers, hosted and max(sizes) <= _MOST_UNROLLED and numbers != "dual")
        self.model, self.samples, self.hosted, self._vectorised = model, samples, hosted, vectorised
        self.rule = model.rule
        self.traced: dict[Term, TracedTerm] = {}
        self.printed: dict[Term, Printed] = {}
        self.roots: dict[Term, Root] = {}
        self.memory: list[Recorded] = []  # what lasts from row to row; it starts as zeros

    def function(
        self, term: Term, arguments: Arguments, x: Value, noise: Value, size: int
    ) -> "RecordedFunction":
        self.model.check_state_name(term, self.samples.arguments[0])
        printed = self._printed(term, size, len(noise) if term.takes_noise else 0)
        return RecordedFunction(self, self.traced[term], printed, arguments)

    def noise(
        self,
        covariance: Term,
        of: Term,
        arguments: Arguments,
        x: Value,
        space: Sizes,
        unused: Value,
    ) -> Noise:
        size = space.dimension
        printed = None if covariance.function is None else self._printed(covariance, None, 0)
        shape = printed.expression.shape if printed else covariance.constant.shape
        if of.takes_noise:
            bound = self.samples.bound(self.model, of, space.size)
            size = shape[0] if shape else bound.noise_size(self.samples.x, size)
        else:
            space.require_covariance(covariance.name, shape)
        _require_small(size)
        as_matrix(covariance.name, np.zeros(shape), size)  # refuses a wrong shape
        if printed is None:
            if covariance not in self.roots:
                array = Recorded.empty(self.code, (size, size), f"root_{len(self.roots)}")
                self.roots[covariance] = Root(covariance, array)
            return Noise(self.roots[covariance].array, not is_regular(covariance.root(size)))

        unused = None if of.takes_noise else unused
        factor = functools.partial(self._factor, printed, arguments, x, size, unused)
        changing = [
            v for k, v in covariance.arguments(arguments).items() if k not in self.model.params
        ]
        if self.hosted and not covariance.reads_state:
            root = self._remembered(factor, size, [*changing, *[unused] * (unused is not None)])
        else:
            root = factor()
        return Noise(root, (self.detach(root.diagonal()) == 0).any())

    def _factor(
        self, printed: Printed, arguments: Arguments, x: Value, size: int, unused: Value
    ) -> Value:
        """NaN unless the covariance is symmetric and positive semidefinite."""
        value: Value = printed.value(arguments, x)
        identity = np.eye(size)
        nodes = np.array(printed.y, object).reshape(value.shape)
        if value.ndim < 2 or all(n.is_constant and not n.value for n in nodes[identity == 0]):
            variances = value.diagonal() if value.ndim == 2 else value
            variances = variances if unused is None else np.where(unused, 1.0, variances)
            return np.where(identity, np.sqrt(variances), 0.0)
        P = value if unused is None else np.where(unused[:, None] | unused, identity, value)
        root, sigma = self.cholesky(P), np.sqrt(self.detach(P.diagonal()))
        allowed = self.tolerance(TOLERANCE) / 2 * sigma * sigma[:, None]
        sound = np.abs(self.detach(self.square(root) - P)) <= allowed
        return np.where(sound.all(), root, np.nan)

    def _remembered(self, factor: Callable[[], Value], size: int, changing: Values) -> Value:
        """The last row's factor, unless an input has changed."""
        pieces = [np.ones(1), *(self.lift(value).reshape(-1) for value in changing)]
        key = concatenate(self.code, pieces)
        last, root = (
            Recorded.empty(self.code, shape, f"kept_{len(self.memory) + i}")
            for i, shape in enumerate([key.shape, (size, size)])
        )
        self.memory += [last, root]
        with self.code.block(f"if (any({self._test(self.detach(key - last).any())}))"):
            root.assign(factor())
            last.assign(key)
        return root

    def _printed(self, term: Term, size: int | None, noises: int) -> Printed:
        if term not in self.printed:
            dots = not self.model.rule.takes_complex_points or term.constant is not None
            traced = self.traced[term] = TracedTerm(
                self.model, term, self.samples, size, noises, dots
            )
            namesakes = sum(other.name == term.name for other in self.printed)
            name = term.name + str(namesakes + 1) * bool(namesakes)
            self.printed[term] = Printed(self, name, traced.trace.expression, self._vectorised)
        return self.printed[term]


class RecordedFunction:
    """See `interface.Function`."""

    angles: tuple[int, ...] = ()
    state_angles: tuple[int, ...] = ()
    unused: Value = None

    def __init__(
        self, op: RecordingBackend, traced: TracedTerm, printed: Printed, arguments: Arguments
    ) -> None:
        self._op, self._traced, self._printed, self._arguments = op, traced, printed, arguments
        self.term, self.size, self.warn = traced.term, len(printed.y), op.model.warn
        self.linear = self.term.constant is not None
        self.reach = min(printed.reach, len(op.samples.x))

    def may_have_guard(self, size: int) -> bool:
        return self._printed.expression.may_have_guard

    def values(self, points: Value, lenient: bool = False) -> Value:
        return self._printed.values(self._arguments, points)

    def continued(self, real: Value, imaginary: Value, side: int) -> tuple[Values, Value]:
        self._traced.require_complex_steps(self._op.model, self._op.samples)
        try:
            return self._printed.continued(self._arguments, real, imaginary, side)
        except Unsupported as error:
            if self._op.model.rule.order:  # real differences give the same derivatives
                raise
            raise NotCompilable(f"{self.term.name} cannot be compiled: {explain(error)}") from None

    def traced(self, x: Value, V: Value, order: int) -> tuple[Values, Value]:
        return self._printed.traced(self._arguments, x, V, order)

    def directional(self, x: Value, V: Value, order: int) -> tuple[Values, Value]:
        return self._printed.directional(self._arguments, x, V, order)


def _require_small(size: int) -> None:
    if size > MAX_SIZE:
        raise NotCompilable(
            f"A compiled filter takes vectors of up to {MAX_SIZE} entries, and this model has one "
            f"of {size}. At that size the numpy filter is as fast: use it as it is."
        )
