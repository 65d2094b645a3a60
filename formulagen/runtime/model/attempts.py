"""Running a function that converts its numbers, as `np.asarray(x, float)` and `math.sin` do.

An Array cannot intercept those. So the user's own names for numpy and math are bound to proxies,
which can. numpy and math themselves never change, and a function that needs no proxy meets none.

A failed attempt is repeated only to learn one of two things, once for each function:

1. Its numbers were converted. The next attempt searches for the names, and binds them.
2. It still fails, and has made plain arrays. The next attempt watches which of them the numbers
   are stored in, and the one after that makes this one an Array. The watching attempt stops where
   the one before it did, so every cache on its way is already filled with plain arrays.

A function that succeeds on the array of objects from `np.asarray(x)` is repeated once as well,
since on a long x proxies are far quicker.
"""

import sys
import traceback
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..arrays import Array
from ..arrays.system import Data
from .bindings import BINDINGS
from .buffers import Buffers
from .frames import location
from .needs import Needs
from .proxies import THREAD
from .quiet import without_tracebacks
from .search import Search, bind

# What numpy raises for an array of objects, a read-only array or a failed cast.
_CONVERSION_ERRORS = (TypeError, ValueError, AttributeError)
_ROUNDING = 1e-9  # relative; objects and Arrays add in different orders


def attempts(run: Callable[[], Array], x: Array, needs: Needs) -> Array:
    """The result of `run`, which calls the function on x, with the proxies that it needs."""
    try:
        return _learning(run, x, needs)
    except _CONVERSION_ERRORS:
        if not (x.system.prefers_proxies and x.system.converted):
            raise
    x.system.prefers_proxies = False  # no proxy helps where a mask indexes a plain array
    return _learning(run, x, needs)


def _learning(run: Callable[[], Array], x: Array, needs: Needs) -> Array:
    system, search, watch = x.system, needs.search, False
    while True:
        buffers = None
        if search or needs.names:
            # Only a trace, which has no fallback, may leave an Array in a buffer that is kept.
            sites = needs.buffers | needs.kept_buffers if system.traced else needs.buffers
            buffers = Buffers(x, sites if system.promotes else set(), watch)
        proven, needs.passed = needs.passed, False
        try:
            result = _attempt(run, needs, buffers, search, proven)
        except _CONVERSION_ERRORS as error:
            place = location(traceback.walk_tb(error.__traceback__))
            failure = type(error), system.traced, system.promotes, place
            # A branch or an unknown function is refused by name. Objects fail in many ways.
            converted = system.converted or system.unsupported is None or system.traced
            if not (converted and place) or failure in needs.failures:
                raise
            if buffers and search and not (buffers.written if watch else buffers.allocated):
                needs.failures.add(failure)
                raise
        else:
            needs.passed = True
            if system.converted and not (search or system.traced or needs.converts):
                return _without_objects(run, result, needs)
            return result
        system.unsupported = None  # with which the failed frames go, and the arrays that they held
        if buffers and watch:
            for site, buffer in buffers.written.items():
                (needs.buffers if buffer() is None else needs.kept_buffers).add(site)
            if not (system.traced or (system.promotes and needs.buffers & buffers.written.keys())):
                needs.failures.add(failure)
        search, watch = True, search and not watch


def _without_objects(run: Callable[[], Array], result: Array, needs: Needs) -> Array:
    """Adopt proxies for their speed, unless the function does need a true ndarray."""
    needs.converts = True
    found, sites = Needs(needs.function), needs.buffers if result.system.promotes else set()
    with suppress(Exception):
        again = _attempt(run, found, Buffers(result, sites, False), True, False)
        numbers = map(result.system.without_bounds, (again.data, result.data))
        if again.shape == result.shape and _agree(*numbers):
            needs.names |= found.names
            needs.search |= found.search
            return again
    result.system.unsupported = None
    return result


def _agree(a: Data, b: Data) -> bool:
    """Each part by its own size, since a complex step is tiny."""
    return all(
        np.allclose(p, q, 0, _ROUNDING * np.abs(q[np.isfinite(q)]).max(initial=0), equal_nan=True)
        for p, q in ((a.real, b.real), (a.imag, b.imag))
    )


def _attempt(
    run: Callable[[], Array], needs: Needs, buffers: Buffers | None, search: bool, proven: bool
) -> Array:
    def with_proxies() -> Array:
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
