"""What templates/c needs to lay out recorded code, for a library or for export."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from ...runtime.arrays.ufuncs import SLOPES
from ...runtime.graph import Graph
from ...runtime.graph.calculus import derivative, slope
from ...runtime.matrix import factors
from .backend import RecordingBackend
from .functions import ModelRoutine
from .printing import Routine, c_name, routine
from .recorder import Numbers
from .tapes import cases

VectorFunction = Callable[[str, int], str | None]  # the symbol of libm's function for four doubles

_MOST_ON_STACK = 1 << 16  # doubles
_BINARY = ("power", "arctan2", "fmod")
_OF_KERNELS = ("sqrt", "log", "floor", "fabs")


class MathFunction(NamedTuple):
    name: str
    arguments: int
    symbol: str | None  # of a version for four tracks
    derivatives: Routine | None  # for dual numbers


def variables(
    op: RecordingBackend, vector_function: VectorFunction | None = None
) -> dict[str, Any]:
    """Their `repr` tells any two programs apart."""
    code, printed = op.code, op.printed.values()
    routines = [each for model in printed for each in model.routines.values()]
    in_simd = [model.in_simd for model in printed if model.in_simd]
    doubles = sum(sum(function.arrays.values()) for function in code.functions)
    common = {"hosted": op.hosted, "unrolled": code.unrolled, "pi": math.pi}
    values = common | _arithmetic(routines, code.calls, op.numbers, doubles, vector_function)
    return values | {
        "functions": code.functions,
        "tables": [(kind, name, entries) for (kind, entries), name in code.tables.items()],
        "longest": code.longest,
        "packed": op.hosted and op.numbers == "plain" and not code.unrolled,
        "rounding": op.rounding,
        "overdraft": op.tolerance(factors.OVERDRAFT),
        "rank_change": factors.RANK_CHANGE,
        "in_simd": in_simd and common | _arithmetic(in_simd, (), "simd", 0, vector_function),
    }


def has_vector_form(vector_function: VectorFunction, op: str) -> bool:
    return (op in SLOPES or op in _BINARY) and bool(
        vector_function(c_name(op), 1 + (op in _BINARY))
    )


def _arithmetic(
    routines: list[ModelRoutine],
    calls: Iterable[str],
    numbers: Numbers,
    doubles: int,
    vector_function: VectorFunction | None,
) -> dict[str, Any]:
    """What one C file must provide for these routines."""
    bodies = [each.body for each in routines]
    used = sorted({*calls, *(op for body in bodies for op in body.calls)})
    taped = {op: count for body in bodies if body.tape for op, count in body.tape.arities.items()}
    doubles += sum(body.length for body in bodies)
    of_libm = sorted({*SLOPES, *_BINARY}.intersection(used).union(_OF_KERNELS))
    return {
        "numbers": numbers,
        "routines": routines,
        "calls": used,
        "cases": cases(taped, numbers == "plain"),
        "libm": [_function(op, numbers, vector_function) for op in of_libm if numbers != "plain"],
        "fits_stack": doubles * (1 if numbers == "plain" else 4) < _MOST_ON_STACK,
    }


def _function(op: str, numbers: Numbers, vector_function: VectorFunction | None) -> MathFunction:
    name, count = c_name(op), 1 + (op in _BINARY)
    symbol = vector_function(name, count) if vector_function and numbers == "simd" else None
    if not (numbers == "dual" and op in SLOPES):
        return MathFunction(name, count, symbol, None)
    graph = Graph()
    a = graph.input("a", of_state=True)
    first = slope(op, a)
    (second,) = derivative([first], [a], [graph.one])
    targets = {"g[0]": graph.apply(op, a), "g[1]": first, "g[2]": second}
    return MathFunction(name, count, symbol, routine(targets, spell=lambda _: "a"))
