"""The driver of the derivative modules: shapes, the step search, and the checks on f.

A generated module holds the formulas, and a `Driver` applies them. `formulagen emit`
joins these files into the module that it writes. So they import only each other, numpy
and the standard library, raise plain `ValueError`, and share one namespace.

For the balance of truncation and round-off, see Gill, Murray and Wright,
Practical Optimization, 1981, section 8.6.
"""

from .driver import Driver
from .formula import Sampling, Stencil

__all__ = ["Driver", "Sampling", "Stencil"]
