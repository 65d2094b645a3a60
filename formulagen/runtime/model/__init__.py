"""The one way to call a user's function on Arrays, to check the result, and to say why not."""

from .calling import call, call_tracks, wrapping
from .checking import (
    OUTSIDE_DOMAIN,
    Mismatch,
    arguments_of,
    checked_call,
    differs,
    not_vectorized,
    require_repeatable,
    require_result,
    symmetric,
)
from .frames import as_unsupported, explain, warn_user

__all__ = [
    "OUTSIDE_DOMAIN",
    "Mismatch",
    "arguments_of",
    "as_unsupported",
    "call",
    "call_tracks",
    "checked_call",
    "differs",
    "explain",
    "not_vectorized",
    "require_repeatable",
    "require_result",
    "symmetric",
    "warn_user",
    "wrapping",
]
