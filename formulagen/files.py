"""Output files, which appear whole or not at all."""

import errno
import io
import os
import shutil
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from .runtime.errors import FormulagenError


def is_standard_stream(path: str | Path | None) -> bool:
    """Whether a path stands for standard input or output, as `-` does."""
    return path is None or str(path) == "-"


def write_file(path: str | Path, content: str | bytes) -> None:
    """Write all of `content` or nothing. Text is UTF-8 with the line endings as given."""
    data = content.encode() if isinstance(content, str) else content
    with writing(path) as file:
        file.write(data)


@contextmanager
def writing(path: str | Path) -> Iterator[BinaryIO]:
    """A draft beside `path`, which takes its place only if the block ends without an exception.

    The path `-` is standard output.
    """
    if is_standard_stream(path):
        with _standard_output() as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    draft = target.parent / f".formulagen-{uuid.uuid4().hex}"
    try:
        if Path(path).exists() and not Path(path).is_file():
            with open(path, "wb") as file:  # a pipe or a device must not be replaced by a file
                yield file
            return
        with draft.open("wb") as file:
            yield file
        if target.exists():
            if not os.access(target, os.W_OK):
                raise PermissionError(0, "it is read-only")
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        reason = "its folder does not exist" if not target.parent.exists() else error.strerror
        cure = "Make room, or choose" if error.errno == errno.ENOSPC else "Choose"
        raise FormulagenError(f"Cannot write {path}: {reason}. {cure} another path.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _standard_output() -> Iterator[BinaryIO]:
    sys.stdout.flush()
    if hasattr(sys.stdout, "buffer"):
        yield sys.stdout.buffer
    else:  # a notebook's, which takes only text
        yield (held := io.BytesIO())
        sys.stdout.write(held.getvalue().decode(errors="replace"))
    sys.stdout.flush()


def read_bytes(path: str | Path) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as error:
        raise FormulagenError(f"Cannot read {path}: {error.strerror}.") from None


def read_text(path: str | Path) -> str:
    """The text of a UTF-8 file, with or without a byte-order mark."""
    try:
        return io.TextIOWrapper(io.BytesIO(read_bytes(path)), "utf-8-sig").read()
    except UnicodeDecodeError:
        raise FormulagenError(f"Cannot read {path}: it is not UTF-8 text.") from None
