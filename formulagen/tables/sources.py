"""From a path to the tables that it holds, each as the bytes of a text file.

The kind of a file is told by its first bytes, so a pipe may carry any kind.
"""

import bz2
import gzip
import lzma
import shutil
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from ..files import is_standard_stream
from ..runtime.errors import FormulagenError
from . import parquet, workbooks
from .cells import listed, quoted

_IN_MEMORY = 1 << 25  # bytes of unpacked text; more goes to a temporary file
_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.open,
}
_DAMAGED = EOFError, zlib.error, lzma.LZMAError
_TAR = slice(257, 263), (b"ustar\x00", b"ustar ")
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"\x28\xb5\x2f\xfd": "compressed by Zstandard",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a numpy file",
    b"MATLAB 5.0 MAT": "a MATLAB file",
}


@dataclass(frozen=True)
class Source:
    name: str  # as messages show it
    file: IO[bytes]  # seekable
    typed: bool = False  # made from cells that have types: UTF-8, with tabs between them


@contextmanager
def opened(path: str | Path, decimal: str) -> Iterator[list[Source]]:
    """A file's table, or one for each sheet or member. `book.xlsx/Run 2` is that one alone.

    Cells that are stored as numbers are spelled with the decimal mark `decimal`.
    """
    outer = next((parent for parent in Path(path).parents if parent.is_file()), None)
    member = Path(path).relative_to(outer).as_posix() if outer else None
    name = "standard input" if is_standard_stream(path) else str(outer or path)
    try:
        with ExitStack() as stack:
            unpacker = _Unpacker(stack, decimal, member)
            if not is_standard_stream(path):
                file: IO[bytes] = stack.enter_context(open(outer or path, "rb"))
            elif sys.stdin is None:
                raise OSError("it is closed")
            else:
                file = unpacker.copy(sys.stdin.buffer)
            yield unpacker.tables(name, file if file.seekable() else unpacker.copy(file))
    except zipfile.BadZipFile:
        raise FormulagenError(f"Cannot read {name}: the workbook or archive is damaged.") from None
    except _DAMAGED as error:
        raise FormulagenError(
            f"Cannot read {name}: it is cut short or damaged ({error})."
        ) from None
    except OSError as error:
        raise FormulagenError(f"Cannot read {name}: {error.strerror or error}.") from None


@dataclass(frozen=True)
class _Unpacker:
    stack: ExitStack  # closes the temporary files
    decimal: str
    member: str | None

    def tables(self, name: str, file: IO[bytes]) -> list[Source]:
        for signature, decompressed in _DECOMPRESSORS.items():
            if _start(file).startswith(signature):
                file = self.copy(decompressed(file))
        if _start(file).startswith(b"PK\x03\x04"):
            return self._archive(name, file)
        if self.member:
            raise OSError(f"it is no folder, workbook or zip archive to hold {quoted(self.member)}")
        return [self._single(name, file)]

    def copy(self, stream: IO[bytes]) -> IO[bytes]:
        file = self._temporary()
        shutil.copyfileobj(stream, file)
        return file

    def _archive(self, name: str, file: IO[bytes]) -> list[Source]:
        archive = zipfile.ZipFile(file)
        if "xl/workbook.xml" in archive.namelist():
            sheets = workbooks.sheets(file, self.decimal, name)
            return [self._typed(f"{name}/{title}", sheets[title]) for title in self._chosen(sheets)]
        if {"mimetype", "[Content_Types].xml"} & set(archive.namelist()):
            raise _not_read(name, "an office document other than an .xlsx workbook")
        members = [m for m in archive.namelist() if m[-1] != "/" and not _is_hidden(m)]
        try:
            files = {member: self.copy(archive.open(member)) for member in self._chosen(members)}
        except RuntimeError:
            raise _not_read(name, "encrypted, or packed by a rare method") from None
        return [self._single(f"{name}/{member}", file) for member, file in files.items()]

    def _chosen(self, members: Iterable[str]) -> list[str]:
        members = list(members)
        if not members:
            raise OSError("it holds no table")
        if self.member and self.member not in members:
            raise OSError(f"it has no {quoted(self.member)}, but {listed(members)}")
        return [self.member] if self.member else members

    def _single(self, name: str, file: IO[bytes]) -> Source:
        if _start(file).startswith(b"PAR1\x15"):
            return self._typed(name, parquet.lines(file, self.decimal, name))
        return Source(name, file)

    def _typed(self, name: str, lines: Iterable[str]) -> Source:
        file = self._temporary()
        for text in lines:
            file.write(text.encode(errors="replace"))
        return Source(name, file, typed=True)

    def _temporary(self) -> IO[bytes]:
        return self.stack.enter_context(SpooledTemporaryFile(_IN_MEMORY))


def check_is_text(source: Source) -> None:
    start = _start(source.file)
    if start[_TAR[0]] in _TAR[1] or start.startswith((b"PK\x03\x04", *_DECOMPRESSORS)):
        raise FormulagenError(f"Cannot read {source.name}: it is an archive. Unpack it first.")
    for signature, kind in _NOT_READ.items():
        if start.startswith(signature):
            raise _not_read(source.name, kind)


def _start(file: IO[bytes]) -> bytes:
    file.seek(0)
    start = file.read(512)
    file.seek(0)
    return start


def _is_hidden(member: str) -> bool:
    return member.rpartition("/")[2].startswith(".")


def _not_read(name: str, kind: str) -> FormulagenError:
    return FormulagenError(f"Cannot read {name}: it is {kind}. Save the table as CSV or .xlsx.")
