"""Telling the user's code from the libraries', to point a warning or a refusal at its line."""

import itertools
import linecache
import sys
import traceback
import warnings
from collections.abc import Iterable
from types import FrameType

from ..errors import Unsupported

Location = tuple[tuple[str, str, int], ...]  # file, function and line of each of the user's frames

_LIBRARIES = ("numpy", "scipy", "pandas", __name__.rpartition(".runtime.")[0])
_PREFIXES = tuple(f"{name}." for name in _LIBRARIES)
_UNKNOWN_CURE = "write that step with numpy's own functions"


def is_users(frame: FrameType) -> bool:
    return not f"{frame.f_globals.get('__name__')}.".startswith(_PREFIXES)


def warn_user(message: str, category: type[Warning] = UserWarning) -> None:
    """From the user's own line."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    depth = sum(1 for _ in itertools.takewhile(lambda frame: not is_users(frame), frames))
    warnings.warn(message, category, stacklevel=depth + 1)


def location(steps: Iterable[tuple[FrameType, int]]) -> Location:
    """A stack or a traceback in a form that keeps nothing alive."""
    return tuple((f.f_code.co_filename, f.f_code.co_name, line) for f, line in steps if is_users(f))


def as_unsupported(error: BaseException) -> Unsupported:
    """Whatever a call on Arrays raised, with the user's line kept for `explain`."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, Unsupported):
        cause = cause.__cause__ or cause.__context__
    what = f"{type(error).__name__}: {error}".splitlines()[0]
    found = Unsupported(str(cause), cause.cure) if cause else Unsupported(what)
    return found.with_traceback(error.__traceback__)


def explain(error: BaseException) -> str:
    """Where the user's code refused an Array, why, and the cure."""
    what = as_unsupported(error)
    cure = what.cure or _UNKNOWN_CURE
    frames = location(traceback.walk_tb(error.__traceback__))
    if not frames:
        return f"{what}. Cure: {cure}."
    file, name, line = frames[-1]
    source = linecache.getline(file, line).strip()
    place = f"{file}, line {line}, in {name}" + f": `{source}`" * bool(source)
    return f"{what} ({place}). Cure: {cure}."
