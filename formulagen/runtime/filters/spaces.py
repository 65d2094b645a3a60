"""Where states and measurements lie.

An estimate is a point x and an error δ ~ N(0, P), which may be the shorter. The steps reach x only
through `retract` (x ⊞ δ) and `difference` (y ⊟ x), as in Hertzberg et al., Information Fusion
14(1), 2013. `Space` is that of vectors and angles, and `manifolds` has the others.
"""

from dataclasses import dataclass

from ..arrays.system import Data
from ..errors import FormulagenError
from ..matrix import Value, Values
from ..matrix.factors import wrap
from .interface import Backend


@dataclass(frozen=True)
class Space:
    size: int  # of a point
    dimension: int  # of an error
    angles: tuple[int, ...] = ()  # their positions in a point
    curved = False

    # In the steps

    def retract(self, op: Backend, x: Value, error: Value) -> Value:
        return op.wrap(x + error, self.angles)

    def difference(self, op: Backend, y: Value, x: Value) -> Value:
        return op.wrap(y - x, self.angles)

    def tangent(self, op: Backend, x: Value, error: Value, V: Value) -> Values:
        """x ⊞ δ at δ = `error`, and its derivative along each column of V."""
        return self.retract(op, x, error), V

    def relative(self, op: Backend, y: Value, V: Value, x: Value) -> Values:
        """(y ⊞ δ) ⊟ x at δ = 0, and its derivative along each column of V."""
        return self.difference(op, y, x), V

    def moved(self, op: Backend, x: Value, shift: Value, L: Value) -> Values:
        """The estimate x ⊞ (shift ± L), as a point and the factor of its own error."""
        return self.retract(op, x, shift), L

    def per_error(self, values: Value) -> Value:
        """For each entry of an error, the sum of these values of the entries that it moves."""
        return values

    def per_point(self, values: Value) -> Value:
        """The reverse of `per_error`."""
        return values

    # On plain arrays, with the entries along the last axis

    def plus(self, points: Data, errors: Data) -> Data:
        return wrap((points + errors).T, self.angles).T  # type: ignore[no-any-return]

    def minus(self, points: Data, bases: Data) -> Data:
        return wrap((points - bases).T, self.angles).T  # type: ignore[no-any-return]

    def require_points(self, name: str, points: Data) -> None:
        """Refuse what does not lie in the space. NaN passes."""

    def require_covariance(self, name: str, shape: tuple[int, ...]) -> None:
        """Refuse one that is sized for a point in place of its error."""
        if self.size != self.dimension and shape[:1] == (self.size,):
            raise FormulagenError(
                f"{name} has shape {shape}, but it is the covariance of the error, which has "
                f"{self.dimension} entries, not {self.size}. A quaternion's error has three."
            )
