"""Arrays of unusual numbers that pass through a user's plain numpy code.

There is one `Array` class and one table of numpy's functions. What a number is, is left to a
`NumberSystem`: complex steps, dual numbers, or (in `graph`) the nodes of an expression graph.
"""

from . import (  # noqa: F401  (they fill the table, and give Array its methods)
    linalg,
    methods,
    ordering,
    rearranging,
    reductions,
    routines,
    special,
)
from .array import Array
from .system import NumberSystem

__all__ = ["Array", "NumberSystem"]
