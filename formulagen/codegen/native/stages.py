"""One half of a model, traced: f with Q, or h with R."""

import math
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from ...runtime.arrays import Array
from ...runtime.arrays.system import Data
from ...runtime.errors import Unsupported
from ...runtime.filters import GaussianFilter
from ...runtime.filters.function import Function, Refusal
from ...runtime.filters.inputs import as_matrix, indices
from ...runtime.filters.noise import Noise, evaluate
from ...runtime.filters.steps import Steps
from ...runtime.model import call, explain
from ...runtime.tracing.graph import Graph, Node
from ...runtime.tracing.tracer import Tracer
from .arguments import Values, form_of, is_finite, parts, require_doubles
from .errors import NotCompilable, Unusable
from .printing import identifier
from .snapshot import Snapshot
from .tables import TableTracer

Shapes = dict[str, tuple[int, ...]]

MAX_SIZE = 256  # of the state, the measurement and the noise; beyond it numpy's BLAS is ahead
_OF_AN_INDEX = "indices|unhashable"  # what arrays, lists and dicts say to a traced key


class Trace(NamedTuple):
    shapes: Shapes  # of the arguments that the C code takes, in their order
    x: list[Node]  # the state, with any non-additive noise below it
    y: list[Node]
    covariance: Data | None  # of nodes: a diagonal or a matrix. None if it is a constant.
    noise_size: int


