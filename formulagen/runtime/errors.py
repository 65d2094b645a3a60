"""The exceptions and the warnings."""


class FormulagenError(ValueError):
    """Bad input, or a computation that cannot go on. The message says why and what to do."""


class NotCompilable(FormulagenError):
    """The model cannot be traced, or this machine cannot build C. The numpy filter still works."""


class DiskError(NotCompilable):
    """A library cannot be written or loaded, as when the disk is full."""


class Unsupported(TypeError):
    """The user's code did something that would lose what the numbers carry."""

    def __init__(self, what: str, cure: str = "") -> None:
        super().__init__(what)
        self.cure = cure


class DerivativeWarning(UserWarning):
    """A derivative is less trustworthy than usual. The message says why."""


class FitWarning(UserWarning):
    """A fit did not converge, or the data does not determine a parameter."""
