"""A filter exported as C, once a build of the same steps has agreed with numpy."""

from collections.abc import Sequence

import numpy as np

from ..codegen.c.embedded import embedded_files
from ..codegen.c.tracing import ModelError, Samples
from ..runtime.errors import NotCompilable
from ..runtime.filters import GaussianFilter, engine_of
from ..runtime.filters.engine import Engine
from ..runtime.filters.model import Model
from ..runtime.filters.reading import read_series
from .engine import CompiledEngine
from .guessing import guessed_samples
from .program import Programs

_AGREEMENT = 1e-4  # of a deviation; numpy may have had to take real differences


def exported_files(
    flt: GaussianFilter,
    method: str,
    origin: str,
    states: Sequence[str],
    measurements: Sequence[str],
) -> dict[str, str]:
    """Each file's name and text."""
    model = engine_of(flt, "Exporting").model
    try:
        samples = guessed_samples(model, [name for name in ("dt", "t") if model.uses(name)])
        texts, reading = embedded_files(model, samples, method, origin, states, measurements)
    except ModelError as error:
        raise error.__cause__ or error from None
    _require_agreement(model, samples, reading)
    return texts


def _require_agreement(model: Model, samples: Samples, reading: Sequence[float]) -> None:
    """One row at the start, on guessed inputs. If the model fails on those, it does so in both."""
    x, L, (given,) = samples
    inputs = {k: v for k, v in given.items() if k not in (*model.params, "dt", "t")}
    dt = given.get("dt", given.get("t"))
    series = read_series(model, np.array([[reading]] * 1), dt, None, inputs).continued()
    engines = CompiledEngine(model, Programs(frozen=True)), Engine(model)
    found, expected = (engine.run(series, x[None], L[None], False) for engine in engines)
    sigma = np.sqrt(expected.P.diagonal(0, -2, -1))
    if (np.abs(found.x - expected.x) > _AGREEMENT * sigma + 1e-9 * np.abs(expected.x)).any():
        raise NotCompilable(
            "The filter in C gives another first step than in numpy. Check the compiler and CFLAGS."
        )
