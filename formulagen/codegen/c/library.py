"""A routine of `runtime.filters.passes`, recorded for the row loop of library.c.jinja."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...runtime.filters.scan import Routine, Row
from ...runtime.filters.sensors import Key
from ...runtime.model.trace import form_of
from .backend import RecordingBackend
from .code import Shape
from .printing import identifier
from .values import Recorded


class Layout(NamedTuple):
    """The shapes of one row of a scan, and whether any output may be wanted."""

    routine: Routine
    carry: tuple[Shape, ...]
    inputs: tuple[tuple[Key, Shape], ...]
    outputs: bool


class Column(NamedTuple):
    """An array that the row loop loads or stores. C gets a pointer to each, in order."""

    role: str  # carry, input, argument, root or output
    key: Any
    name: str
    size: int
    steady: bool  # whether it is loaded once, and not for each row
    deep: bool  # whether Python gives it derivatives too, in dual numbers


def record_row(op: RecordingBackend, layout: Layout) -> dict[str, Any]:
    """Print the function `row`, and give the template's variables for the loop around it."""
    code, model = op.code, op.model
    columns: list[Column] = []

    def column(role: str, key: Any, value: Recorded, deep: bool = False) -> Recorded:
        size, steady = math.prod(value.shape), deep or role == "root"
        columns.append(Column(role, key, str(value.pointer), size, steady, deep))
        return value

    with code.function("row"):
        carry = [
            column("carry", i, Recorded.empty(code, shape, f"carry_{i}"), deep=True)
            for i, shape in enumerate(layout.carry)
        ]
        inputs = {
            key: column("input", key, Recorded.empty(code, shape, f"input_{i}"))
            for i, (key, shape) in enumerate(layout.inputs)
        }
        arguments = variable_arguments(op, op.samples.arguments[0])
        for key, value in arguments.items():
            if isinstance(value, Recorded):
                column("argument", key, value, deep=key in model.params)
        new, outputs = layout.routine(op, model, carry, Row(inputs, arguments))
        for term, root in op.roots.items():
            column("root", term, root.array)

        code.line("if (!any(sound)) return sound;")
        for name in outputs if layout.outputs else ():
            with code.block(f"if (at->columns[{len(columns)}].data)"):
                value = op.lift(outputs[name]()).stored()
                size = math.prod(value.shape)
                code.line(f"store(at, {len(columns)}, {value.pointer}, {size}, 1, sound);")
            column("output", name, value)
        op.commit(carry, new)

    memory = {str(value.pointer): math.prod(value.shape) for value in op.memory}
    return {"columns": columns, "memory": memory}


def variable_arguments(op: RecordingBackend, samples: Mapping[str, Any]) -> dict[str, Any]:
    """A number or a flat array in C for each argument that doubles can hold."""
    found = dict(samples)
    for name, value in samples.items():
        if form_of(value) is not None:
            shape: Sequence[int] = (np.size(value),) if np.ndim(value) else ()
            found[name] = Recorded.empty(op.code, tuple(shape), f"given_{identifier(name)}")
    return found
