"""The operations that filters are written in, and their numpy form."""

from .algebra import Algebra, Divergence, Reason, Value, Values
from .eager import EagerAlgebra

__all__ = ["Algebra", "Divergence", "EagerAlgebra", "Reason", "Value", "Values"]
