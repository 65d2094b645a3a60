"""Running nodes of a graph: as straight C, as a tape that C plays, or else in Python."""

import ctypes
import functools
from collections.abc import Callable
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..codegen.c import tapes
from ..codegen.c.printing import routine
from ..native import cache
from ..runtime.arrays.system import Data
from ..runtime.arrays.ufuncs import RELATIONS, SLOPES
from ..runtime.errors import NotCompilable
from ..runtime.graph import Node, ordered
from ..runtime.graph.programs import Program

# What a run returns, unless all is well. A result is unconfirmed if the function might have raised,
# or if its value is not the expected one.
NOT_FINITE, UNCONFIRMED = 1, 2

MOST_WRITTEN_OUT = 600  # nodes. Beyond, a second of compiling would save a microsecond a call
_TOLERANCE = 1e-12  # a value this near to a plain call's needs no second look
_LONG = 20_000  # slots, from which a run is worth releasing the interpreter's lock
_BINARY = "add subtract multiply divide power arctan2 fmod chain_product logical_and logical_or"
_ARITIES = (
    dict.fromkeys([*SLOPES, "negative", "floor"], 1)
    | dict.fromkeys([*_BINARY.split(), *RELATIONS], 2)
    | {"where": 3}
)


class Buffers(NamedTuple):
    """`run` fills the outputs from the inputs. One thread at a time may use them."""

    inputs: Data
    expected: Data  # the first outputs, as a plain call gives them
    outputs: Data
    run: Callable[[], int]


class Runner(NamedTuple):
    method: str
    buffers: Callable[[], Buffers]


class _Job(ctypes.Structure):
    """As in templates/c/prepared.c.jinja."""

    _fields_ = (
        *((k, ctypes.c_void_p) for k in ("t", "y", "x", "expected", "runs", "operands", "results")),
        *((k, ctypes.c_int) for k in ("finite_inputs", "outputs", "compared")),
        *((k, ctypes.c_int) for k in ("run_count", "result_count")),
    )


def runner(inputs: list[Node], outputs: list[Node], compared: int, straight: bool) -> Runner:
    """The quickest that works here. The inputs that the graph takes to be finite come first.

    compared: how many of the outputs have an expected value.
    straight: whether a short graph is worth a run of the compiler.
    """
    rest = (node for node in ordered(outputs, tapes.operands) if node.op != "input")
    nodes = [*inputs, *rest]
    sizes = sum(node.finite for node in inputs), len(outputs), compared
    length = len(outputs) + sum(len(n.args) if n.op == "vector" else bool(n.args) for n in nodes)
    if straight and length <= MOST_WRITTEN_OUT:
        with suppress(NotCompilable):
            return _straight(inputs, outputs, sizes)
    with suppress(NotCompilable):
        return _taped(inputs, outputs, nodes, sizes)
    return _replayed(inputs, outputs, compared)


def _straight(inputs: list[Node], outputs: list[Node], sizes: tuple[int, int, int]) -> Runner:
    names = {node: f"x[{i}]" for i, node in enumerate(inputs)}
    body = routine({f"y[{i}]": node for i, node in enumerate(outputs)}, spell=names.__getitem__)
    library = _library(body.before, body.calls, {})
    t, y = np.zeros(len(inputs)), np.zeros(len(outputs))
    return Runner("compiled code", lambda: _in_c(library, t, y, np.s_[:], sizes))


def _taped(
    inputs: list[Node], outputs: list[Node], nodes: list[Node], sizes: tuple[int, int, int]
) -> Runner:
    cases = _cases()
    library, codes = _library([], list(cases), cases), {op: i for i, op in enumerate(cases)}
    slots, constants, (runs, _), operands = tapes.lay_out(nodes)
    t = np.zeros(len(operands))
    t[: len(constants)] = constants
    y = np.array([node.value if node.is_constant else 0.0 for node in outputs])
    tables = (
        np.array([(codes[op], first, end) for op, first, end in runs], np.intc),
        np.fromiter(chain.from_iterable(operands), np.intc),
        np.array([(i, slots[n]) for i, n in enumerate(outputs) if not n.is_constant], np.intc),
    )
    place = np.s_[slots[inputs[0]] : slots[inputs[-1]] + 1]
    return Runner("compiled tape", lambda: _in_c(library, t, y, place, sizes, *tables))


def _replayed(inputs: list[Node], outputs: list[Node], compared: int) -> Runner:
    program = Program(inputs, outputs)
    finite, sizes = sum(node.finite for node in inputs), (len(inputs), compared, len(outputs))

    def buffers() -> Buffers:
        x, expected, y = map(np.zeros, sizes)

        def run() -> int:
            y[:] = program.on_floats(*x.tolist())
            return (
                UNCONFIRMED
                if np.isfinite(y).all() and np.isfinite(x[:finite]).all()
                else NOT_FINITE
            )

        return Buffers(x, expected, y, run)

    return Runner("Python code", buffers)


@functools.cache
def _cases() -> dict[str, str]:
    return tapes.cases(_ARITIES, True) | tapes.OF_VECTORS


def _library(statements: list[str], calls: list[str], cases: dict[str, str]) -> ctypes.CDLL:
    calls = [*calls, *["search"] * ("lookup" in calls)]  # the template defines the two together
    return cache.rendered({"statements": statements, "calls": calls, "cases": cases}, _sources)


def _sources(values: dict[str, Any]) -> list[str]:
    from ..render import render  # jinja2 takes longer to load than a cached library does

    plain = {"numbers": "plain", "hosted": True, "fits_stack": True, "unrolled": False}
    status = {"not_finite": NOT_FINITE, "unconfirmed": UNCONFIRMED, "tolerance": _TOLERANCE}
    return [render("c/prepared.c.jinja", **values, **plain, **status)]


def _in_c(
    library: ctypes.CDLL, t: Data, y: Data, place: slice, sizes: tuple[int, int, int], *tables: Data
) -> Buffers:
    """t and y hold their constants. A tape has the tables of its runs, operands and results."""
    t, y, expected = t.copy(), y.copy(), np.zeros(sizes[2])
    arrays = t, y, t[place], expected, *tables
    addresses = [a.ctypes.data for a in arrays] + [0] * (3 - len(tables))
    job = _Job(*addresses, *sizes, *map(len, tables[::2]))
    job.arrays = arrays  # they live as long as their addresses are in use
    prototype = ctypes.CFUNCTYPE if len(t) > _LONG else ctypes.PYFUNCTYPE
    function = prototype(ctypes.c_int)(("formulagen_run", library))
    function.argtypes = None  # type: ignore[assignment]  # converting would double a call's cost
    return Buffers(t[place], expected, y, functools.partial(function, ctypes.byref(job)))
