"""A filter exported as C, once that C has agreed with numpy."""

import re
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..codegen.c.embedded import Firmware, Naming, firmware
from ..codegen.c.precision import PRECISIONS
from ..codegen.c.tracing import ModelError, Samples
from ..files import writing
from ..render import refuse_to_replace
from ..runtime.errors import FormulagenError, NotCompilable
from ..runtime.filters import GaussianFilter, engine_of
from ..runtime.filters.model import Model
from ..runtime.model import warn_user
from .firmware import ROWS, Loaded, beside_doubles, beside_numpy, simulated_calls
from .guessing import GUESS, declared_samples, inputs_among, possible_vectors, reading_sizes

_AGREEMENT = 1e-3  # of a deviation; numpy may have had to take real differences
_PARTED = 0.1  # of a deviation: beyond, float32 adds to the estimate's error noticeably
_COARSE = 0.01  # a spacing of floats beside a deviation, at which small corrections get lost


@dataclass(frozen=True)
class Export:
    """The files that were written, and what was checked, which `print` puts into words.

    rows: how many simulated rows the C was run on.
    difference: the largest between a step in C doubles and in numpy, in standard deviations.
    drift: the largest between the float32 and the float64 estimates, likewise; or None.
    """

    source: Path
    header: Path
    rows: int
    difference: float
    drift: float | None

    def __str__(self) -> str:
        files = f"{self.source} and {self.header}"
        if not self.rows:
            return f"Wrote {files}\nNot verified: the filter fails at once on made-up inputs."
        lines = [
            f"Verified and wrote {files}",
            f"On {self.rows} simulated rows, with dt and any inputs near {GUESS:g}, each step of "
            f"the C in float64 is within {self.difference:.1g} standard deviations of numpy's.",
        ]
        if self.drift is not None:
            lines.append(f"Over those rows, float32 stays within {self.drift:.1g} of float64.")
        return "\n".join(lines)


def export(
    flt: GaussianFilter,
    folder: str | PathLike[str],
    name: str = "kalman",
    precision: Literal["float64", "float32"] = "float64",
    inputs: Mapping[str, Any] | None = None,
    force: bool = False,
) -> Export:
    """Write the filter as NAME.c and NAME.h, in C99 that needs libm and no heap.

    name: the prefix of every name in the header, as in NAME_predict and NAME_update_SENSOR.
    inputs: the length or shape of each input that is not one number, as in {"gyro": 3}.
    force: replace files that formulagen did not write.

    The C is first built and run beside numpy on a simulated series, so this needs a C compiler.
    """
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)):
        raise FormulagenError(f"name must be a name in C, such as nav or nav_ekf, not {name!r}.")
    naming = Naming(name, f"The filter {name}", "formulagen.export", (), {})
    return export_model(
        engine_of(flt, "export").model, Path(folder), naming, precision, inputs, force
    )


def export_model(
    model: Model, folder: Path, naming: Naming, precision: str, inputs: Any, force: bool
) -> Export:
    if precision not in tuple(PRECISIONS):
        raise FormulagenError(f"The precision must be float32 or float64, not {precision!r}.")
    if precision == "float32" and not model.rule.derivatives.default:
        raise FormulagenError(
            "The step of a chosen stencil is set for float64. For float32, leave the stencil out, "
            "and the derivatives are exact."
        )
    if folder.suffix in (".c", ".h") or folder.is_file():
        raise FormulagenError(f"The output must be a folder for the .c and .h files, not {folder}.")
    paths = [folder / f"{naming.prefix}.{end}" for end in "ch"]
    for path in paths if not force else ():
        refuse_to_replace(path)

    samples = declared_samples(model, {} if inputs is None else inputs)
    built = {each: _firmware(model, samples, naming, each) for each in {"float64", precision}}
    for name in (name for name in possible_vectors(model, samples) if name not in (inputs or ())):
        warn_user(
            f"The input {name} is exported as one number, though the model would take a vector "
            f"too. If it is one, declare it in inputs."
        )
    checks = _checked(model, samples, naming, built)

    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FormulagenError(f"Cannot write {folder}: {error.strerror}. Choose another.") from None
    texts = built[precision].source, built[precision].header
    with ExitStack() as drafts:  # neither file is replaced until both are written
        for path, text in zip(paths, texts, strict=True):
            drafts.enter_context(writing(path)).write(text.encode())
    return Export(paths[0], paths[1], *checks)


def _firmware(model: Model, samples: Samples, naming: Naming, precision: str) -> Firmware:
    try:
        named = {name: len(labels) for name, labels in naming.measurements.items()}
        return firmware(model, samples, named or reading_sizes(model, samples), naming, precision)
    except ModelError as error:
        (given,), cause = samples.arguments, error.__cause__ or error
        scalars = [name for name, value in inputs_among(model, given).items() if not value.ndim]
        if not scalars:
            raise cause from None
        raise FormulagenError(
            f"The model raised {cause!r} with one number for each of {', '.join(scalars)}. Declare "
            "an input that is a vector in inputs."
        ) from cause


@np.errstate(all="ignore")
def _checked(
    model: Model, samples: Samples, naming: Naming, built: Mapping[str, Firmware]
) -> tuple[int, float, float | None]:
    def loaded(precision: str) -> Loaded:
        return Loaded(built[precision], precision, samples)

    calls = simulated_calls(model, samples, built["float64"])
    gaps = [*beside_numpy(model, loaded("float64"), calls)]
    if not max(gaps, default=0) <= _AGREEMENT:
        raise NotCompilable(
            f"The filter in C parts from numpy's by {max(gaps):.2g} standard deviations in one "
            "step. Check the compiler, and that the model depends on its arguments alone."
        )
    drift = None
    if "float32" in built and gaps:
        found = [*beside_doubles(model, loaded("float32"), loaded("float64"), calls[: len(gaps)])]
        drift = max(distance for distance, _ in found)
        _warn_of_float32(model, samples, naming, drift, np.max([each for _, each in found], axis=0))
    return len(gaps), max(gaps, default=np.nan), drift


def _warn_of_float32(
    model: Model, samples: Samples, naming: Naming, drift: float, coarseness: Any
) -> None:
    coarse = model.space(len(samples.x)).per_point(1.0 * (coarseness > _COARSE)) > 0
    if coarse.any():
        labels = naming.states or [f"x[{i}]" for i in range(len(coarse))]
        names = [label for label, each in zip(labels, coarse, strict=True) if each]
        warn_user(
            f"The deviation of {', '.join(names)} is too small for float32, whose spacing there is "
            f"up to {coarseness.max():.2g} of it. Measure such a state from a nearby origin, or "
            "export in float64."
        )
    elif drift > _PARTED:
        how = "fails" if np.isinf(drift) else f"parts from it by {drift:.2g} standard deviations"
        warn_user(f"Within {ROWS} simulated rows on which float64 runs, float32 {how}.")
