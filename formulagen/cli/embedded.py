"""`formulagen emit --target c`"""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..codegen.emit import refuse_to_replace
from ..codegen.package import build_filter
from ..files import writing
from ..native.export import exported_files
from ..runtime.errors import FormulagenError
from .modelfile import load_model


def emit_c(model: Path, output: Path, *, filter: str, force: bool, **options: Any) -> None:
    """Write the model file's filter into the folder `output`. `options` choose the stencil."""
    if output.suffix in (".c", ".h") or output.is_file():
        raise FormulagenError(f"-o must name a folder for the .c and .h files, not {output}.")
    chosen = any(options.get(name) is not None for name in ("theta", "points", "arc"))
    module = build_filter(filter, options) if chosen else None
    loaded = load_model(model)
    flt = loaded.filter(filter, module)
    with loaded.locating_errors():
        states = loaded.state_names(len(flt.x))
        texts = exported_files(flt, filter, model.name, states, loaded.measurements)

    paths = [output / name for name in texts]
    for path in paths if not force else ():
        refuse_to_replace(path)
    try:
        output.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FormulagenError(f"Cannot write {output}: {error.strerror}. Choose another.") from None
    with ExitStack() as drafts:  # neither file is replaced until both are written
        for path, text in zip(paths, texts.values(), strict=True):
            drafts.enter_context(writing(path)).write(text.encode())
    print(f"Verified and wrote {paths[0]} and {paths[1]}")
