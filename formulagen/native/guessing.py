"""Building before any data is there, on the guess that each input is one number."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..codegen.c.library import Layout
from ..codegen.c.tracing import Samples, blaming_the_model
from ..runtime.errors import FormulagenError
from ..runtime.filters.calls import BoundTerm
from ..runtime.filters.interface import Arguments
from ..runtime.filters.model import Model
from ..runtime.filters.options import require_count
from ..runtime.filters.passes import forward
from ..runtime.filters.sensors import Name, Sensor, key
from ..runtime.filters.start import start
from ..runtime.filters.terms import Term
from .program import Program, Programs

GUESS = np.float64(0.0731)  # no special value, and small enough for a time step
MAX_INPUT = 10_000  # numbers in one input of exported C


def guessed_samples(model: Model, also: Collection[str] = ()) -> Samples:
    """The start, and the arguments that must be given together with those `also`."""
    names = {name for term in model.step_terms for name in term.lacks(model.params)}
    names |= {*also, *["dt"] * model.settings.continuous}
    with blaming_the_model():
        x0, L = start(model, model.params)
    given = model.params | dict.fromkeys(sorted(names), GUESS)
    return Samples(x0.reshape(-1, x0.shape[-1])[0], L, [given])


def inputs_among(model: Model, arguments: Arguments) -> dict[str, Any]:
    """Those that are neither parameters nor times."""
    return {k: v for k, v in arguments.items() if k not in (*model.params, "dt", "t")}


def declared_samples(model: Model, shapes: Any) -> Samples:
    """As `guessed_samples`, with inputs of these shapes, and with 0 for any that is an index."""
    if not isinstance(shapes, Mapping):
        raise FormulagenError(f'inputs must be a dict such as {{"gyro": 3}}, not {shapes!r}.')
    model.check_names("inputs", shapes)
    x, L, (given,) = guessed_samples(model, [name for name in ("dt", "t") if model.uses(name)])
    given = dict(given)
    for name, shape in shapes.items():
        for length in (lengths := shape if isinstance(shape, tuple | list) else [shape]):
            require_count(f"The length of the input {name}", length, MAX_INPUT)
        require_count(f"The size of the input {name}", size := math.prod(lengths), MAX_INPUT)
        given[name] = (GUESS * (1 + np.cos(np.arange(size) ** 2) / 4)).reshape(lengths)[()]

    def runs(arguments: Arguments) -> bool:
        samples = Samples(x, L, [arguments])
        return all(_shape(term, samples, arguments) is not None for term in model.step_terms)

    whole = {k: np.int64(0) for k in inputs_among(model, given) if k not in shapes}
    if not runs(given) and runs(given | whole):
        for name in list(whole):
            if runs(given | whole | {name: GUESS}):
                del whole[name]
        given |= whole
    return Samples(x, L, [given])


def reading_sizes(model: Model, samples: Samples) -> dict[Name, int]:
    """The length of what each sensor's h returns."""

    def size(sensor: Sensor) -> int:
        h = sensor.h
        point = np.append(samples.x, np.zeros((sensor.R.size or 1) * h.takes_noise))
        with blaming_the_model(), np.errstate(all="ignore"):
            g = BoundTerm(h, samples.arguments[0], len(samples.x), None, model.settings.vectorized)
            return max(1, np.size(g(point, {})))

    return {name: sensor.h.size or size(sensor) for name, sensor in model.sensors.items()}


def possible_vectors(model: Model, samples: Samples) -> list[str]:
    """The guessed inputs that could as well be vectors, since the model broadcasts them."""
    (given,) = samples.arguments

    def fits(name: str, length: int) -> bool:
        vector = {**given, name: np.full(length, GUESS)}
        terms = (term for term in model.step_terms if term.uses(name))
        return all(
            _shape(t, samples, given) == _shape(t, samples, vector) is not None for t in terms
        )

    # A vector in the plane or in space, a quaternion, a twist, or one as long as the state.
    lengths = {2, 3, 4, 6, len(samples.x), len(samples.L)} - {1}
    inputs = inputs_among(model, given)
    return [name for name in inputs if any(fits(name, length) for length in lengths)]


def _shape(term: Term, samples: Samples, arguments: Arguments) -> Any:
    """That of the term's result, or None if it fails."""
    if term.function is None:
        return ()
    point = np.append(samples.x, np.zeros(len(samples.L) * term.takes_noise))
    try:
        with np.errstate(all="ignore"):
            return np.shape(BoundTerm(term, arguments, len(samples.x), term.size)(point, {}))
    except Exception:  # whatever the user's code says to a wrong length or type
        return None


def forward_layout(samples: Samples, predicts: bool, sizes: Mapping[Name, int]) -> Layout:
    """That of a series' forward pass, or of a part of it."""
    inputs: list[Any] = [("predicts", ())] * predicts
    inputs += [(key("z", name), (size,)) for name, size in sizes.items()]
    inputs += [("start", ())] * (predicts and "t" in samples.arguments[0])
    return Layout(forward, (samples.x.shape, samples.L.shape, ()), tuple(inputs), True)


def guessed_program(model: Model, programs: Programs) -> Program:
    samples = guessed_samples(model)
    layout = forward_layout(samples, True, reading_sizes(model, samples))
    return programs.get(model, layout, lambda _: samples, "plain")
