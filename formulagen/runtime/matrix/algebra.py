"""The operations that a filter's steps are written in.

A step is written for one track. It uses numpy's elementwise arithmetic, `@`, indexing, `np.where`
and `np.concatenate`, and for all else an `Algebra`, by convention called `op`. `EagerAlgebra`
computes each operation as it comes, and `codegen.c.recorder` prints it as C. A step therefore never
tests a value with Python's `if`: it uses `when`, `repeat`, `attempt` and `require`.

A "factor" or "root" is the lower triangular L with L Lᵀ = P. Where P is singular, a column whose
pivot is zero is zero throughout.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..errors import FormulagenError

EPSILON = float(np.finfo(float).eps)
ROUNDING, ACCUMULATED_ROUNDING = 8 * EPSILON, 1e-11  # see `Algebra`

Value = Any  # an ndarray, an Array of several tracks or of dual numbers, or a recorded value
Values = Sequence[Value]
Reason = str | Callable[[], str]


class Divergence(FormulagenError):
    """The numbers went wrong, rather than the way the filter was called."""


class Algebra(ABC):
    eager: bool  # whether values are numbers now, rather than in code that runs later
    has_derivatives = False  # whether values are dual numbers in the parameters
    epsilon = EPSILON  # of the floats that it computes in

    @functools.cached_property
    def rounding(self) -> float:
        """What one operation may leave of an exact zero, as a share of its operands."""
        return ROUNDING * self.epsilon / EPSILON

    @functools.cached_property
    def accumulated_rounding(self) -> float:
        """What may be left after many steps, or through a numerical derivative."""
        return self.tolerance(ACCUMULATED_ROUNDING)

    def tolerance(self, in_float64: float) -> float:
        """One that asks for the same share of the digits in this precision."""
        return float(in_float64 ** (math.log(self.epsilon) / math.log(EPSILON)))

    # Factors

    @abstractmethod
    def tria(self, blocks: Values, root: Value = None, least: Value = None) -> Value:
        """The factor of root rootᵀ + Σ B Bᵀ, found by QR without forming that sum.

        A pivot that is mere rounding, or not above its entry in `least`, becomes zero. Give either
        `root` or `least`.
        """

    @abstractmethod
    def condition(self, root: Value, A: Value, L: Value, least: Value = None) -> Values:
        """Condition a state on values that move by Aⱼ when it moves by Lⱼ, plus noise of `root`.

        An orthogonal transformation of the columns gives the three results:

            | root  A |      | root of S    0   |
            |  0    L |  ->  |   gain     new L |

        A may lack its last columns, which are then zero. `least` is as in `tria`, for the values
        whose pivot in `root` is zero.
        """

    @abstractmethod
    def cholesky(self, P: Value, whole: Value = None) -> Value:
        """The factor of a matrix that is positive semidefinite but for small errors.

        Those are small beside the diagonal of `whole`, which is P unless P is a difference.
        """

    @abstractmethod
    def solve(self, L: Value, b: Value) -> Value:
        """L⁻¹ b for a vector or a matrix b. Where L has a zero column, the solution is 0."""

    @abstractmethod
    def square(self, L: Value) -> Value:
        """L Lᵀ of a factor, exactly symmetric."""

    @abstractmethod
    def log_determinant(self, L: Value) -> Value: ...

    @abstractmethod
    def wrap(self, value: Value, angles: Sequence[int]) -> Value:
        """`value` with these rows brought into [−π, π). What lies there already is not rounded."""

    # Sizes, on which decisions are based. They carry no derivatives.

    @abstractmethod
    def detach(self, value: Value) -> Value:
        """The value without its derivatives."""

    @abstractmethod
    def deviations(self, columns: Value) -> Value:
        """The length of each row: the standard deviations, if these columns are a factor."""

    @abstractmethod
    def largest(self, value: Value, axis: int | None = None) -> Value:
        """The largest absolute value, for which NaN counts as infinite."""

    @abstractmethod
    def finite(self, *values: Value) -> Value:
        """Whether every entry is finite."""

    def any(self, mask: Value) -> Value:
        """As `mask.any()`, which numpy is slow at for a short one."""
        return mask.any()

    @abstractmethod
    def worst(self, number: Value) -> Value:
        """The largest over the tracks that advance together and have not failed."""

    # Control flow. Each track of a batch takes its own way.

    @abstractmethod
    def require(self, truth: Value, reason: Reason) -> None:
        """Fail unless this holds: one track with `Divergence`, while a batch goes on without it."""

    @abstractmethod
    def when(self, truth: Value, compute: Callable[[], Values], otherwise: Values) -> Values:
        """compute() if truth else otherwise"""

    @abstractmethod
    def repeat(self, body: Callable[..., tuple[Value, Values]], state: Values) -> Values:
        """Do `again, state = body(*state)` for as long as `again` holds, and at least once."""

    @abstractmethod
    def attempt(self, compute: Callable[[], Values], otherwise: Values, excused: Value) -> Values:
        """compute(), or `otherwise` if that fails and the failure is `excused`."""

    def subroutine(self, function: Callable[..., Values]) -> Callable[..., Values]:
        """The same function. Recorded code holds it once, however often it is called."""
        return function
