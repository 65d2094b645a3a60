"""Where states and measurements lie.

An estimate is a point x and an error δ ~ N(0, P). The steps reach x only through `retract` (x ⊞ δ)
and `difference` (y ⊟ x), as in Hertzberg et al., Information Fusion 14(1), 2013.
"""

from dataclasses import dataclass

from ..matrix import Algebra, Value


@dataclass(frozen=True)
class Space:
    size: int  # of a point
    dimension: int  # of an error
    angles: tuple[int, ...] = ()

    def retract(self, op: Algebra, x: Value, error: Value) -> Value:
        return op.wrap(x + error, self.angles)

    def difference(self, op: Algebra, y: Value, x: Value) -> Value:
        return op.wrap(y - x, self.angles)
