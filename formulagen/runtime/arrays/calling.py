"""Calling the user's function on Arrays, and explaining it when that fails."""

import linecache
import traceback
from collections.abc import Callable, Mapping
from types import FrameType
from typing import Any

import numpy as np

from ..errors import Unsupported
from .array import Array
from .redirect import is_users, redirected
from .system import Data, Numeric

Call = Callable[[Array, Mapping[str, Any]], Any]

_UNKNOWN_CURE = "write that step with numpy's own functions"


def call(function: Callable[[Array], Any], x: Array) -> Array:
    """function(x) as an Array. Raises whatever the function raised, or an `Unsupported` it hid."""
    try:
        result = function(x.copy())
    except (TypeError, ValueError, AttributeError) as error:
        if x.system.escape and not (x.system.traced or _in_conversion(error)):
            raise
        x.system.escape = None
        with redirected(x, [frame.f_globals for frame, _ in _users_frames(error)]):
            result = function(x.copy())
    if x.system.escape is not None:
        raise x.system.escape
    return x.lift(result)


def _in_conversion(error: Exception) -> bool:
    """Whether a second try may help. The function may be slow, so none is made in vain."""
    frames = _users_frames(error)
    return bool(frames) and not {"array", "asarray"}.isdisjoint(frames[-1][0].f_code.co_names)


def _users_frames(error: BaseException) -> list[tuple[FrameType, int]]:
    return [step for step in traceback.walk_tb(error.__traceback__) if is_users(step[0])]


def call_tracks(
    function: Call, data: Data, system: Numeric, varying: Mapping[str, Data], split: bool = True
) -> Data:
    """Call on all tracks at once, or with `split` one by one if they part ways, as at an `if`.

    `varying` holds further arguments as raw data with the same tracks and perhaps fewer components.
    """
    try:
        arguments = {name: _adopt(value, system) for name, value in varying.items()}
        return call(lambda x: function(x, arguments), Array(data, system)).data
    except Exception:
        if system.tracks == 1 or not split:
            raise
    results = []
    for track in range(system.tracks):
        single, part = system.with_tracks(1), np.s_[..., track : track + 1]
        own = {name: value[part] for name, value in varying.items()}
        results.append(call_tracks(function, data[part], single, own))
        system.tied |= single.tied
    return np.concatenate(results, axis=-1)


def _adopt(data: Data, system: Numeric) -> Any:
    if data.shape[-2:] == (1, 1):
        return data[..., 0, 0][()]
    if data.dtype.kind in "iu" and np.abs(data).max(initial=0) > 2**53:
        system.refuse("an integer is too large for a float", "subtract a reference value first")
    adopted = system.from_values(data[..., 0, :])
    adopted[..., : data.shape[-2], :] = data
    return Array(adopted, system)


def explain(error: BaseException) -> str:
    """Where the user's code refused an Array, why, and the cure."""
    cause: BaseException | None = error
    while cause is not None and not isinstance(cause, Unsupported):
        cause = cause.__cause__ or cause.__context__
    what = str(cause) if cause else f"{type(error).__name__}: {error}".splitlines()[0]
    cure = getattr(cause, "cure", "") or _UNKNOWN_CURE
    frames = _users_frames(error)
    if not frames:
        return f"{what}. Cure: {cure}."
    frame, line = frames[-1]
    code = frame.f_code
    source = linecache.getline(code.co_filename, line).strip()
    place = f"{code.co_filename}, line {line}, in {code.co_name}" + f": `{source}`" * bool(source)
    return f"{what} ({place}). Cure: {cure}."
