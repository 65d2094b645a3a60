"""Errors that depend on the values, which the user's function may be waiting to catch."""

import contextlib
import contextvars
import itertools
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from types import CodeType
from typing import Any

import numpy as np

from .array import Array
from .system import current_errstate

Site = tuple[tuple[CodeType, int], ...]  # the instruction in each frame of a call


@dataclass
class _Errors:
    """Where numpy might raise during one trace, and the site that is to do so in this call."""

    possible: dict[Site, Exception] = field(default_factory=dict)
    forced: Site | None = None


_errors = contextvars.ContextVar[_Errors]("errors")


def raise_if(failed: Any, error: Exception) -> None:
    """Raise as numpy would if any element has `failed`. A trace, which cannot know, goes on."""
    failed = np.any(failed)
    if type(failed) is not Array:
        if failed:
            raise error
    elif not failed.system.traced:
        failed.system.refuse(f"some tracks raise {error!r}", "keep the values in range")
    elif errors := _errors.get(None):
        stack = ((frame.f_code, frame.f_lasti) for frame, _ in traceback.walk_stack(None))
        site = tuple(itertools.takewhile(lambda step: step[0] is not _traced.__code__, stack))
        if site == errors.forced:
            raise error
        errors.possible[site] = error


def evaluate(function: Callable[[Array], Any], x: Array) -> Any:
    """The function of a copy of x. Raises an `Unsupported` that the function hid, too."""
    system = x.system
    system.caller, system.errstate = contextvars.copy_context(), current_errstate()
    result = _traced(function, x) if system.traced else function(x.copy())
    if system.escape is not None:
        raise system.escape
    return result


def _traced(function: Callable[[Array], Any], x: Array) -> Any:
    """It finds an `except` by calling the function again for each site, with the error raised."""
    errors = _Errors()
    token = _errors.set(errors)
    try:
        result = function(x.copy())
        for site, error in list(errors.possible.items()):
            errors.forced = site
            with contextlib.suppress(Exception):  # whatever it raises, it does not go on
                function(x.copy())
                x.system.refuse(f"it catches {error!r}", "test the values, and use np.where")
    finally:
        _errors.reset(token)
    return result
