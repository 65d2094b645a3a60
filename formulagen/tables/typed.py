"""What workbooks and Parquet files share: cells with types, and a library that may be absent."""

from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from importlib import import_module
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from ..runtime.errors import FormulagenError

EXTRAS = {"xlsx": "openpyxl", "parquet": "pyarrow"}  # each is named after its files' ending
_SAFE_DIGITS = 15  # any decimal of this many digits survives as a double


def library(extra: str) -> Any:
    try:
        return import_module(EXTRAS[extra])
    except ImportError:
        raise FormulagenError(
            f'A .{extra} file needs {EXTRAS[extra]}. Run: pip install "formulagen[{extra}]"'
        ) from None


@contextmanager
def decoding(name: str) -> Iterator[None]:
    """The libraries raise errors of many kinds on a damaged file."""
    try:
        yield
    except Exception as error:
        reason = str(error).partition("\n")[0] or type(error).__name__
        raise FormulagenError(f"Cannot read {name}: it is damaged ({reason}).") from None


def text_cell(text: str) -> str:
    """Text as a cell between tabs, on one line so that lines count the rows."""
    text = " ".join(text.splitlines())
    return '"' + text.replace('"', '""') + '"' if '"' in text or "\t" in text else text


def float_cells(array: NDArray[Any]) -> list[str]:
    """The shortest digits that read back exactly, and an empty cell for NaN."""
    values = np.ascontiguousarray(array, np.float64)
    # orjson prints the same digits as repr, ten times as fast.
    listed = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    cells = listed[1:-1].replace("null", "").split(",")
    for row in np.flatnonzero(np.isinf(values)):
        cells[row] = str(values[row])
    return cells


def as_numbers(array: NDArray[Any]) -> NDArray[Any]:
    """Times are text. Where they spell numbers they become floats, unless a digit would be lost."""
    if array.dtype.kind == "f":
        return array
    cells = array.tolist()
    try:
        values = np.array([float(cell) for cell in cells])
    except ValueError:
        return array
    if np.isfinite(values).all() and all(map(_survives, cells, values.tolist())):
        return values
    return array


def _survives(cell: str, value: float) -> bool:
    if len(cell) <= _SAFE_DIGITS:
        return True
    exact = Decimal(cell)
    printed = f"{value:.{len(exact.as_tuple().digits) - 1}e}"
    return exact in (Decimal(printed), Decimal(repr(value)))