class Stage:
    """The trace for one length of the state and of the output, and one shape of each argument.

    Arguments are variables in C. A parameter that can't be one, such as a flag or a number of
    iterations, is `frozen` at its value, and the stage holds for that value alone.
    """

    def __init__(
        self,
        flt: GaussianFilter,
        name: str,
        x: Data,
        size: int,
        given: Values,
        fixed: Collection[str],
    ) -> None:
        self.flt, self.name, self.n, self.size = flt, name, len(x), size
        self.function, self.covariance = parts(flt, name)
        self.continuous = name == "f" and flt._settings.continuous
        self.is_linear = self.function.constant is not None and not self.continuous
        table: Any = getattr(flt, "_differences", None)
        self._is_complex = bool(table and table.is_complex and not self.is_linear)
        self.checked = False  # against Python, on values that were really given
        self._tracing = name  # the part to blame if the trace fails
        self.frozen: dict[str, Any] = {}
        self.obstacles: dict[str, str] = {}  # why each of those is frozen
        _require_small(max(self.n, size))
        with _blaming_the_model():
            angles = flt._settings.state_angles if name == "f" else flt._settings.angles
            self.angles = indices("state_angles" if name == "f" else "angles", angles, size)
        with np.errstate(all="ignore"):
            self.trace = self._most_general(x, given, fixed)
            _require_small(self.trace.noise_size)
            self.takes_complex = self._takes_complex(x, given)
        self.places, self._blank = self._layout()
        self.packed_size = len(self._blank)
        self.watch()

    def watch(self) -> None:
        """From now on, notice changes in what the model can see."""
        self._snapshot = Snapshot(
            self.function.function, self.covariance.function, *self.frozen.values()
        )

    def holds_for(self, given: Values) -> bool:
        same = not self.frozen or all(given[name] is v for name, v in self.frozen.items())
        return same and not self._snapshot.changed()

    def packed(self, values: Values) -> Data:
        """The C structure of arguments, as a vector. What `values` lacks is left at 0."""
        vector = self._blank.copy()
        for name, shape in self.trace.shapes.items():
            if not shape:
                vector[self.places[name].start] = values.get(name, 0.0)
            elif name in values:
                vector[self.places[name]] = np.ravel(values[name])
        return vector

    def bound(self, values: Values) -> Function:
        """f or h as the numpy filter calls it."""
        return Steps(self.flt, self.n).function(self.function, values, self.size, self.angles)

    def stacked(self, x: Data) -> Data:
        """The point at which f or h is taken for the state x."""
        return np.append(x, np.zeros(len(self.trace.x) - self.n))

    def _layout(self) -> tuple[dict[str, slice], Data]:
        places, end = {}, 0
        for name, shape in self.trace.shapes.items():
            places[name] = slice(end, end := end + math.prod(shape))
        size = self.trace.noise_size
        constant = self.trace.covariance is None
        root = self.covariance.root(size) if constant else np.zeros((size, size))
        return places, np.append(np.zeros(end), root.T)

    def _most_general(self, x: Data, given: Values, fixed: Collection[str]) -> Trace:
        """Freeze as few of the `fixed` arguments as will let the trace through."""
        for name, value in given.items():
            if name in fixed and (form_of(value) is None or isinstance(value, bool | np.bool_)):
                self._freeze(name, value, "it is not a number.")
            else:
                require_doubles(name, value)
        try:
            return self._traced(x, given, self.frozen, fixed)
        except Exception:
            doubtful = [name for name in given if name in fixed and name not in self.frozen]
        try:
            trace = self._traced(x, given, fixed, fixed)
        except Exception as error:
            raise self._refusal(error, x, given) from error
        for i, name in enumerate(doubtful):
            try:
                trace = self._traced(x, given, [*self.frozen, *doubtful[i + 1 :]], fixed)
            except Exception as error:
                self._freeze(name, given[name], explain(error))
        return trace

    def _freeze(self, name: str, value: Any, reason: str) -> None:
        self.frozen[name], self.obstacles[name] = value, reason

    def _traced(
        self, x: Data, given: Values, frozen: Collection[str], fixed: Collection[str]
    ) -> Trace:
        graph = Graph()
        tracer = TableTracer(graph, dots=not self._is_complex)
        shapes = {name: np.shape(value) for name, value in given.items() if name not in frozen}
        finite = {"dt", "t", *(name for name in shapes if name in fixed and is_finite(given[name]))}
        symbols = {name: _symbol(tracer, name, given[name], name in finite) for name in shapes}

        def fresh() -> dict[str, Any]:  # the model may write into its arguments
            return {**given, **{name: symbol.copy() for name, symbol in symbols.items()}}

        def noise_of(state: Array) -> Any:
            assert self.covariance.function is not None
            return self.covariance.function(**self.covariance.arguments(fresh() | {"x": state}))

        def output_of(point: Array) -> Any:
            values = fresh()
            g = self.bound(values)
            return g.call(
                point[:, None] if g.vectorized else point, {k: values[k] for k in g.varying}
            )

        self._tracing = self.covariance.name
        noise: Any = self.covariance.constant
        if noise is None:
            noise = call(noise_of, tracer.array(graph.vector("x", self.n), (self.n,)))
        length = Noise.size(noise, self.bound(given), x)
        size = len(as_matrix(self.covariance.name, np.zeros(noise.shape), length))
        covariance = _covariance(tracer, noise, size) if type(noise) is Array else None

        self._tracing = self.name
        point = graph.vector("x", self.n + size * self.function.takes_noise)
        y = tracer.nodes(call(output_of, tracer.array(point, (len(point),))))
        if len(y) != self.size:
            raise ValueError(f"it returns {len(y)} values in place of {self.size}")
        return Trace(shapes, point, y, covariance, size)

    def _refusal(self, error: Exception, x: Data, given: Values) -> Exception:
        """Raises `Unusable` if plain numbers fail too, other than by lying outside the domain."""
        excused = (ArithmeticError, ValueError) if isinstance(error, Unsupported) else ()
        with _blaming_the_model(), suppress(*excused):
            g = self.bound(given)
            noise = evaluate(self.covariance, {**given, "x": x}, x)
            size = len(as_matrix(self.covariance.name, noise, Noise.size(noise, g, x)))
            g.at(np.append(x, np.zeros(size * self.function.takes_noise)), {})
        if isinstance(error, IndexError | TypeError) and re.search(_OF_AN_INDEX, str(error)):
            cure = "look the entry up beforehand and make it an input, or use np.where or np.interp"
            error.__cause__ = Unsupported("it indexes with a value that varies", cure)
        return NotCompilable(f"{self._tracing} cannot be compiled: {explain(error)}")

    def _takes_complex(self, x: Data, given: Values) -> bool:
        """Where numpy's cdd2 falls back on real differences, the compiled one does too."""
        if not self._is_complex:
            return False
        try:
            self.bound(given).values(self.stacked(x)[:, None] + [0, 1e-9j])
        except Refusal as refusal:
            reason = explain(refusal.__cause__ or refusal)
            self.flt._warn(lambda: f"{self.name} gets real differences: {reason}")
            return False
        except (ArithmeticError, ValueError):  # x is outside its domain, which tells nothing
            pass
        return True


def _symbol(tracer: Tracer, name: str, sample: Any, finite: bool) -> Any:
    member, shape = f"a->{identifier(name)}", np.shape(sample)
    spellings = [f"{member}[{i}]" for i in range(math.prod(shape))] if shape else [member]
    return tracer.argument([tracer.graph.input(text, finite=finite) for text in spellings], sample)


def _covariance(tracer: Tracer, noise: Array, size: int) -> Data:
    nodes = np.array(tracer.nodes(noise), object).reshape(noise.shape)
    if nodes.ndim < 2:
        return np.broadcast_to(nodes, size)
    outside = nodes[~np.eye(size, dtype=bool)]
    return nodes.diagonal() if all(node is tracer.graph.zero for node in outside) else nodes


def _require_small(size: int) -> None:
    if size > MAX_SIZE:
        raise NotCompilable(
            f"A compiled filter takes vectors of up to {MAX_SIZE} entries, and this model has one "
            f"of {size}. At that size the numpy filter is as fast: use it as it is."
        )


@contextmanager
def _blaming_the_model() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise Unusable from error
