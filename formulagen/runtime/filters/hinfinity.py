"""The one step that makes an H∞ filter of another filter.

Before each update P becomes (P⁻¹ − γM)⁻¹, which exists only while that is positive definite. See
Simon, Optimal State Estimation, chapter 11.
"""

from typing import Any

import numpy as np

from ..errors import FormulagenError
from ..matrix import Algebra, Value
from ..matrix.tracks import plain
from .inputs import finite_reals
from .options import number
from .terms import Term


class Inflation:
    def __init__(self, gamma: Any, weight: Any) -> None:
        if gamma is None:
            raise FormulagenError(
                "An H∞ filter needs gamma, 0 or more. At 0 it is a Kalman filter."
            )
        self.gamma = number("gamma", gamma, least=0)
        self.weight = Term("weight", finite_reals("weight", 1.0 if weight is None else weight))

    def __call__(self, op: Algebra, L: Value) -> Value:
        if not self.gamma:
            return L
        weighted, identity = self.weight.root(len(L)).T @ L, np.eye(len(L))
        gram = weighted.T @ weighted
        shrink = op.cholesky(identity - self.gamma * gram, identity)

        def reason() -> str:
            bound = 1 / np.linalg.eigvalsh(np.nan_to_num(plain(gram)[..., 0]))[-1]
            return (
                f"No H∞ filter exists for gamma = {self.gamma:g}: P⁻¹ − γM is not positive "
                f"definite. Here gamma must be below {bound:.6g}."
            )

        op.require((op.detach(shrink.diagonal()) != 0).all(), reason)
        return op.tria([op.solve(shrink, L.T).T])
