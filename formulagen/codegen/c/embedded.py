"""A filter as a C source and header that stand alone."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...render import render
from ...runtime.filters.model import Model
from ...runtime.filters.passes import forward
from ...runtime.filters.scan import Row
from ...runtime.filters.terms import Term
from . import source
from .backend import RecordingBackend
from .library import variable_arguments
from .printing import identifier, literal
from .tracing import Samples
from .values import Recorded

_REPORTED = ("innovation", "S", "nis", "log_likelihood", "gated")


class Param(NamedTuple):
    name: str
    length: int  # 0 for a scalar
    numbers: list[str]


class Call(NamedTuple):
    """One of the header's functions."""

    inputs: list[str]  # what the caller gives at each step
    arrays: list[str]  # the C for each parameter of the recorded step


@np.errstate(all="ignore")
def embedded_files(
    model: Model,
    samples: Samples,
    method: str,
    origin: str,
    states: Sequence[str],
    measurements: Sequence[str],
) -> tuple[dict[str, str], list[float]]:
    """Each file's name and text, and the reading that the header's example uses."""
    x0, L0, (given,) = samples
    m = len(measurements)
    op = RecordingBackend(model, samples, [len(x0), m], "plain", hosted=False)
    arguments, sensor = variable_arguments(op, given), model.sensors[None]
    calls = {
        "predict": _recorded(op, "predict", (model.f, model.Q), arguments, None),
        "update": _recorded(op, "update", (sensor.h, sensor.R), arguments, m),
    }
    h = op.traced[sensor.h]
    reading = h.trace.expression.at(h.stacked(x0).tolist(), h.trace.expression.numbers(given))
    reading = [float(f"{z:.3g}") for z in reading]

    stem = re.sub(r"[\W_]+", "_", origin.rpartition(".")[0] or origin, flags=re.ASCII).strip("_")
    prefix = f"{stem}_{method}" if stem[:1].isalpha() else f"model_{stem}_{method}"
    variables = {name for term in op.traced.values() for name in term.trace.expression.arguments}
    values = source.variables(op) | calls
    values |= {
        "prefix": prefix,
        "PREFIX": prefix.upper(),
        "method": method,
        "origin": _as_comment(origin),
        "states": [*map(_as_comment, states)],
        "measurements": [*map(_as_comment, measurements)],
        "n": len(L0),
        "m": m,
        "params": [
            Param(identifier(name), np.size(v) if np.ndim(v) else 0, [*map(literal, np.ravel(v))])
            for name, v in model.params.items()
            if name in variables
        ],
        "x0": x0.tolist(),
        "L0": L0.T.tolist(),
        "reading": [*map(literal, reading)],
    }
    texts = {f"{prefix}.{end}": render(f"c/embedded.{end}.jinja", **values) for end in "ch"}
    return {name: re.sub(r"\n{3,}", "\n\n", text) for name, text in texts.items()}, reading


def _recorded(
    op: RecordingBackend, name: str, terms: Sequence[Term], arguments: Any, size: int | None
) -> Call:
    """Print a prediction, or an update by a reading of this size."""
    code, model, (x0, L0, _) = op.code, op.model, op.samples
    with code.function(name):
        x, L = (Recorded.empty(code, v.shape, f"filter_{k}") for k, v in (("x", x0), ("L", L0)))
        inputs: dict[Any, Any] = {"predicts": True}
        if size is not None:
            inputs = {"z": Recorded.empty(code, (size,), "measured_z")}
        (*new, _), outputs = forward(op, model, (x, L, 0.0), Row(inputs, arguments))
        code.line("if (!sound) return sound;")
        for field in _REPORTED if outputs else ():
            with code.block(f"if (report_{field})"):
                value = op.lift(outputs[field]())
                Recorded.empty(code, value.shape, f"report_{field}").assign(value)
        op.commit([x, L], new)

    spelled = {"filter_x": "filter->x", "filter_L": "(real *)filter->L", "measured_z": "(real *)z"}
    spelled |= {f"report_{key}": f"report ? (real *)&report->{key} : 0" for key in _REPORTED}
    spelled["report_gated"] = "&gated"
    for key, value in arguments.items():
        if isinstance(value, Recorded):
            field = f"filter->params.{identifier(key)}"
            own = key in model.params
            spelled[str(value.pointer)] = f"(real *)&{field if own else value.pointer}"
    for term, root in op.roots.items():
        spelled[str(root.array.pointer)] = f"(real *){code.table(term.root(len(root.array)))}"

    given = {key for term in terms for key in term.arguments(arguments) if key not in model.params}
    given |= {"dt"} if size is None and model.settings.continuous else set()
    order = [key for term in terms for key in term.names if key in given]
    names = sorted(dict.fromkeys([*order, *sorted(given)]), key=lambda k: (k != "dt", k != "t"))
    return Call([*map(identifier, names)], [spelled[a] for a in code.functions[-1].parameters])


def _as_comment(text: str) -> str:
    """Nothing in it can end a C comment, or its line."""
    return re.sub(r"[^\w .,:;()\[\]/%+=-]", "_", text, flags=re.ASCII)
