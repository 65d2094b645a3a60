"""When numpy takes over from C."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from ..runtime.errors import DiskError, FormulagenError, NotCompilable


@contextmanager
def or_numpy() -> Iterator[None]:
    """Leave the block if the disk is full, or if the model is wrong: numpy says best where."""
    try:
        yield
    except DiskError as error:
        warnings.warn(f"Running in numpy, which is slower. {error}", RuntimeWarning, stacklevel=1)
    except NotCompilable:
        raise
    except FormulagenError:
        pass
