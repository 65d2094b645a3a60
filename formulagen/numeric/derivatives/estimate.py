"""The result that users get, and the warnings that go with it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...runtime.errors import DerivativeWarning
from ...runtime.model import warn_user
from .lines import Data
from .results import Method, Results, Status
from .sampling import Sampler

_TROUBLES = {
    Status.OUTSIDE: "f is not finite at x, or on neither side of it, so the result is NaN",
    Status.JUMP: "f jumps at x, so the result is NaN",
    Status.FAILED: (
        "f has no derivative that can be found (a pole, a jump, an infinite slope, or more noise "
        "than signal), so the result is NaN"
    ),
    Status.KINK: "f has a kink, so the result is the mean of the two one-sided derivatives",
}
_INACCURATE = "f is noisy or loses digits, so the result is rough (see its error estimate)"


@dataclass(frozen=True, eq=False)
class Estimate:
    """A derivative with its evidence. `np.asarray` and `float` give the value.

    value: a number, an array, or with `sparsity` a scipy.sparse array.
    error: a bound on, or an estimate of, each entry's absolute error; infinite where it is NaN.
    evaluations: how often f was evaluated, checks included. For an array of points, per point.
        A call that is repeated because f converts its numbers, as `math.sin` does, counts once.
    method: "taylor", "complex step", "complex circle", "real differences" or "one-sided real
        differences", joined by " + " if entries differ.
    """

    value: Any
    error: Any
    evaluations: int
    method: str

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Data:
        dense = self.value.toarray() if hasattr(self.value, "toarray") else self.value
        return np.array(dense, dtype=dtype, copy=copy)

    def __float__(self) -> float:
        return float(np.asarray(self).item())

    def __complex__(self) -> complex:
        return complex(np.asarray(self).item())


def estimate(
    results: Results,
    sampler: Sampler,
    shape: tuple[int, ...],
    places: Data | None = None,
    warns: bool = True,
) -> Estimate:
    """The results with the outputs first, in this `shape`.

    places: the row and column of each result, if they are those of a sparse matrix.
    warns: whether to tell the user of the entries that are doubtful.
    """
    found = results.found
    value = np.where(found, results.value, np.nan).T + 0.0  # no negative zero
    error = np.where(found, results.error, np.inf).T
    status, inaccurate = results.status.T, results.inaccurate.T
    if sampler.is_complex:
        real, imaginary = np.split(value, 2)
        value, error = real + 1j * imaginary, np.hypot(*np.split(error, 2))
        status = np.maximum(*np.split(status, 2))
        inaccurate = np.logical_or(*np.split(inaccurate, 2))

    troubles = {text: status == kind for kind, text in _TROUBLES.items()}
    troubles[_INACCURATE] = inaccurate & (status < Status.KINK)
    for text, entries in troubles.items():
        if warns and entries.any():
            warn_user(f"{text}{_places(entries.reshape(shape), places)}.", DerivativeWarning)

    used = int(np.bitwise_or.reduce(results.method, axis=None, initial=0))
    names = (str(method.name).lower().replace("_", " ") for method in Method(used))
    method = " + ".join(names).replace("one sided", "one-sided") or "none"
    return Estimate(_plain(value, shape), _plain(error, shape), sampler.log.evaluations, method)


def _plain(values: Data, shape: tuple[int, ...]) -> Any:
    return values.reshape(shape)[()]


def _places(entries: Data, stored: Data | None) -> str:
    if not entries.ndim:
        return ""
    places = np.argwhere(entries) if stored is None else stored[entries]
    listed = ", ".join(str(place.tolist()) for place in places[:3])
    return f" in {listed}" + f" and {len(places) - 3} more entries" * (len(places) > 3)
