"""Built libraries, kept on disk under a hash of all that went into them."""

import ctypes
import functools
import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from .. import toolchain
from ..runtime.errors import DiskError, FormulagenError

MOST_ENTRIES = 500  # the least recently used go first
_DIGEST_SIZE = hashlib.sha256().digest_size

_loaded: dict[str, ctypes.CDLL] = {}


def rendered(values: dict[str, Any], sources: Callable[[dict[str, Any]], list[str]]) -> ctypes.CDLL:
    """The library of the C files that `sources` makes from these values and templates/c."""
    description = repr([values, toolchain.target(), _templates()])
    return library(description, lambda: toolchain.build(sources(values)))


@functools.cache
def _templates() -> list[bytes]:
    (folder,) = import_module("formulagen.templates").__path__
    return [path.read_bytes() for path in sorted(Path(folder, "c").rglob("*.jinja"))]


def library(description: str, build: Callable[[], bytes]) -> ctypes.CDLL:
    """The library that `description` determines, built only if no valid copy is at hand."""
    key = hashlib.sha256(description.encode()).hexdigest()
    if key not in _loaded:
        folder = _private_folder()
        code = folder and _read(folder / key)
        if code:
            with suppress(DiskError):  # built against another system's libraries
                _loaded[key] = _load(code, folder)
        if key not in _loaded:
            code = build()
            _loaded[key] = _load(code, folder)
            if folder:
                _store(folder / key, code)
    return _loaded[key]


def _private_folder() -> Path | None:
    """Its contents get run, so a folder that others could have written to is not used."""
    try:
        shared = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        root = Path(os.environ.get("FORMULAGEN_CACHE") or Path(shared, "formulagen"))
        folder = root.absolute() / "native"
        for path in (root, folder):
            path.mkdir(0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    exposed = os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022)
    return None if exposed else folder


def _digest(entry: Path, code: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + code).digest()


def _read(entry: Path) -> bytes | None:
    try:
        content = entry.read_bytes()
        entry.touch()
    except OSError:
        return None
    digest, code = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
    return code if digest == _digest(entry, code) else None


def _store(entry: Path, code: bytes) -> None:
    """Whole or not at all, so two processes may do it at once. A full disk only costs time."""
    from ..files import write_file  # slow to load, beside a cached filter

    with suppress(OSError, FormulagenError):
        write_file(entry, _digest(entry, code) + code)
        entry.chmod(0o600)
        entries = sorted(entry.parent.iterdir(), key=os.path.getmtime)
        for old in entries[:-MOST_ENTRIES]:
            old.unlink()


def _load(code: bytes, folder: Path | None) -> ctypes.CDLL:
    if folder:
        with suppress(OSError):  # it may be read-only, or forbid running code
            return _load_copy(code, folder)
    import tempfile

    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as private:
            return _load_copy(code, Path(private))
    except OSError as error:
        raise DiskError(
            f"The compiled filter cannot be loaded ({error}). Set FORMULAGEN_CACHE to a folder of "
            "your own that has room, and from which code may run."
        ) from None


def _load_copy(code: bytes, folder: Path) -> ctypes.CDLL:
    """From a file of its own, since a change to a loaded file would crash the process."""
    copy = folder / f"{os.urandom(16).hex()}.so"
    try:
        copy.write_bytes(code)
        return ctypes.CDLL(str(copy))
    finally:
        with suppress(OSError):
            copy.unlink()
