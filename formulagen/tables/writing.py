"""Writing a table as CSV that is safe to open in a spreadsheet."""

import re
import sys
from collections.abc import Generator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from ..files import is_standard_stream, writing
from ..runtime.progress import progress
from .numbers import is_number

_CHUNK = 5000  # rows
_SPECIAL = re.compile(r'[",;\t\r\n]')
# A spreadsheet set up for semicolons or tabs starts a new cell after one, whatever the quotes.
_FORMULA_START = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@＝＋－＠])')


def write_table(path: str | Path | None, columns: Mapping[str, NDArray[Any]]) -> None:
    """Write UTF-8 CSV to `path`, whole or not at all, or to standard output for None or `-`.

    A column holds text or floats. Floats read back exactly, and NaN is an empty cell.
    """
    path = None if is_standard_stream(path) else path
    bar = path is not None or not sys.stdout.isatty()  # a bar would be drawn over the rows
    with closing(_chunks(list(columns), list(columns.values()), bar)) as chunks:
        if path is not None:
            with writing(path) as file:
                file.writelines(chunks)
        elif hasattr(sys.stdout, "buffer"):
            sys.stdout.flush()
            sys.stdout.buffer.writelines(chunks)
            sys.stdout.buffer.flush()
        else:
            sys.stdout.writelines(chunk.decode() for chunk in chunks)


def _chunks(names: list[str], arrays: list[NDArray[Any]], bar: bool) -> Generator[bytes]:
    yield _encoded([[_text(name)] for name in names])
    starts = range(0, len(arrays[0]), _CHUNK)
    for start in progress(starts, "Writing rows") if bar else starts:
        yield _encoded([_cells(array[start : start + _CHUNK]) for array in arrays])


def _encoded(columns: list[list[str]]) -> bytes:
    lines = [",".join(row) or '""' for row in zip(*columns, strict=True)]
    return ("\n".join(lines) + "\n").encode(errors="replace")


def _cells(array: NDArray[Any]) -> list[str]:
    if array.dtype.kind != "f":
        return [_text(cell) for cell in array.tolist()]
    values = np.ascontiguousarray(array, np.float64)
    # orjson prints the same shortest digits as repr, ten times as fast.
    listed = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    cells = listed[1:-1].replace("null", "").split(",")
    for row in np.flatnonzero(np.isinf(values)):
        cells[row] = str(values[row])
    return cells


def _text(cell: str) -> str:
    """A cell that a spreadsheet shows, and does not run: an apostrophe makes a formula text."""
    special = _SPECIAL.search(cell)
    if (special or not cell[:1].isdigit()) and not is_number(cell):
        cell = _FORMULA_START.sub("'", cell)
    return '"' + cell.replace('"', '""') + '"' if special else cell
