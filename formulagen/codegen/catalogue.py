"""What generated/ holds, and whether it is fresh."""

import difflib
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..files import read_text, write_file
from ..render import MARK, render
from ..runtime.errors import FormulagenError
from ..runtime.progress import progress
from ..symbolic.derive import derive
from .filters import FILTERS, MODULES, filter_source
from .module import module_source
from .taylor import taylor_source


def _module(**options: Any) -> Callable[[], str]:
    return lambda: module_source(derive(**options), "formulagen.runtime.stencil")


# Path under generated/ -> what writes its text.
CATALOGUE: dict[str, Callable[[], str]] = {
    "cs90.py": _module(**MODULES["cs90"]),
    "cs45.py": _module(theta=45, depth=1),
    "cs60.py": _module(**MODULES["cs60"]),
    "arc8.py": _module(arc=8),
    "central.py": _module(**MODULES["central"]),
    "_taylor.py": taylor_source,
    **{f"{name}.py": partial(filter_source, name, {}) for name in FILTERS},
}


def generated_folder() -> Path:
    spec = find_spec("formulagen.generated")
    assert spec and spec.submodule_search_locations
    return Path(spec.submodule_search_locations[0])


def _writers(folder: Path) -> dict[Path, Callable[[], str]]:
    """Every generated file: the catalogue, its `__init__.py`, and the stub that mypy reads."""
    modules = sorted(Path(name).stem for name in CATALOGUE if "/" not in name and ".py" in name)
    writers = {folder / name: writer for name, writer in CATALOGUE.items()}
    writers[folder / "__init__.py"] = partial(render, "python/init.py.jinja")
    if (folder.parent / "formulagen").is_dir():  # a checkout; once installed, no stub is needed
        stub = partial(render, "python/generated.pyi.jinja", modules=modules)
        writers[folder.parent / "formulagen" / "generated.pyi"] = stub
    return writers


def stale(folder: Path) -> dict[Path, str | None]:
    """The files that differ from what would be generated: their right text, or None if extra."""
    writers = _writers(folder)
    texts = {path: writers[path]() for path in progress(list(writers), "Generating")}
    present = (p for p in folder.rglob("*") if p.suffix in (".py", ".c", ".h"))
    extra: dict[Path, str | None] = {path: None for path in sorted(present) if path not in texts}
    return {path: text for path, text in texts.items() if text != _current(path)} | extra


def difference(path: Path, text: str | None) -> str:
    old, new = _current(path).splitlines(True), (text or "").splitlines(True)
    return "".join(difflib.unified_diff(old, new, str(path), "regenerated", n=1))


def regenerate(folder: Path) -> list[Path]:
    """Bring `folder` up to date, and return the files that changed."""
    changes = stale(folder)
    for path, text in changes.items():
        if text is None and MARK not in _current(path).partition("\n")[0]:
            raise FormulagenError(f"{path} is not generated. Move it out of {folder}.")
    for path, text in changes.items():
        if text is None:
            path.unlink()
        else:
            path.parent.mkdir(exist_ok=True)
            write_file(path, text)
    return list(changes)


def _current(path: Path) -> str:
    return read_text(path) if path.is_file() else ""
