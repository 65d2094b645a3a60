"""Making numpy's casts from complex to real raise, in the calling thread alone.

A cast inside f loses the step, and the classic complex step has no spare value that
would show it. numpy reports it only by a ComplexWarning. Warnings filters are shared by
all threads, and hide a repeated warning, so they are left alone. Python constructs the
warning before it reads them, and that is where it is raised.
"""

import warnings
from contextvars import ContextVar
from typing import Any

import numpy as np


def _hook_complex_warning() -> ContextVar[Any]:
    """Holds the filters with which f was called, or None outside f."""
    category: Any = np.exceptions.ComplexWarning
    if not hasattr(category, "outer_filters"):  # every copy of this file shares a hook
        category.outer_filters = ContextVar("outer_filters", default=None)
        construct = category.__init__

        def construct_or_raise(warning: Warning, *args: object) -> None:
            construct(warning, *args)
            if (outer := category.outer_filters.get()) is None:
                return
            own = (entry for entry in warnings.filters if entry not in outer)
            if not any(e[0] == "ignore" and isinstance(warning, e[2]) for e in own):
                raise warning  # unless f itself has said that the cast is meant

        category.__init__ = construct_or_raise
    variable: ContextVar[Any] = category.outer_filters
    return variable


_OUTER_FILTERS = _hook_complex_warning()


class CastsRaise:
    """A block in which such a cast raises ComplexWarning."""

    def __enter__(self) -> None:
        self._token = _OUTER_FILTERS.set(tuple(warnings.filters))

    def __exit__(self, *exception: object) -> None:
        _OUTER_FILTERS.reset(self._token)
