"""Errors that depend on the values, which the user's function may be waiting to catch.

A trace cannot see the values. It finds each `except` by calling the function again with the error
raised, and then treats the error as a branch. An error that nothing catches leaves NaN or infinity.
"""

import contextvars
import itertools
import sys
import traceback
import warnings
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
    """The sites where numpy might raise during one trace."""

    possible: list[Site] = field(default_factory=list)
    forced: Site | None = None  # which raises in this call, whatever the values
    caught: set[Site] = field(default_factory=set)


_errors = contextvars.ContextVar[_Errors]("errors")


def raise_if(failed: Any, error: Exception) -> None:
    """Raise as numpy would if any element has `failed`."""
    failed = np.any(failed)
    if type(failed) is not Array:
        if failed:
            raise error
    elif not failed.system.traced:
        failed.system.refuse(f"some tracks raise {error!r}", "keep the values in range")
    elif errors := _errors.get(None):
        frames = traceback.walk_stack(sys._getframe(1))
        stack = ((frame.f_code, frame.f_lasti) for frame, _ in frames)
        site = tuple(itertools.takewhile(lambda step: step[0] is not _traced.__code__, stack))
        if site == errors.forced:
            errors.forced = None  # once, since the handler may try again
            raise error
        if site not in errors.possible:
            errors.possible.append(site)
        if site in errors.caught and failed:
            raise error


def evaluate(function: Callable[[Array], Any], x: Array) -> Any:
    """The function of a copy of x. Raises an `Unsupported` that the function hid, too."""
    system = x.system
    system.caller, system.errstate = contextvars.copy_context(), current_errstate()
    system.warning_filters = warnings.filters[:]
    result = _traced(function, x) if system.traced else function(x.copy())
    if system.unsupported is not None:
        raise system.unsupported
    return result


def _traced(function: Callable[[Array], Any], x: Array) -> Any:
    errors = _Errors()
    token = _errors.set(errors)
    try:
        result = function(x.copy())
        for site in errors.possible:  # which grows, since a handler may have sites of its own
            try:
                errors.forced = site
                function(x.copy())
            except Exception:  # whatever it raises, it does not go on
                continue
            finally:
                errors.forced = None
            errors.caught.add(site)
            result = function(x.copy())
    finally:
        _errors.reset(token)
    return result
