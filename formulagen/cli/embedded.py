"""`formulagen emit --target c`"""

import re
from pathlib import Path
from typing import Any

from ..codegen.c.embedded import Naming
from ..native.export import export_model
from ..runtime.filters import engine_of
from .modelfile import load_model


def emit_c(
    model: Path,
    output: Path,
    *,
    filter: str,
    force: bool,
    precision: str = "float64",
    **options: Any,
) -> None:
    """Write the model file's filter into the folder `output`. `options` choose the stencil."""
    module = None
    if any(options.get(name) is not None for name in ("theta", "points", "arc")):
        from ..codegen.package import build_filter

        module = build_filter(filter, options)
    loaded = load_model(model)
    flt = loaded.filter(filter, module)
    stem = re.sub(r"[\W_]+", "_", model.stem, flags=re.ASCII).strip("_")
    flags = f" --precision {precision}" * (precision != "float64")
    with loaded.locating_errors():
        naming = Naming(
            f"{stem}_{filter}" if stem[:1].isalpha() else f"model_{stem}_{filter}",
            f"The {filter} filter for {model.name}",
            f"formulagen emit --filter {filter} --target c {model.name}{flags} -o FOLDER",
            loaded.state_names(len(flt.x)),
            loaded.measurements,
        )
        shapes = {name: columns.shape for name, columns in loaded.inputs.items()}
        print(export_model(engine_of(flt).model, output, naming, precision, shapes, force))
