"""Keeping a function's refusal of unusual numbers off the user's screen, in this thread alone."""

import sys
import threading
from collections.abc import Callable
from typing import Any

from .bindings import BINDINGS, Proxy, Result, unwrapped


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
