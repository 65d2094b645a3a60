"""The one way to call a user's function on Arrays."""

from .calling import call, call_tracks, wrapping
from .frames import explain, is_users

__all__ = ["call", "call_tracks", "explain", "is_users", "wrapping"]
