"""Running a function that converts its numbers, as `np.asarray(x, float)` and `math.sin` do.

An Array cannot intercept those. So the user's own names for numpy and math are bound to proxies,
which can. numpy and math themselves never change, and a function that needs no proxy meets none.

A failed attempt is repeated only to learn one of two things, once for each function:

1. Its numbers were converted. The next attempt searches for the names, and binds them.
2. It still fails, and has made plain arrays. The next attempt watches which of them the numbers
   are stored in, and the one after that makes this one an Array. The watching attempt stops where
   the one before it did, so every cache on its way is already filled with plain arrays.
"""

import sys
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array, NumberSystem
from .bindings import BINDINGS
from .buffers import Buffers
from .frames import is_users, location
from .needs import Needs
from .proxies import THREAD
from .quiet import without_tracebacks
from .search import Search, bind

# What numpy raises for an array of objects, a read-only array or a failed cast.
_CONVERSION_ERRORS = (TypeError, ValueError, AttributeError)


def attempts(run: Callable[[], Any], x: Array, needs: Needs) -> Any:
    """The result of `run`, which calls the function on x, with the proxies that it needs."""
    system, search, watch = x.system, needs.search, False
    while True:
        buffers = None
        if search or needs.names:
            # Only a trace, which has no fallback, may leave an Array in a buffer that is kept.
            sites = needs.buffers | needs.kept_buffers if system.traced else needs.buffers
            buffers = Buffers(x, sites, watch)
        proven, needs.passed = needs.passed, False
        try:
            result = _attempt(run, needs, buffers, search, proven)
        except _CONVERSION_ERRORS as error:
            place = location(traceback.walk_tb(error.__traceback__))
            failure = type(error), system.traced, place
            if not place or failure in needs.incurable or not _after_conversion(system):
                raise
            if buffers and search and not (buffers.written if watch else buffers.allocated):
                needs.incurable.add(failure)
                raise
        else:
            needs.passed = True
            return result
        system.escape = None  # with which the failed frames go, and the arrays that they held
        if buffers and watch:
            for site, buffer in buffers.written.items():
                (needs.buffers if buffer() is None else needs.kept_buffers).add(site)
            if not system.traced and needs.buffers.isdisjoint(buffers.written):
                needs.incurable.add(failure)
        search, watch = True, search and not watch


def _after_conversion(system: NumberSystem) -> bool:
    """Whether a conversion may have caused the failure, and not a branch or an unknown function."""
    if system.escape is None or system.traced:  # objects fail in all manner of ways
        return True
    return any(
        frame.f_code.co_name in ("__float__", "__array__")
        or (not is_users(frame) and isinstance(frame.f_locals.get("out"), np.ndarray))
        for frame, _ in traceback.walk_tb(system.escape.__traceback__)
    )


def _attempt(
    run: Callable[[], Any], needs: Needs, buffers: Buffers | None, search: bool, proven: bool
) -> Any:
    def with_proxies() -> Any:
        assert buffers is not None
        outer = THREAD.buffers
        try:
            THREAD.buffers, buffers.root = buffers, sys._getframe()
            for namespace, name in needs.globals():
                bind(namespace, name)
            return Search(needs).run(run) if search else run()
        finally:
            THREAD.buffers, buffers.root = outer, None

    body = run if buffers is None else lambda: BINDINGS.during(with_proxies)
    return body() if proven else without_tracebacks(body)
