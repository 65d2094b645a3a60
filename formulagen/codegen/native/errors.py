"""Why a filter does not get compiled."""

from ...runtime.errors import FormulagenError


class NotCompilable(FormulagenError):
    """The model cannot be traced, or this machine cannot build C. The numpy filter still works."""


class DiskError(NotCompilable):
    """A library cannot be written or loaded, as when the disk is full."""


class Unusable(Exception):
    """The model fails on plain numbers too. The numpy filter says best where and why."""
