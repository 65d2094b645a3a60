"""Building before any data is there, on the guess that each input is one number."""

from collections.abc import Collection

import numpy as np

from ..codegen.c.library import Layout
from ..codegen.c.tracing import Samples, blaming_the_model
from ..runtime.filters.calls import BoundTerm
from ..runtime.filters.model import Model
from ..runtime.filters.passes import OUTPUTS, forward
from ..runtime.filters.start import start
from .program import Program, Programs

GUESS = np.float64(0.0731)  # no special value, and small enough for a time step


def guessed_samples(model: Model, also: Collection[str] = ()) -> Samples:
    """The start, and the arguments that must be given together with those `also`."""
    names = {name for term in model.terms[:4] for name in term.lacks(model.params)}
    names |= {*also, *["dt"] * model.settings.continuous}
    with blaming_the_model():
        x0, L = start(model, model.params)
    given = model.params | dict.fromkeys(sorted(names), GUESS)
    return Samples(x0.reshape(-1, x0.shape[-1])[0], L, [given])


def measured_size(model: Model, samples: Samples) -> int:
    """The length of what h returns."""
    h, R = model.sensor.h, model.sensor.R
    if h.size:
        return h.size
    point = np.append(samples.x, np.zeros((R.size or 1) * h.takes_noise))
    with blaming_the_model(), np.errstate(all="ignore"):
        g = BoundTerm(h, samples.arguments[0], len(samples.x), None, model.settings.vectorized)
        return max(1, np.size(g(point, {})))


def forward_layout(samples: Samples, predicts: bool, size: int | None) -> Layout:
    """That of a series' forward pass, or of one half of it."""
    inputs = {"predicts": ()} if predicts else {}
    inputs |= {} if size is None else {"z": (size,)}  # type: ignore[dict-item]
    inputs |= {"start": ()} if predicts and "t" in samples.arguments[0] else {}
    return Layout(forward, (samples.x.shape, samples.L.shape, ()), tuple(inputs.items()), OUTPUTS)


def guessed_program(model: Model, programs: Programs) -> tuple[Program, Samples]:
    samples = guessed_samples(model)
    layout = forward_layout(samples, True, measured_size(model, samples))
    return programs.get(model, layout, lambda _: samples, "plain"), samples
