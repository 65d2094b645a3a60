"""A prepared function's results from `numeric.derivatives`, which can take any function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..numeric import derivatives
from ..numeric.derivatives.problem import pose
from ..numeric.derivatives.public import derivative_of
from ..runtime.arrays.system import Data
from ..runtime.errors import FormulagenError
from ..runtime.model import wrapping

Function = Callable[..., Any]

_FEW = 40  # variables, up to which a whole matrix costs no more than differences along a line


def adaptive(kind: str, f: Function, x: Data, v: Data | None, args: Any, sparsity: Any) -> Any:
    """The derivative of this kind. `sparsity` is as in `jacobian`."""
    if v is None:
        options = {} if sparsity is None else {"sparsity": sparsity}
        return getattr(derivatives, kind)(f, x, args, **options).value
    if not np.isfinite(v).all():
        raise FormulagenError(f"v must hold finite numbers, not {v.tolist()!r:.60}.")
    if x.size <= _FEW:
        matrix = adaptive("jacobian" if kind == "jvp" else "hessian", f, x, None, args, None)
        return np.tensordot(matrix, v, x.ndim)[()]
    if kind == "jvp":
        return along(wrapping(f, lambda x: f(x, *args)), x, v, "auto").value
    return along(lambda x: derivatives.jacobian(f, x, args).value, x, v, "real").value


def along(f: Function, x: Data, v: Data, method: str, warns: bool = True) -> derivatives.Estimate:
    """The derivative of f(x + tv) at t = 0, with steps that do not depend on the length of v."""
    length = np.abs(v).max() or 1.0
    unit = v / length
    line = wrapping(f, lambda t: f(x + t * unit))
    found = derivative_of(pose(line, np.array(0.0), method=method), 1, warns)
    return derivatives.Estimate(
        found.value * length, found.error * length, found.evaluations, found.method
    )
