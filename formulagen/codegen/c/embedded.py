"""A filter as a C source and header that stand alone."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...render import render
from ...runtime.errors import FormulagenError
from ...runtime.filters.model import Model
from ...runtime.filters.passes import REPORTED, forward
from ...runtime.filters.scan import Row
from ...runtime.filters.sensors import Name, key
from ...runtime.filters.terms import Term
from . import source
from .backend import RecordingBackend
from .library import variable_arguments
from .precision import PRECISIONS, in_float32, in_float64
from .printing import identifier, literal
from .tracing import Samples
from .values import Recorded


class Naming(NamedTuple):
    """What the files call things. All but the prefix goes into comments."""

    prefix: str
    title: str
    command: str  # that writes the files again
    states: Sequence[str]
    measurements: Mapping[Name, Sequence[str]]  # for each sensor, or nothing


class Input(NamedTuple):
    key: str  # in Python
    name: str  # in C
    length: int  # 0 for a scalar
    numbers: list[str]  # its value, or an example


class Step(NamedTuple):
    """One of the header's functions: the prediction, or a sensor's update."""

    suffix: str  # of the names of a sensor's function and report
    inputs: list[Input]
    arrays: list[str]  # the C for each parameter of the recorded step
    size: int = 0  # of z
    dimension: int = 0  # of the innovation
    label: str = ""
    reading: Sequence[float] = ()  # for the example


class Firmware(NamedTuple):
    prefix: str
    source: str
    header: str
    predict: Step
    updates: dict[Name, Step]
    params: int  # how many numbers they take in the filter's struct


@np.errstate(all="ignore")
def firmware(
    model: Model, samples: Samples, sizes: Mapping[Name, int], naming: Naming, precision: str
) -> Firmware:
    """`sizes` has the length of each sensor's reading."""
    x0, L0, (given,) = samples
    op = RecordingBackend(model, samples, [len(x0), *sizes.values()], "plain", hosted=False)
    op.epsilon = float(np.finfo(PRECISIONS[precision]).eps)
    arguments = variable_arguments(op, given)
    predict = _recorded(op, "", (model.f, model.Q), arguments, {})
    updates = {}
    for (name, size), suffix in zip(sizes.items(), _suffixes(sizes), strict=True):
        sensor = model.sensors[name]
        step = _recorded(op, suffix, (sensor.h, sensor.R), arguments, {name: size})
        h = op.traced[sensor.h]
        reading = h.trace.expression.at(h.stacked(x0).tolist(), h.trace.expression.numbers(given))
        updates[name] = step._replace(
            size=size,
            dimension=sensor.space(size).dimension,
            label=", ".join(map(_as_comment, naming.measurements.get(name, ()))),
            reading=[float(f"{z:.6g}") for z in reading],
        )

    variables = {name for term in op.traced.values() for name in term.trace.expression.arguments}
    params = [_input(name, value) for name, value in model.params.items() if name in variables]
    values = source.variables(op) | {
        "prefix": naming.prefix,
        "PREFIX": naming.prefix.upper(),
        "title": _as_comment(naming.title),
        "command": _as_comment(naming.command),
        "states": ", ".join(map(_as_comment, naming.states)),
        "single": precision == "float32",
        "size": len(x0),
        "n": len(L0),
        "params": params,
        "x0": x0.tolist(),
        "L0": L0.T.tolist(),
        "predict": predict,
        "updates": [*updates.values()],
        "literal": literal,
    }
    texts = [re.sub(r"\n{3,}", "\n\n", render(f"c/embedded.{end}.jinja", **values)) for end in "ch"]
    texts = [*map(in_float32 if values["single"] else in_float64, texts)]
    count = sum(len(param.numbers) for param in params)
    return Firmware(naming.prefix, texts[0], texts[1], predict, updates, count)


def _suffixes(sizes: Mapping[Name, int]) -> list[str]:
    found = ["" if name is None else "_" + re.sub(r"\W", "_", name, flags=re.A) for name in sizes]
    if len({suffix.upper() for suffix in found}) < len(found):
        raise FormulagenError(
            f"The sensors {', '.join(map(repr, sizes))} would share a name in C. Make them differ "
            "in more than capitals and punctuation."
        )
    return found


def _input(name: str, value: Any) -> Input:
    length = np.size(value) if np.ndim(value) else 0
    return Input(name, identifier(name), length, [*map(literal, np.ravel(value))])


def _recorded(
    op: RecordingBackend,
    suffix: str,
    terms: Sequence[Term],
    arguments: Any,
    sizes: Mapping[Name, int],
) -> Step:
    """Print a prediction, or an update by one sensor's reading of this size."""
    code, model, (x0, L0, (samples,)) = op.code, op.model, op.samples
    with code.function(f"update{suffix}" if sizes else "predict"):
        x, L = (Recorded.empty(code, v.shape, f"filter_{k}") for k, v in (("x", x0), ("L", L0)))
        inputs: dict[Any, Any] = {} if sizes else {"predicts": True}
        inputs |= {key("z", k): Recorded.empty(code, (n,), "measured_z") for k, n in sizes.items()}
        (*new, _), outputs = forward(op, model, (x, L, 0.0), Row(inputs, arguments))
        code.line("if (!sound) return sound;")
        for name, field in ((name, field) for name in sizes for field in REPORTED):
            with code.block(f"if (report_{field})"):
                value = op.lift(outputs[key(field, name)]())
                Recorded.empty(code, value.shape, f"report_{field}").assign(value)
        op.commit([x, L], new)

    spelled = {"filter_x": "filter->x", "filter_L": "(real *)filter->L", "measured_z": "(real *)z"}
    spelled |= {f"report_{name}": f"report ? (real *)&report->{name} : 0" for name in REPORTED}
    spelled["report_gated"] = "&gated"
    for name, value in arguments.items():
        if isinstance(value, Recorded):
            place = f"filter->params.{identifier(name)}" if name in model.params else value.pointer
            spelled[str(value.pointer)] = f"(real *){'&' * (not value.ndim)}{place}"
    for term, root in op.roots.items():
        spelled[str(root.array.pointer)] = f"(real *){code.table(term.root(len(root.array)))}"

    given = {name for term in terms for name in term.arguments(arguments)} - model.params.keys()
    given |= {"dt"} if not sizes and model.settings.continuous else set()
    order = [name for term in terms for name in term.names if name in given]
    names = sorted(dict.fromkeys([*order, *sorted(given)]), key=lambda k: (k != "dt", k != "t"))
    arrays = [spelled[array] for array in code.functions[-1].parameters]
    return Step(suffix, [_input(name, samples[name]) for name in names], arrays)


def _as_comment(text: str) -> str:
    """Nothing in it can end a C comment, or its line."""
    return re.sub(r"[^\w .,:;()\[\]/%+=-]", "_", text, flags=re.ASCII)
