"""A filter as a package of its own, or as a module in memory."""

import copyreg
import functools
import hashlib
import shutil
import sys
import uuid
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from .. import runtime
from ..render import MARK
from ..runtime.errors import FormulagenError
from .filters import filter_source
from .verify import load, require_passed
from .verify_filter import verify_built, verify_filter


def emit_package(output: Path, name: str, options: Mapping[str, Any], force: bool = False) -> None:
    """Write the filter and a copy of the runtime, once they pass."""
    if output.suffix == ".py":
        raise FormulagenError(
            f"A filter is a folder, not one file. Use -o {output.with_suffix('')}"
        )
    texts = {"__init__.py": filter_source(name, options, runtime=".runtime")}
    root = Path(runtime.__file__).parent
    for path in sorted(root.rglob("*.py")):
        texts[f"runtime/{path.relative_to(root)}"] = f"# {MARK}\n{path.read_text('utf-8')}"

    target = output.resolve()
    draft = (target if target.is_dir() else target.parent) / f".formulagen-{uuid.uuid4().hex}"
    try:
        _require_replaceable(output, force)
        draft.mkdir()
        for relative, text in texts.items():
            (draft / "new" / relative).parent.mkdir(parents=True, exist_ok=True)
            (draft / "new" / relative).write_bytes(text.encode())
        require_passed(verify_filter(draft / "new"), "filter")
        _move_in(draft / "new", target, draft)
    except OSError as error:
        reason = error.strerror if target.parent.exists() else "its folder does not exist"
        raise FormulagenError(f"Cannot write {output}: {reason}. Choose another path.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def build_filter(name: str, options: Mapping[str, Any]) -> ModuleType:
    """The same filter on this installation's runtime, so that `fit` and `compile` take it."""
    source = filter_source(name, options)
    package = f"formulagen._built_{hashlib.sha256(source.encode()).hexdigest()[:12]}"
    if package not in sys.modules:
        module = load(source, package)
        require_passed(verify_built(module, source), "filter")
        for kind in (module.Filter, *module.filters.Rule.__subclasses__()):
            if kind.__module__ == package:
                copyreg.pickle(kind, functools.partial(_reduced, name, dict(options)))
        vars(module)["__reduce__"] = lambda: (build_filter, (name, dict(options)))
        sys.modules[package] = module
    return sys.modules[package]


def _reduced(name: str, options: Mapping[str, Any], item: Any) -> tuple[Any, ...]:
    return _empty_instance, (name, options, type(item).__name__), item.__getstate__()


def _empty_instance(name: str, options: Mapping[str, Any], kind: str) -> Any:
    """Another process must build the class before it can unpickle a filter."""
    return object.__new__(getattr(build_filter(name, options), kind))


def _require_replaceable(output: Path, force: bool) -> None:
    if output.exists() and not output.is_dir():
        raise FormulagenError(f"{output} is a file, but a filter is a folder. Choose another path.")
    if force or not output.exists() or not any(output.iterdir()):
        return
    start = output / "__init__.py"
    ours = start.is_file() and start.read_bytes().startswith(f"# {MARK}".encode())
    if not (ours and (output / "runtime").is_dir()):
        raise FormulagenError(
            f"{output} is not empty, and holds no filter from formulagen. "
            "Choose another path, or pass --force to write into it."
        )


def _move_in(new: Path, target: Path, backup: Path) -> None:
    """All entries of `new` or none. Whatever else `target` holds stays there."""
    if not target.exists():
        new.rename(target)
        return
    names = [entry.name for entry in new.iterdir()]
    replaced = [name for name in (*names, "__pycache__") if (target / name).exists()]
    moves = [(target / name, backup / name) for name in replaced]
    moves += [(new / name, target / name) for name in names]
    done = []
    try:
        for source, destination in moves:
            source.rename(destination)
            done.append((source, destination))
    except BaseException:
        for source, destination in reversed(done):
            destination.rename(source)
        raise
