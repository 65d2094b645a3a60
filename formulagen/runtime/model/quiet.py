"""Keeping a function's refusal of unusual numbers off the user's screen, in this thread alone."""

import sys
import threading
import warnings
from collections.abc import Callable
from types import FrameType
from typing import Any

import numpy as np

from .bindings import BINDINGS, Proxy, Result, unwrapped
from .search import with_trace

_SHOWING = warnings.WarningMessage.__init__.__code__  # runs just before a warning is shown


class _Thread(threading.local):
    quiet = False


_THREAD = _Thread()


class _ExceptHook(Proxy):
    def __call__(self, *details: Any) -> None:
        if not _THREAD.quiet:
            self.__wrapped__(*details)


def without_tracebacks(body: Callable[[], Result]) -> Result:
    """body(). MINPACK and ODEPACK print why they cannot convert a number, and then raise."""

    def quietly() -> Result:
        outer = _THREAD.quiet
        try:
            _THREAD.quiet = True
            BINDINGS.bind(vars(sys), "excepthook", _ExceptHook(unwrapped(sys.excepthook)))
            return body()
        finally:
            _THREAD.quiet = outer

    return BINDINGS.during(quietly)


def refusing_casts(body: Callable[[], Result]) -> Result:
    """body(), which raises numpy's warning of a dropped imaginary part instead of showing it.

    The warnings filters belong to all threads, so they are left alone. If they ignore the
    warning, the cast goes unnoticed here, as `.real` always does.
    """
    return with_trace(_raise_complex_warning, body)


def _raise_complex_warning(frame: FrameType, event: str, _: Any) -> None:
    if frame.f_code is _SHOWING and frame.f_locals["category"] is np.exceptions.ComplexWarning:
        message, line = frame.f_locals["message"], frame.f_locals["lineno"]
        if frame.f_back:  # it was not shown, so it must not count as shown
            shown = frame.f_back.f_globals.get("__warningregistry__", {})
            shown.pop((str(message), type(message), line), None)
        raise message
