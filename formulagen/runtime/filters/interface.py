"""What the steps of a filter ask of a backend, and of a moment rule."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from ..arrays.complex import Complex
from ..matrix import Algebra, Value, Values
from .stencils import StencilTable
from .terms import Term

Arguments = Mapping[str, Any]  # the parameters, the inputs, dt and t


class Moments(NamedTuple):
    """A function of the state x ± L. Its covariance with the state is A Lᵀ.

    Its own covariance is A Aᵀ + Σ B Bᵀ + root rootᵀ − negative negativeᵀ.
    """

    mean: Value
    A: Value
    others: Values = ()  # the blocks B, which the linear fit leaves over
    negative: Value = None  # one column, if the rule has a negative weight
    root: Value = None  # the factor of additive noise, which the steps fill in
    anchor: Value = None  # in a curved space, the point from which the mean is an error


class Noise(NamedTuple):
    root: Value
    singular: Value  # whether a pivot of the root is zero


class Sizes(Protocol):
    """Those of a `spaces.Space`."""

    @property
    def size(self) -> int: ...

    @property
    def dimension(self) -> int: ...

    def require_covariance(self, name: str, shape: tuple[int, ...]) -> None: ...


class Sampled(Protocol):
    """A function that can be taken at real and complex points, one in each column.

    Column 0 is real, and its branches hold for the complex points.
    """

    term: Term
    linear: bool  # whether it is a constant matrix
    size: int  # of the output
    angles: tuple[int, ...]  # the outputs that wrap
    state_angles: tuple[int, ...]
    unused: Value  # a mask of the outputs that are not measured now and may be anything, or None

    def may_have_guard(self, size: int) -> bool:
        """False if it is known to have no narrow branch, for points of this size. See `guards`."""

    def values(self, points: Value, lenient: bool = False) -> Value:
        """If `lenient`, a point at which the function raises gives NaN, unless it is column 0."""

    def continued(self, real: Value, imaginary: Value, side: int) -> tuple[Values, Value]:
        """The real and imaginary parts of the values, and whether column 0 lies on a kink.

        With a `side` of ±1, a kink takes the branch on that side along each point's direction.
        Raises `Unsupported` if the function takes no complex points.
        """


class Function(Sampled, Protocol):
    """f or h with this step's arguments. Any non-additive noise is stacked below the state."""

    reach: int  # how many leading states it can depend on

    def traced(self, x: Value, V: Value, order: int) -> tuple[Values, Value] | None:
        """g(x), J V and at order 2 each Vᵀ H V, from a trace; and whether x lies on a kink."""

    def directional(self, x: Value, V: Value, order: int) -> tuple[Values, Value]:
        """g(x) and its exact derivatives along each column, and whether x lies on a kink.

        At a kink they are those of the branch that the column points into.
        """

    def warn(self, message: Callable[[], str]) -> None: ...


class Backend(Algebra):
    """The matrix operations, and the user's model in the same kind of value."""

    rule: "Rule"

    @abstractmethod
    def noise(
        self,
        covariance: Term,
        of: Term,
        arguments: Arguments,
        x: Value,
        space: Sizes,
        unused: Value,
    ) -> Noise:
        """The noise of the function `of`, whose results lie in this space."""

    @abstractmethod
    def function(
        self, term: Term, arguments: Arguments, x: Value, noise: Value, size: int
    ) -> Function:
        """`term` as a function of states like x, with `size` outputs and this factor of noise."""


class Rule(ABC):
    """How a filter pushes a mean and a covariance through a function. Each is generated."""

    derivatives: StencilTable  # of its expansion; in any rule they carry continuous noise
    order = 0  # of its Taylor expansion, or 0 if it takes the function at points instead
    differences: StencilTable | None = None  # of a rule that takes points

    @property
    def takes_complex_points(self) -> bool:
        """Whether C must. The exact derivative stands in for a default stencil there."""
        chosen = not self.derivatives.default and self.derivatives.is_complex
        return chosen or self.has_complex_differences

    @property
    def has_complex_differences(self) -> bool:
        return self.differences is not None and self.differences.is_complex

    def complex_numbers(self, count: int, tracks: int) -> Complex:
        """Those that its complex points are made of.

        Complex differences are another filter than the real ones that they fall back on. So that
        a model keeps its results, plain buffers and `math` are not promoted to take them.
        """
        system = Complex(count, tracks)
        system.promotes = not self.has_complex_differences
        return system

    @abstractmethod
    def moments(self, op: Backend, g: Any, x: Value, L: Value) -> Moments:
        """Those of g for the state x ± L. Columns of L that cannot move g may be left out."""

    def radius(self, n: int) -> float:
        """How many deviations out its real points lie, for n states."""
        return 0.0

    def validate(self, n: int) -> None:  # noqa: B027
        """Refuse options that do not suit n states."""
