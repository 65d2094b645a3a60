"""What the user gave to `prepare`, and plain calls of it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..numeric.derivatives.problem import result_array
from ..runtime.arrays.array import FLOAT
from ..runtime.arrays.system import Data

Args = tuple[Any, ...]


class Problem(NamedTuple):
    f: Callable[..., Any]
    sparse: bool
    frozen: bool

    def plain(self, x: Data, args: Args) -> Any:
        """f(x) as numpy's number or array, which f may still hold."""
        y = self.f(x.copy(), *args)
        ready = type(y) is np.float64 or (type(y) is np.ndarray and y.dtype is FLOAT)
        return y if ready else result_array(y) * 1.0

    def value(self, x: Data, args: Args) -> Any:
        y = self.plain(x, args)
        return y.copy()[()] if type(y) is np.ndarray else y
