"""Writing a table in the form that its name asks for, safe to open in a spreadsheet."""

import bz2
import gzip
import lzma
import re
import sys
import zipfile
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

from numpy.typing import NDArray

from ..files import is_standard_stream, writing
from ..runtime.errors import FormulagenError
from ..runtime.progress import progress
from . import parquet, workbooks
from .cells import CHUNK
from .numbers import is_number
from .typed import float_cells, library

_SPECIAL = re.compile(r'[",;\t\r\n]')
# A spreadsheet set up for semicolons or tabs starts a new cell after one, whatever the quotes.
_FORMULA_START = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@＝＋－＠])')


@contextmanager
def _zipped(file: IO[bytes], name: str) -> Iterator[IO[bytes]]:
    member = zipfile.ZipInfo(name if Path(name).suffix else f"{name}.csv")
    member.compress_type = zipfile.ZIP_DEFLATED
    with zipfile.ZipFile(file, "w") as archive, archive.open(member, "w", force_zip64=True) as text:
        yield text


# Digits gain little from the higher levels, which are several times slower.
_COMPRESSORS: dict[str, Callable[[IO[bytes], str], Any]] = {
    ".gz": lambda file, name: gzip.GzipFile(name, "wb", 4, file, mtime=0),
    ".bz2": lambda file, _: bz2.BZ2File(file, "wb"),
    ".xz": lambda file, _: lzma.LZMAFile(file, "wb", preset=1),  # noqa: SIM115
    ".zip": _zipped,
}
_TYPED = {".xlsx": workbooks.content, ".parquet": parquet.content}
_NOT_WRITTEN = (".xls", ".xlsm", ".ods", ".zst", ".7z", ".tar", ".tgz")


def check_writable(path: str | Path) -> None:
    """Refuse a form that cannot be written, before the work whose result it is to hold."""
    outer = Path(path).suffix.lower()
    inner = Path(Path(path).stem).suffix.lower() if outer in _COMPRESSORS else ""
    if outer in _TYPED:
        library(outer[1:])
    if outer in _NOT_WRITTEN or inner in (*_NOT_WRITTEN, *_TYPED):
        raise FormulagenError(
            f"Cannot write {path}: a table is written as .xlsx, as .parquet, or as CSV, which may "
            "be compressed as .gz, .bz2, .xz or .zip. Choose another name."
        )


def write_table(path: str | Path | None, columns: Mapping[str, NDArray[Any]]) -> None:
    """Write a table to `path`, whole or not at all, or to standard output for None or `-`.

    The ending of the name chooses the form, and UTF-8 CSV is the default. A column holds text or
    floats. Floats read back exactly, and NaN is an empty cell.
    """
    path = Path("-" if path is None else path)
    check_writable(path)
    ending = path.suffix.lower()
    with writing(path) as file:
        if ending in _TYPED:
            file.write(_TYPED[ending](columns))
            return
        bar = not (is_standard_stream(path) and sys.stdout.isatty())  # or it would hide the rows
        compressor = _COMPRESSORS.get(ending)
        with (
            compressor(file, path.stem) if compressor else nullcontext(file) as text,
            closing(_chunks(list(columns), list(columns.values()), bar)) as chunks,
        ):
            text.writelines(chunks)


def _chunks(names: list[str], arrays: list[NDArray[Any]], bar: bool) -> Generator[bytes]:
    yield _encoded([[_text(name)] for name in names])
    starts = range(0, len(arrays[0]), CHUNK)
    for start in progress(starts, "Writing rows") if bar else starts:
        yield _encoded([_cells(array[start : start + CHUNK]) for array in arrays])


def _encoded(columns: list[list[str]]) -> bytes:
    lines = [",".join(row) or '""' for row in zip(*columns, strict=True)]
    return ("\n".join(lines) + "\n").encode(errors="replace")


def _cells(array: NDArray[Any]) -> list[str]:
    return float_cells(array) if array.dtype.kind == "f" else list(map(_text, array.tolist()))


def _text(cell: str) -> str:
    """A cell that a spreadsheet shows, and does not run: an apostrophe makes a formula text."""
    special = _SPECIAL.search(cell)
    if (special or not cell[:1].isdigit()) and not is_number(cell):
        cell = _FORMULA_START.sub("'", cell)
    return '"' + cell.replace('"', '""') + '"' if special else cell
