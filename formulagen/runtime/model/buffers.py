"""Finding which of a function's fresh arrays must be Arrays: those that it stores our numbers in.

All others stay ndarrays, so a cache or an attribute that keeps one keeps nothing of ours.
"""

import itertools
import sys
import traceback
import weakref
from collections.abc import Callable
from types import FrameType
from typing import Any

import numpy as np

from ..arrays import Array
from .frames import Location, location
from .lifting import find_array


class Buffers:
    """The fresh arrays of one call. Each is known by the stack that made it, up from `root`.

    Those in `sites` become Arrays. With `watch` the others report a write of our numbers.
    """

    def __init__(self, like: Array, sites: set[Location], watch: bool) -> None:
        self.like, self.sites, self.watch = like, sites, watch
        self.root: FrameType | None = None
        self.allocated = False
        self.written: dict[Location, weakref.ref[Any]] = {}

    def fresh(self, array: Any) -> Any:
        """What the user's code gets for a new ndarray of floats."""
        self.allocated = True
        if not (self.sites or self.watch):
            return array
        stack = traceback.walk_stack(sys._getframe(2))
        site = location(itertools.takewhile(lambda step: step[0] is not self.root, stack))
        if site in self.sites:
            return self.like.lift(array)
        if self.watch:
            array = array.view(_Watched)
            array.origin = self.written, site
        return array


def note_write(target: Any) -> None:
    """Our numbers are about to be stored in `target`."""
    if type(target) is _Watched and target.origin:
        written, site = target.origin
        while isinstance(target.base, np.ndarray):
            target = target.base
        written[site] = weakref.ref(target)


def _noting(name: str) -> Callable[..., Any]:
    def method(self: Any, *args: Any) -> Any:
        if find_array(args) is not None:
            note_write(self)
        return getattr(np.ndarray, name)(self, *args)

    return method


class _Watched(np.ndarray[Any, Any]):
    """Views of it, and arrays computed from it, have the same origin."""

    origin: tuple[dict[Location, weakref.ref[Any]], Location] | None

    def __array_finalize__(self, parent: Any) -> None:
        self.origin = getattr(parent, "origin", None)


for _name in "setitem iadd isub imul itruediv ifloordiv imod ipow imatmul".split():  # noqa: SIM905
    setattr(_Watched, f"__{_name}__", _noting(f"__{_name}__"))
setattr(_Watched, "fill", _noting("fill"))  # noqa: B010
