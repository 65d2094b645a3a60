"""x0 and the factor of P0."""

import numpy as np

from ..errors import FormulagenError
from ..matrix import Value
from ..matrix.tracks import plain
from .backend import EagerBackend
from .inputs import covariance_root, finite_reals
from .interface import Arguments
from .limits import MAX_SIZE, require_size, transposition_hint
from .model import Model
from .series import Series
from .spaces import Space


def start(
    model: Model, params: Arguments, tracks: int | None = None, op: EagerBackend | None = None
) -> tuple[Value, Value]:
    """x0, of shape (n,) or (tracks, n), and the factor of P0. `op` serves dual `params`."""
    op = op or EagerBackend(model)
    x0, P0 = (op.evaluate(term, params) for term in (model.x0, model.P0))
    if x0.ndim == 2 and x0.shape[1] == 1 and len(x0) <= MAX_SIZE:  # a column, or scalar tracks
        sizes = {*P0.shape, model.f.size, None if model.f.takes_noise else model.Q.size}
        if len(x0) in sizes or not (len(x0) == tracks or 1 in sizes):
            x0 = x0[:, 0]
    x0 = x0.reshape(-1) if x0.ndim == 0 or x0.shape[:-1] == (1,) else x0
    if x0.ndim > 2 or not x0.size:
        raise FormulagenError(f"x0 has shape {x0.shape}, but must be (n,) or (B, n).")
    if type(x0) is np.ndarray:
        x0 = finite_reals("x0", x0)
    require_size("x0", x0.shape[-1], "states", transposition_hint("x0", x0.shape, "(tracks, n)"))
    points = plain(x0)[..., 0]
    space = model.space(x0.shape[-1], points.reshape(-1, x0.shape[-1])[0])
    model.require_states("x0", points)
    space.require_covariance("P0", P0.shape)
    n = space.dimension
    if model.Q.constant is not None and not model.f.takes_noise:
        space.require_covariance("Q", model.Q.constant.shape)
        model.Q.root(n)
    model.rule.validate(n)
    if model.inflation:
        model.inflation.weight.root(n)
    L0 = model.P0.root(n) if model.P0.function is None else covariance_root("P0", P0, n, op)
    return op.wrap(x0.T, space.angles).T, L0.copy()


def state_space(model: Model, tracks: int | None = None) -> Space:
    return model.space(start(model, model.params, tracks)[0].shape[-1])


def starts(
    model: Model, series: Series, params: Arguments, op: EagerBackend | None = None
) -> tuple[Value, Value]:
    """As `start`, for each track of the series. One that resumes has its saved estimate."""
    tracks = len(series.z)
    if live := next(filter(None, series.resumed), None):
        # Failed tracks get a copy of a live track's estimate, so that the model sees no NaN.
        each = [estimate or live for estimate in series.resumed] * (tracks // len(series.resumed))
        return np.array([x for x, _ in each]), np.array([L for _, L in each])
    x0, L0 = start(model, params, tracks if series.batch else None, op)
    if x0.ndim == 2 and (len(x0) != tracks or not series.batch):
        raise FormulagenError(
            f"x0 holds {len(x0)} tracks, so zs must have shape ({len(x0)}, T, m), and simulate "
            f"needs tracks={len(x0)}."
        )
    return x0 + np.zeros((tracks, 1)), L0 + np.zeros((tracks, 1, 1))
