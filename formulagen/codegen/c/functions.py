"""A traced function of the model as C routines, and the calls of those from a recorded step."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...runtime.graph import Expression, Node, ordered
from ...runtime.graph.calculus import Nodes, at_kink, derivative
from ...runtime.graph.continuation import continued
from ...runtime.matrix import Value, Values
from .lowering import cheapest_slopes, substituted
from .printing import Routine, identifier
from .recorder import Recorder
from .tapes import bounded_routine
from .values import Recorded

_LONG_FUNCTION = 200  # nodes, from which mere arithmetic gains by taking four points at a time


class ModelRoutine(NamedTuple):
    """A C function that takes the model's arguments, then these arrays. See model.c.jinja."""

    name: str
    purpose: str
    arguments: list[str]
    arrays: dict[str, bool]  # and whether each is written
    loop: str
    body: Routine
    cleared: int = 0  # the length of y, if its zeros are left to memset


class Printed:
    """The routines of one expression. Each is printed when it is first asked for.

    vectorised: whether points may go four at a time, given an operation that gains by it.
    """

    def __init__(
        self,
        op: Recorder,
        name: str,
        expression: Expression,
        vectorised: Callable[[str], bool] | None,
    ) -> None:
        self.op, self.name, self.expression, self._vectorised = op, name, expression, vectorised
        self.routines: dict[str, ModelRoutine] = {}
        self.in_simd: ModelRoutine | None = None  # `values`, if that lies in a file of its own
        self.x, self.y = expression.x, expression.y
        used = set(ordered(self.y))
        self.reach = 1 + max((i for i, node in enumerate(self.x) if node in used), default=0)
        self._names = [k for k, nodes in expression.arguments.items() if not used.isdisjoint(nodes)]
        self._kink = at_kink(self.y)

    def value(self, given: Mapping[str, Value], x: Value) -> Recorded:
        """y in column-major order, in which most of a covariance is zero."""
        shape, zero = self.expression.shape, self.expression.graph.zero
        nodes = np.array(self.y, object).reshape(shape).ravel("F")
        targets = {f"y[{i}]": node for i, node in enumerate(nodes) if node is not zero}
        y = Recorded.empty(self.op.code, shape)
        point = {"x": self.op.lift(x)}
        self._call("value", "at one point", given, point, {"y": y}, lambda: (targets, {}), "")
        self.routines["value"] = self.routines["value"]._replace(cleared=len(nodes))
        return y

    def values(self, given: Mapping[str, Value], points: Value) -> Recorded:
        (n, count), m = points.shape, len(self.y)
        out, code = Recorded.empty(self.op.code, (m, count)), self.op.code
        operations = {node.op for node in self.expression.nodes}
        long = len(self.expression.nodes) > _LONG_FUNCTION
        if not (
            self._vectorised and count > 2 and (long or any(map(self._vectorised, operations)))
        ):
            targets: Any = {}, self._column("out", self.y)
            arrays = {"X": points}, {"out": out}
            self._call("values", "at each column of X", given, *arrays, lambda: targets, count)
            return out
        name = f"formulagen_{self.name}_values"
        if self.in_simd is None:
            targets = {f"y[{i}]": node for i, node in enumerate(self.y)}, {}
            body = bounded_routine(*targets, spell=self._speller(False, True), doubles=False)
            self.in_simd = ModelRoutine(name, f"{n} {m}", self._parameters(), {}, "", body)
        arguments = [self.op.pointer(given[name]) for name in self._names]
        work = count * len(self.expression.nodes)
        code.call(name, *arguments, count, self.op.pointer(points), out.pointer, work=work)
        return out

    def continued(
        self, given: Mapping[str, Value], real: Value, imaginary: Value, side: int
    ) -> tuple[Values, Value]:
        def targets() -> Any:
            graph = self.expression.graph
            V, U = (graph.vector(name, len(self.x)) for name in ("V", "U"))
            parts = continued(self.y, self.x, V, U, graph.input("side", 0))
            return self._tied(), self._column("out", parts[0]) | self._column("second", parts[1])

        out, second = (self._columns(real) for _ in range(2))
        inputs = {"x": real[:, 0], "V": real, "U": imaginary, "side": float(side)}
        purpose = "at each V + iU, on the branches of x: its real and imaginary parts"
        return [out, second], self._call_with_kink(
            "continued", purpose, given, inputs, {"out": out, "second": second}, targets
        )

    def traced(
        self, given: Mapping[str, Value], x: Value, V: Value, order: int
    ) -> tuple[Values, Value]:
        graph, m, count = self.expression.graph, len(self.y), V.shape[1]
        along, across = (graph.vector(name, len(self.x)) for name in ("V", "W"))

        def slopes() -> Any:
            return self._once(), self._column("out", cheapest_slopes(self.y, self.x, along, count))

        def curvatures() -> Any:
            found = list(enumerate(derivative(self.y, self.x, along, across)))
            places = "out[{i} + {m} * (j + count * k)] = out[{i} + {m} * (k + count * j)]"
            return {}, {places.format(i=i, m=m): node for i, node in found}

        y, out, inputs = Recorded.empty(self.op.code, (m,)), self._columns(V), {"x": x, "V": V}
        purpose = "at x, and its derivative along each column of V"
        tied = self._call_with_kink("slopes", purpose, given, inputs, {"y": y, "out": out}, slopes)
        if order == 1:
            return [y, out], tied
        H = Recorded.empty(self.op.code, (m, count, count))
        purpose, loop = (
            "'s second derivative along each two columns",
            "for (int k = 0; k <= j; k++) ",
        )
        self._call("curvatures", purpose, given, inputs, {"out": H}, curvatures, count, loop)
        return [y, out, H], tied

    def directional(
        self, given: Mapping[str, Value], x: Value, V: Value, order: int
    ) -> tuple[Values, Value]:
        outputs = {name: self._columns(V) for name in ("out", "second")[:order]}

        def targets() -> Any:
            along = self.expression.graph.vector("V", len(self.x))
            found: dict[str, Node] = {}
            for d, name in enumerate(outputs, 1):
                found |= self._column(name, derivative(self.y, self.x, *[along] * d, side=1))
            return self._once(), found

        y = Recorded.empty(self.op.code, (len(self.y),))
        purpose = "at a kink, and its one-sided derivatives along each column of V"
        arrays = {"x": x, "V": V}, {"y": y, **outputs}
        tied = self._call_with_kink(f"one_sided{order}", purpose, given, *arrays, targets)
        return [y, *outputs.values()], tied

    def _columns(self, like: Value) -> Recorded:
        return Recorded.empty(self.op.code, (len(self.y), like.shape[1]))

    def _column(self, array: str, nodes: Nodes) -> dict[str, Node]:
        return {f"{array}[{i} + {len(nodes)} * j]": node for i, node in enumerate(nodes)}

    def _once(self) -> dict[str, Node]:
        return {f"y[{i}]": node for i, node in enumerate(self.y)} | self._tied()

    def _tied(self) -> dict[str, Node]:
        return {} if self._kink.is_constant else {"tied[0]": self._kink}

    def _call_with_kink(
        self, kind: str, purpose: str, given: Any, inputs: Any, outputs: Any, targets: Any
    ) -> Value:
        tied = {"tied": Recorded.empty(self.op.code, ())} if self._tied() else {}
        self._call(kind, purpose, given, inputs, outputs | tied, targets, inputs["V"].shape[1])
        return tied.get("tied", False)

    def _call(
        self,
        kind: str,
        purpose: str,
        given: Mapping[str, Value],
        inputs: Mapping[str, Value],
        outputs: Mapping[str, Recorded],
        targets: Callable[[], tuple[dict[str, Node], dict[str, Node]]],
        count: int | str,
        inner_loop: str = "",
    ) -> None:
        """`targets` gives what is assigned once, and what for each of `count` columns."""
        point = inputs.get("x", inputs.get("X"))
        at_zero = isinstance(point, np.ndarray) and not point.any()  # as a chart mostly is
        if at_zero:
            kind, purpose = f"{kind}_at_zero", f"{purpose}, where x is 0"
            inputs = {name: value for name, value in inputs.items() if name not in ("x", "X")}
        if kind not in self.routines:
            (once, repeated), by_column = targets(), "X" in inputs
            if at_zero:
                zeros = dict.fromkeys(self.x, self.expression.graph.zero)
                once, repeated = substituted(once, zeros), substituted(repeated, zeros)
            varying = {"x"} if by_column else {"V", "U", "W"}
            nodes = ordered(repeated.values())
            looping = [node for node in nodes if node.op == "input" and node.value[0] in varying]
            spell, doubles = self._speller(by_column, False), self.op.code.doubles
            self.routines[kind] = ModelRoutine(
                f"{self.name}_{kind}",
                f"{self.name} {purpose}".replace(" 's", "'s"),
                self._parameters(),
                dict.fromkeys(inputs, False) | dict.fromkeys(outputs, True),
                f"for (int j = 0; j < count; j++) {inner_loop}" if count else "",
                bounded_routine(once, repeated, looping=looping, spell=spell, doubles=doubles),
            )
        routine = self.routines[kind]
        values = [*(given[name] for name in self._names), *inputs.values(), *outputs.values()]
        pointers = [*map(self.op.pointer, values), *[count] * bool(count)]
        repeats = int(count or 1) ** (2 if inner_loop else 1)
        self.op.code.call(routine.name, *pointers, work=routine.body.length * repeats)

    def _parameters(self) -> list[str]:
        return [f"given_{identifier(name)}" for name in self._names]

    def _speller(self, by_column: bool, in_simd: bool) -> Callable[[Node], str]:
        n = len(self.x)
        columns = {"V": "V[{} + {} * j]", "U": "U[{} + {} * j]", "W": "V[{} + {} * k]"}
        columns |= {"x": "X[{} + {} * j]"} if by_column else {}

        def spell(node: Node) -> str:
            name, *place = node.value
            if name != "arguments":
                return columns[name].format(*place, n) if name in columns else f"{name}{place}"
            entry = f"given_{identifier(place[0])}[{place[1]}]"
            return f"constant({entry})" if in_simd else entry

        return spell
