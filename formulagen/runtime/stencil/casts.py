"""Making numpy's casts from complex to real raise, in the calling thread alone.

A cast inside f loses the step, and the classic complex step has no spare value that
would show it. numpy reports it only by a ComplexWarning. The warnings filters are
shared by all threads, and `warnings.catch_warnings` restores them wrongly when two
threads overlap. So each call adds one filter, which matches in its own thread only,
and then removes that one. A filter that f itself adds comes before it.
"""

import re
import threading
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

Returned = TypeVar("Returned")

_NOTHING = "(?!)"  # a regular expression that matches no text
_INERT = ("ignore", re.compile(_NOTHING, re.IGNORECASE), Warning, None, 0)


class _ThreadPattern(threading.local):
    """A filter's message pattern. It matches nothing until a thread sets `match`."""

    pattern = _NOTHING
    match: Callable[[str], object] = re.compile(_NOTHING).match

    def __reduce__(self) -> tuple[Any, ...]:
        return re.compile, (self.pattern,)  # pools send the filters to their workers


def with_warning_filter(
    action: str, category: type[Warning], body: Callable[[], Returned]
) -> Returned:
    """body(), with this action for the warnings of this thread."""
    pattern, filters = _ThreadPattern(), warnings.filters
    entry = (action, pattern, category, None, 0)

    def remove() -> None:
        vars(pattern).clear()
        for held in (filters, warnings.filters):  # another thread may have made a copy
            for added in (entry, _INERT):
                if added in held:
                    with suppress(ValueError):  # another thread took it meanwhile
                        held.remove(added)  # type: ignore[attr-defined]

    try:
        try:
            pattern.match = repr  # which is true for any text
            filters.insert(0, entry)  # type: ignore[attr-defined]
            # Only this call makes Python forget the warnings that it has shown once.
            warnings.filterwarnings("ignore", _NOTHING, append=True)
            return body()
        finally:
            remove()
    finally:
        remove()  # Ctrl-C may have cut the first one short


def refusing_casts(body: Callable[[], Returned]) -> Returned:
    """body(), in which such a cast raises ComplexWarning."""
    return with_warning_filter("error", np.exceptions.ComplexWarning, body)
