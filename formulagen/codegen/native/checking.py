"""The compiled model against the Python one, since code can trace and still compute otherwise."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...runtime.arrays.system import Data
from ...runtime.filters.inputs import as_matrix
from ...runtime.filters.noise import evaluate
from .arguments import Values
from .errors import NotCompilable, Unusable
from .kernel import Kernel
from .stages import Stage

_DISTANCES = (0.01, 1, -1, 4, -4, 30, -30)  # of the points from the estimate, in deviations
_FUNCTION_TOLERANCE = 1e-9
_NOISE_TOLERANCE = 1e-6  # it has been factored and multiplied out again
_CURE = (
    "Make it depend on its arguments alone: no random numbers, no state kept between calls, no "
    "tests of type such as isinstance, and no branch hidden in try/except or in a library."
)


@np.errstate(all="ignore")
def check(kernel: Kernel, stage: Stage, samples: Sequence[Values], x: Data, L: Data) -> None:
    """Compare the two around the estimate x ± L, with each of the samples of arguments in turn."""
    points = _points(stage, x, L)
    givens = [samples[i % len(samples)] for i in range(len(points))]
    if stage.flt._settings.vectorized:
        try:
            stage.bound(samples[0]).values(points[:1].T)
        except Exception as error:
            raise Unusable from error
    pairs = list(zip(givens, points, strict=True))
    probes = [kernel.probe(stage, stage.packed(given), point) for given, point in pairs]

    def output(given: Values, point: Data) -> Data:
        return stage.bound(given).at(point, {}).copy()

    expected = _python(stage.name, output, pairs, (stage.size,))
    scale = np.abs(expected) + np.sort(np.abs(expected), axis=0)[1]  # sums cancel here and there
    _require(
        stage.name, np.array([y for y, _ in probes]), expected, _FUNCTION_TOLERANCE * scale, points
    )
    if stage.trace.covariance is None:
        return

    def covariance(given: Values, point: Data) -> Any:
        value = evaluate(stage.covariance, {**given, "x": point[: stage.n]}, point)
        return as_matrix(stage.covariance.name, value, size)

    size = stage.trace.noise_size
    expected = _python(stage.covariance.name, covariance, pairs, (size, size))
    deviations = np.sqrt(expected.diagonal(axis1=1, axis2=2))
    allowed = _NOISE_TOLERANCE * deviations[:, None] * deviations[..., None]
    _require(
        stage.covariance.name, np.array([r @ r.T for _, r in probes]), expected, allowed, points
    )


def _points(stage: Stage, x: Data, L: Data) -> Data:
    """Irregular, so that none lies on a kink, and some far enough out to be on other branches."""
    centre = stage.stacked(x)
    spread = np.ones(len(centre))
    spread[: len(x)] = np.sqrt(np.vecdot(L, L))
    spread = np.where(spread > 0, spread, np.where(centre == 0, 1.0, 0.1 * centre))
    count = len(_DISTANCES) + 1
    wobble = np.cos(np.arange(1, 1 + count * len(centre)) ** 2 * math.e).reshape(count, -1)
    points: Data = centre + wobble * spread * np.array([*_DISTANCES, 1])[:, None]
    points[-1] *= -1
    return points


def _python(
    name: str,
    function: Callable[[Values, Data], Data],
    pairs: list[tuple[Values, Data]],
    shape: tuple[int, ...],
) -> Data:
    """Python's results, with NaN for a point outside the function's domain."""
    results = np.full((len(pairs) + 1, *shape), np.nan)
    failure = None
    for i, (given, point) in enumerate([*pairs, pairs[0]]):
        try:
            results[i] = function(given, point)
        except (ArithmeticError, ValueError) as error:
            failure = error
        except Exception as error:
            raise Unusable from error
    if failure is not None and np.isnan(results).all():
        raise Unusable from failure
    if not np.array_equal(results[0], results[-1], equal_nan=True):
        raise NotCompilable(
            f"{name} cannot be compiled: it gives two results for the same arguments. {_CURE}"
        )
    return results[:-1]


def _require(name: str, found: Data, expected: Data, allowed: Data, points: Data) -> None:
    """NaN passes: a row on which C gives NaN is done again by the numpy filter."""
    wrong = np.abs(found - expected) > allowed
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0])
        raise NotCompilable(
            f"{name} cannot be compiled: at x = {points[place[0]]} it gives {expected[place]:.12g} "
            f"in Python, but {found[place]:.12g} when traced. {_CURE}"
        )
