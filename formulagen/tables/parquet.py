"""Parquet files, through pandas."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ..runtime.progress import progress
from .cells import CHUNK
from .typed import as_numbers, decoding, float_cells, library, text_cell


def lines(file: IO[bytes], decimal: str, name: str) -> Iterator[str]:
    """The header and the rows as text, with tabs between the cells."""
    import pandas as pd

    library("parquet")
    with decoding(name):
        frame = pd.read_parquet(file, engine="pyarrow", dtype_backend="numpy_nullable")
    if any(frame.index.names) or not isinstance(frame.index, pd.RangeIndex):
        frame = frame.reset_index(allow_duplicates=True)
    yield "\t".join(text_cell(str(heading)) for heading in frame.columns) + "\n"
    for start in progress(range(0, len(frame), CHUNK), "Reading cells"):
        block = frame.iloc[start : start + CHUNK]
        columns = [_spelled(column, decimal) for _, column in block.items()]
        yield "".join("\t".join(row) + "\n" for row in zip(*columns, strict=True))


def _spelled(column: Any, decimal: str) -> list[str]:
    """A null is NA, since a row of empty cells would be a blank row."""
    if column.dtype.kind in "fb":
        cells = float_cells(column.to_numpy(float, na_value=np.nan))
        return [cell.replace(".", decimal) or "NA" for cell in cells]
    values = column.astype(str) if column.dtype.kind in "Mm" else column
    return [
        "NA" if null else text_cell(str(value))
        for value, null in zip(values.tolist(), column.isna().tolist(), strict=True)
    ]


def content(columns: Mapping[str, NDArray[Any]]) -> bytes:
    import pandas as pd

    library("parquet")
    frame = pd.DataFrame({name: _typed(array) for name, array in columns.items()})
    return bytes(frame.to_parquet(engine="pyarrow", index=False))


def _typed(array: NDArray[Any]) -> NDArray[Any]:
    if array.dtype.kind != "f":
        with suppress(ValueError, OverflowError):  # integers hold nanoseconds since 1970
            return np.array([int(cell) for cell in array.tolist()], np.int64)
    array = as_numbers(array)
    return array if array.dtype.kind == "f" else array.astype(object)
