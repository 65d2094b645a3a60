"""A whole series in C. A row that C cannot do is left to the numpy filter, errors and all."""

import numpy as np

from ...runtime.arrays.system import Data
from ...runtime.errors import FormulagenError
from ...runtime.filters import GaussianFilter, passes
from ...runtime.filters.results import Track
from ...runtime.filters.series import Series
from ...runtime.filters.steps import Steps
from ...runtime.filters.tracks import Divergence, wrapped
from ...runtime.progress import progress
from .arguments import row_values
from .kernels import Kernels, check_on_series
from .passes import Pass
from .program import Numbers
from .stages import Stage

_MOST_IN_LANES = 24  # states; beyond, one track fills the vector registers by itself


def run(
    flt: GaussianFilter, kernels: Kernels, series: Series, x0: Data, L0: Data, smooth: bool
) -> Track:
    params = flt._model.params
    stages = kernels.stages_for(flt, series, params, x0[0])
    kernel = kernels.kernel(stages, _numbers(stages, series), smooth)
    check_on_series(kernel, series, params, x0[0], L0)

    steady = {stage.name: stage.packed(params)[:, None] for stage in stages}
    work = Pass(kernel, series, steady, (x0[..., None], L0[..., None]), smooth)
    work.finish(0, len(x0), "Filtering")
    failed = work.steps < work.length
    if stuck := failed.nonzero()[0].tolist():
        for i in progress(stuck, "Filtering in numpy"):
            failed[i] = not _rescued(flt, work, i)
    work.outputs.pop("shifts", None)
    track = Track(
        **work.outputs,
        failed=failed,
        log_likelihood=0.0 - work.states[:, -1, 0],
        _state_angles=stages[0].angles,
    )
    if stuck:
        passes.blank_failures(track, work.steps, smooth)
    return track


def _rescued(flt: GaussianFilter, work: Pass, track: int) -> bool:
    """Whether numpy gets the track past each row that stops C. Only a batch goes on if not."""
    try:
        while work.steps[track] < work.length:
            _step_in_numpy(flt, work, track)
            work.finish(track, track + 1, "Filtering")
    except (ArithmeticError, ValueError) as error:
        misuse = isinstance(error, FormulagenError) and not isinstance(error, Divergence)
        if misuse or not work.series.batch:
            raise
        return False
    return True


def _numbers(stages: list[Stage], series: Series) -> Numbers:
    """Tracks go side by side unless they choose their own steps, or need C's complex numbers."""
    settings = stages[0].flt._settings
    alone = settings.continuous and settings.substeps is None
    alone |= any(s.takes_complex or s.size > _MOST_IN_LANES for s in stages)
    return "lanes" if series.batch and not alone else "plain"


def _step_in_numpy(flt: GaussianFilter, work: Pass, track: int) -> None:
    """As one step of `formulagen_advance` in C."""
    series, state, step = work.series, work.states[track, :, 0], int(work.steps[track])
    rows, n = series.z.shape[1], work.kernel.n
    row = step if step < rows else 2 * rows - 2 - step
    out = {name: array[track, row, ...] for name, array in work.outputs.items()}
    smooth, shift = "shifts" in out, out.setdefault("shifts", np.empty(n))
    x, L, steps = state[:n].copy(), state[n:-1].reshape(n, n).T.copy(), Steps(flt, n)

    def values(name: str, row: int) -> dict[str, object]:
        return row_values(series, name, track, row) | flt._model.params

    with passes.located(f"At step {row}"):
        if step >= rows:
            link = steps.predict(out["x"].copy(), out["P"].T.copy(), values("f", row + 1), True)[2]
            assert link is not None
            gap = wrapped(work.outputs["shifts"][track, row + 1], steps.state_angles)
            offset, L = link.back(gap, L)
            x, shift[...] = wrapped(out["x"] + offset, steps.state_angles), shift + offset
        else:
            if row or series.first == "predict":
                x, L, _ = steps.predict(x, L, values("f", row))
            z = series.z[track, row] + (np.nan if series.first == "skip" and not row else 0.0)
            state[-1] += _update(steps, x, L, z, values("h", row), out)
    state[:n], state[n:-1] = x, L.T.ravel()
    out["x"][...], out["P"][...] = x, L.T if smooth and step < rows - 1 else L @ L.T
    work.steps[track] += 1


def _update(
    steps: Steps, x: Data, L: Data, z: Data, values: dict[str, object], out: dict[str, Data]
) -> float:
    """Update x and L in place, fill in the row, and give minus its log-likelihood."""
    missing = np.isnan(z)
    out["innovation"][...] = out["S"][...] = out["nis"][...] = np.nan
    out["gated"][...] = out["shifts"][...] = 0
    if missing.all():
        return 0.0
    mask, measured = missing if missing.any() else None, ~missing
    x[...], L[...], found = steps.update(x, L, z, mask, steps.sensor(len(z)), values)
    np.copyto(out["innovation"], found.innovation, where=measured)
    np.copyto(out["S"], found.root @ found.root.T, where=np.outer(measured, measured))
    out["nis"][...], out["gated"][...], out["shifts"][...] = found.nis, found.gated, found.shift
    return 0.0 if found.gated else passes.surprise(found) + measured.sum() * np.log(2 * np.pi) / 2
