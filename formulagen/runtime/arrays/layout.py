"""Memory order. It decides whether `reshape` gives a view, and what `order="K"` means.

The hidden axes of the data are innermost, and the visible ones lie as they would in numpy.
"""

from typing import Any

import numpy as np

from .system import Data


def axes_in_memory(array: Data) -> list[int]:
    """The axes, from the slowest to the fastest."""
    return sorted(range(array.ndim), key=lambda axis: -abs(array.strides[axis]))


def laid_out(data: Data, template: Data) -> Data:
    """`data` in the memory order of `template`, which has the visible shape. It may be a copy."""
    if template.flags.c_contiguous:
        return np.ascontiguousarray(data)
    axes = [*axes_in_memory(template), template.ndim, template.ndim + 1]
    return np.ascontiguousarray(data.transpose(axes)).transpose(np.argsort(axes))


def elementwise_layout(data: Data, *operands: Data) -> Data:
    """`data` in the memory order that a ufunc of these visible operands would give its result."""
    flags: Any = ["refs_ok", "zerosize_ok"]
    types: Any = [None] * len(operands) + [bool]
    return laid_out(data, np.nditer([*operands, None], flags, op_dtypes=types).operands[-1])
