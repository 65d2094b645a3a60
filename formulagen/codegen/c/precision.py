"""C in one precision throughout, from the text that is printed for doubles.

C has no way to choose the type of a literal or of a libm function by a typedef, and one double in
an expression makes all of it double. So each is given its suffix here, token by token.
"""

import math
import re
from typing import Any

import numpy as np

from ...runtime.arrays.ufuncs import SLOPES
from ...runtime.errors import NotCompilable
from .printing import c_name

PRECISIONS: dict[str, Any] = {"float64": np.float64, "float32": np.float32}

_REAL = {*map(c_name, SLOPES), *["pow", "atan2", "fmod", "fabs", "floor", "hypot", "rint"]}
_LIBM = {*_REAL, *(f"c{name}" for name in _REAL), "cabs", "carg", "creal", "cimag"}
_TOKEN = re.compile(
    r"""(?P<text>/\*.*?\*/|"[^"\n]*"|<[\w.]+\.h>|\(double\))  # that cast is for printf
    |(?P<name>[A-Za-z_]\w*)(?P<call>\()?
    |(?P<number>\d+\.\d*(?:e[-+]?\d+)?|\d+e[-+]?\d+)""",
    re.DOTALL | re.VERBOSE,
)
_RENAMED = {"double": "float", "DBL_MIN": "FLT_MIN"}
_WIDENED = {"NAN": "(double)NAN", "INFINITY": "(double)INFINITY", "I": "(double complex)I"}


def in_float64(source: str) -> str:
    """C's own constants are floats, of whose promotion compilers can warn."""
    return _TOKEN.sub(lambda token: _WIDENED.get(token[0], token[0]), source)


def in_float32(source: str) -> str:
    return _TOKEN.sub(_converted, source)


def _converted(token: re.Match[str]) -> str:
    if name := token["name"]:
        suffix = "f" * bool(token["call"] and name in _LIBM)
        return _RENAMED.get(name, name) + suffix + (token["call"] or "")
    if not token["number"]:
        return token[0]
    with np.errstate(all="ignore"):
        value = np.float32(token["number"])
    if math.isinf(value):
        raise NotCompilable(
            f"The filter holds the number {token['number']}, which is too large for float32. "
            "Choose other units, or a less vague start, or export in float64."
        )
    return f"{value!s}f"
