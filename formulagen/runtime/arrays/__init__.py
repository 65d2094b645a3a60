"""Arrays of unusual numbers that pass through a user's plain numpy code.

There is one `Array` class and one table of numpy's functions. What a number is, is left to a
`NumberSystem`: complex steps, dual numbers, or (in `codegen`) the nodes of an expression graph.
"""

from . import linalg, routines, ufuncs  # noqa: F401  (they fill the table)
from .array import Array
from .system import NumberSystem

__all__ = ["Array", "NumberSystem"]
