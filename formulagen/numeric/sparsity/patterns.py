"""Reading the pattern that the user gave."""

from typing import Any

import numpy as np
from scipy import sparse

from ...runtime.errors import FormulagenError
from .colouring import Pattern, pattern_of
from .dependence import require_sparse


def given_pattern(given: Any, outputs: tuple[int, ...], inputs: tuple[int, ...]) -> Pattern:
    """With a row for each output and a column for each input, however those are shaped.

    A zero that a sparse matrix stores is an entry, so that one result is a pattern for the next.
    """
    shape = int(np.prod(outputs)), int(np.prod(inputs))
    matrix = given if sparse.issparse(given) else _dense(given)
    if matrix.shape not in (shape, outputs + inputs):
        raise FormulagenError(
            f"sparsity must have the shape of the result, {shape}, not {matrix.shape}."
        )
    if sparse.issparse(matrix):
        rows, columns = _stored(matrix).reshape(shape).coords
    else:
        rows, columns = np.nonzero(matrix.reshape(shape))
    require_sparse(len(rows))
    return pattern_of(rows, columns, shape)


def _stored(matrix: Any) -> Any:
    if matrix.format == "dia":  # whose conversions drop the zeros
        matrix = sparse.dia_array((np.ones(matrix.data.shape, bool), matrix.offsets), matrix.shape)
    return sparse.coo_array(matrix)


def _dense(given: Any) -> Any:
    try:
        array = np.asarray(given)
        if array.dtype.kind in "biufc" and array.ndim:
            return array
    except (TypeError, ValueError):
        pass
    raise FormulagenError(
        f'sparsity must be "detect", or a matrix of booleans or numbers, not {given!r:.60}.'
    )
