"""A real function's values at complex points, with its branches decided at a real point."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..arrays.complex import PROBE, Complex
from ..arrays.system import Data
from ..errors import FormulagenError
from .calling import Call, call_tracks, wrapping
from .checking import checked_call, symmetric
from .frames import explain


def one_sided(
    function: Call, points: Data, varying: Mapping[str, Data], side: int
) -> tuple[Data, Data]:
    """At a kink: the branch on one `side` (±1) of the real point, along each point's direction.

    Gives that branch's values at the real point and at the other points, both without component 0.
    """
    count, tracks = points.shape[-2] - 1, points.shape[-1]
    centre, others = np.broadcast_arrays(points[..., :1, :], points[..., 1:, :])
    offset = others - centre
    imaginary = offset.imag.reshape(-1, count, tracks).any(axis=0)
    direction = np.where(imaginary, offset.imag, offset.real)
    components = np.stack([centre, centre + side * PROBE * (1 + 1j) * direction, others], axis=-3)
    repeated = {name: np.tile(value, count) for name, value in varying.items()}
    system = Complex(3, count * tracks, side)
    values = call_tracks(function, components.reshape(*components.shape[:-2], -1), system, repeated)
    values = values.reshape(*values.shape[:-1], count, tracks)
    return values[..., 0, :, :], values[..., 2, :, :]


def analytic(f: Callable[..., Any], at: Any = None) -> Callable[..., Any]:
    """`f` made safe for complex arguments, for use with any generated module.

    `abs`, `np.arctan2`, `np.maximum`, `np.linalg.norm`, `if` and the like become the analytic
    continuation of the branch that holds at the real point `at`, or else at the argument's real
    part. Give `at` for any formula but the classic complex step, or a kink within the step spoils
    the result. At a kink the derivative is the mean of the two one-sided ones.

    >>> from formulagen.generated import cs60
    >>> round(float(cs60.derivative(analytic(lambda x: x * abs(x), at=-3.0), -3.0)), 9)
    6.0
    """
    if not callable(f):
        raise FormulagenError(f"analytic needs a function, not {type(f).__name__}.")
    if at is not None and np.asarray(at).dtype.kind not in "biuf":
        raise FormulagenError("at must be real: it is the point where branches are decided.")
    anchor = None if at is None else np.array(at, float)

    compared = False  # with a plain call, which is made only once, since f may be costly

    def safe(x: Any, *args: Any, **options: Any) -> Any:
        nonlocal compared
        point = np.asarray(x)
        if anchor is None and point.dtype.kind != "c":
            return f(x, *args, **options)
        centre = point.real if anchor is None else _spread(anchor, point.shape)
        points = np.stack([centre, point], axis=-1).astype(complex)[..., None]

        def bound(z: Any, _: object = None) -> Any:
            return f(z, *args, **options)

        def change(side: int) -> list[Data]:
            start, moved = one_sided(bound, points, {}, side)
            return [(moved - start)[..., 0, 0]]

        system, evaluate = Complex(2, 1), call_tracks if compared else checked_call
        try:
            with np.errstate(all="ignore"):
                result = evaluate(wrapping(f, bound), points, system, {})[..., 1, 0]
                if system.tied:
                    result = np.asarray(bound(centre.copy()[()])) + symmetric(change)[0]
        except Exception as error:
            bound(centre.copy()[()])  # an error that is not about our numbers is the user's own
            raise FormulagenError(f"f cannot take a complex step: {explain(error)}") from error
        compared |= not system.tied
        return (result if point.dtype.kind == "c" else result.real)[()]

    return safe


def _spread(anchor: Data, shape: tuple[int, ...]) -> Data:
    """`at` for an argument that may hold many points, one in each column."""
    if anchor.shape != shape[: anchor.ndim]:
        raise FormulagenError(f"at has shape {anchor.shape}, but f was called with shape {shape}.")
    return np.broadcast_to(anchor.reshape(anchor.shape + (1,) * (len(shape) - anchor.ndim)), shape)
