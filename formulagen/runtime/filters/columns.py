"""Values that are given for each row of a series, as arrays that lead with (tracks, rows)."""

from typing import Any

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from .inputs import reals, widened


def column(label: str, value: Any, shape: tuple[int, ...]) -> Data:
    try:
        values = reals(label, value) if np.ma.isMaskedArray(value) else np.asarray(value)
    except ValueError as error:
        raise FormulagenError(f"{label} is not a regular array: {error}") from None
    values = values.astype(float, copy=False) if values.dtype.kind == "f" else widened(values)
    if values.ndim == 0:
        return np.broadcast_to(values, (1, shape[-1]))
    if len(shape) == 2 and values.shape[:2] == shape:
        return values
    by_track, by_row = (
        len(shape) == 2 and values.shape[:2] == (shape[0], 1),
        len(values) == shape[-1],
    )
    if by_track and by_row:
        raise FormulagenError(
            f"{label} has shape {values.shape}, which could be one value for each track or for "
            f"each row. Repeat it so that it leads with {shape}."
        )
    if by_track:
        return np.broadcast_to(values, (*shape, *values.shape[2:]))
    if by_row:
        return values[None]
    batch = f"{shape}, or ({shape[0]}, 1) for one value a track, or " if len(shape) == 2 else ""
    raise FormulagenError(
        f"{label} has shape {values.shape}, but there are {shape[-1]} rows, so it must lead with "
        f"{batch}{shape[-1]}. A constant belongs in params."
    )


def rows_of(values: Data, rows: Data) -> Data:
    """Each track's own choice of rows. Either may have a single track, which all share."""
    if len(rows) == 1:
        return values[:, rows[0]]
    return values[np.arange(len(values))[:, None], rows]
