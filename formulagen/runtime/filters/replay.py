"""A small function's values and derivatives, from its trace.

Passing Arrays through a small model costs far more than its arithmetic, so the trace is run as
plain Python instead. At every use the function itself must agree with it at one point.
"""

import functools
from typing import Any

import numpy as np

from ..arrays.system import Data
from ..errors import Unsupported
from ..matrix.tracks import is_finite
from ..model import OUTSIDE_DOMAIN, Mismatch
from ..model.trace import Trace, signature_of
from .calls import BoundTerm
from .model import Model

_MAX_NODES, _MAX_PATHS = 8000, 12  # beyond, numpy's own loops beat plain arithmetic
TRACE_COST = 32  # about so many calls on Arrays


class Replay:
    """The traces of one term, one for each form of its arguments.

    Each use earns one `credit` and each trace costs `TRACE_COST`, so that a function which keeps
    changing spends at most half its time on being traced.
    """

    def __init__(self, model: Model, credit: int, online: bool) -> None:
        self._params, self._inside = model.params, model.inside
        self._credit, self._online = credit, online
        self._latest: Trace | None = None
        self._traces: dict[Any, Trace | None] = {}

    def values(self, g: BoundTerm, points: Data) -> Data | None:
        """g of each column, or None if it must be called. The last axis is the tracks."""
        # Online, a global may have changed since the last step, and matter to some points only.
        # A vectorized function is quicker itself.
        if self._online or g.vectorized or (trace := self._trace(g, len(points))) is None:
            return None
        values = trace.expression.over(points, self._numbers(trace, g))
        column, track = divmod(g.term.calls % points[0].size, points.shape[-1])
        valid = is_finite(values) and self._confirmed(trace, g, points[:, column, track], track)
        return values if valid else None

    def derivatives(self, g: BoundTerm, x: Data, V: Data, order: int) -> list[Data] | None:
        """g(x), J and perhaps the Hessians, or None on a kink or without a trace."""
        if (trace := self._trace(g, len(x))) is None:
            return None
        found = trace.expression.derivatives(x, self._numbers(trace, g), order)
        if found is None:
            return None
        track = g.term.calls % x.shape[-1]  # a change of slope shows only a little way off x
        near = x[:, track] + V[..., track % V.shape[-1]].dot(nudge(V.shape[1]))
        return found if self._confirmed(trace, g, self._inside(g.term, near), track) else None

    def may_have_guard(self, g: BoundTerm, size: int) -> bool:
        trace = self._latest or self._trace(g, size)
        return trace.expression.may_have_guard if trace else g.term.tests is not False

    def _trace(self, g: BoundTerm, size: int) -> Trace | None:
        self._credit += 1
        given = g.arguments()
        key = self._key = size, g.size, signature_of(given, self._params) if given else ()
        trace = self._traces.get(key)
        if g.term.mismatched or (trace is None and key in self._traces):
            return None
        self._latest = trace
        if trace and (not trace.frozen or trace.holds_for(given)):
            return trace
        if self._credit < TRACE_COST:
            return None
        self._credit -= TRACE_COST
        try:
            trace = Trace(g, size, given, self._params, _MAX_NODES, _MAX_PATHS)
        except Unsupported:
            trace = None
        usable = trace and len(trace.expression.y) == g.size and not trace.frozen.keys() & g.varying
        self._traces[key] = self._latest = trace if usable else None
        return self._traces[key]

    @staticmethod
    def _numbers(trace: Trace, g: BoundTerm) -> list[Any]:
        if not g.varying:
            return trace.expression.numbers(g.constants)
        numbers: list[Any] = []
        for name in trace.expression.arguments:
            if (data := g.varying.get(name)) is None:
                numbers += np.ravel(g.constants[name]).astype(float).tolist()
            else:
                numbers += list(data.reshape(-1, data.shape[-1]).astype(float))
        return numbers

    def _confirmed(self, trace: Trace, g: BoundTerm, point: Data, track: int) -> bool:
        try:
            if trace.agrees(g, g.arguments(track), point, g.at(point, track)):
                return True
            del self._traces[self._key]
        except Mismatch:  # this point stood for others, in this step and in earlier ones
            g.term.mismatched = True
        except OUTSIDE_DOMAIN:
            pass  # the usual way meets the same trouble, and knows what to do
        return False


@functools.cache
def nudge(size: int) -> Data:
    """A hundredth of a deviation, in no special direction."""
    return np.cos(np.arange(1, size + 1)) / 100
