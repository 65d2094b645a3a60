"""What every generated filter shares. A filter adds only its moment rule.

`steps` has the Kalman algebra, `passes` applies it to a series, and `filter` is the interface.
"""

from .derivatives import expansion
from .differences import differences
from .filter import MODEL_HELP, GaussianFilter, engine_of, with_engine
from .hinfinity import Inflation
from .interface import Backend, Moments, Rule
from .options import Options, number
from .sensors import Sensor
from .stencils import StencilTable

__all__ = [
    "MODEL_HELP",
    "Backend",
    "GaussianFilter",
    "Inflation",
    "Moments",
    "Options",
    "Rule",
    "Sensor",
    "StencilTable",
    "differences",
    "engine_of",
    "expansion",
    "number",
    "with_engine",
]
