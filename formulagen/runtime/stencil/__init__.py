"""The driver of the derivative modules: shapes, the step search, and the checks on f.

A generated module holds the formulas, and a `Driver` applies them. `formulagen emit`
joins these files into the module that it writes. So they import only each other, numpy
and the standard library, raise plain `ValueError`, and share one namespace.
"""

from .driver import Driver
from .formula import Sampling, Stencil

__all__ = ["Driver", "Sampling", "Stencil"]
