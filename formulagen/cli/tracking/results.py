"""What a run gives the user: a table, a plot and a summary."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import chdtri

from ...files import is_standard_stream, write_file
from ...runtime.errors import FormulagenError
from ...tables import write_table
from ..formats import PICTURES
from .estimates import Estimates
from .problem import Problem

_COVERAGE = 0.95  # of the interval for the mean NIS
_MAX_START = 1e3  # in lengths of the run; a later first time would leave the ticks unreadable
_WORKBOOKS = (".xlsx", ".xls", ".ods")


@dataclass(frozen=True)
class Destinations:
    table: Path | None
    plot: Path | None

    def check(self, *sources: Path) -> None:
        """Refuse now what would otherwise fail, or destroy an input, after a long run."""
        taken = [path for path in sources if not is_standard_stream(path)]
        for path in filter(None, (self.table, self.plot)):
            if any(_same_file(path, other) for other in taken):
                raise FormulagenError(
                    f"Cannot write {path}: it is in use here. Choose another path."
                )
            if path.is_dir() or not path.parent.is_dir():
                reason = "it is a folder" if path.is_dir() else "its folder does not exist"
                raise FormulagenError(f"Cannot write {path}: {reason}. Choose another path.")
            taken.append(path)
        if self.plot and self.plot.suffix[1:].lower() not in PICTURES:
            raise FormulagenError(f"--plot must end in .png, .svg or .pdf, unlike {self.plot}.")
        if self.table and self.table.suffix.lower() in _WORKBOOKS:
            raise FormulagenError(f"The output is CSV, not a workbook. Rename {self.table}.")


def _same_file(a: Path, b: Path) -> bool:
    """Also under another name, as where case does not count. Either may not exist yet."""
    return os.path.realpath(a) == os.path.realpath(b) or (
        a.is_file() and b.is_file() and a.samefile(b)
    )


def headings(problem: Problem) -> list[str]:
    time = problem.table.time
    names = [*([time.name] if time else []), *problem.states]
    names += [f"{state}_std" for state in problem.states]
    if len(set(names)) < len(names):
        twice = max(names, key=names.count)
        raise FormulagenError(f"states would give the output two columns {twice!r}. Rename one.")
    return names


def save_table(problem: Problem, found: Estimates, path: Path | None) -> None:
    time = problem.table.time
    columns: list[Any] = [*([time.labels] if time else []), *found.x.T, *found.x_std.T]
    write_table(path, dict(zip(headings(problem), columns, strict=True)))


def save_plot(problem: Problem, found: Estimates, path: Path) -> None:
    from ...report.plots import image
    from ...report.tracks import Band, draw

    time = problem.table.time
    if time is None:
        axis, label = np.arange(len(found.x), dtype=float), "row"
    elif time.numeric and abs(start := float(time.start or 0)) < _MAX_START * time.offsets[-1]:
        axis, label = start + time.offsets, time.name
    else:
        axis, label = (
            time.offsets,
            f"{'time' if time.numeric else 'seconds'} since {time.labels[0]}",
        )
    states = map(Band, problem.states, found.x.T, found.x_std.T)
    innovations = map(Band, problem.model.measurements, found.innovation.T, found.innovation_std.T)
    figure = draw(axis, label, [*states], [*innovations], found.gated)
    write_file(path, image(figure, path.suffix[1:].lower()))


def summary(problem: Problem, found: Estimates) -> str:
    gaps = np.isnan(problem.zs)
    missing, partly = gaps.all(axis=1).sum(), (gaps.any(axis=1) & ~gaps.all(axis=1)).sum()
    counts = f"{missing} missing, {f'{partly} partly missing, ' * bool(partly)}"
    lines = [
        f"Rows: {len(gaps)} ({counts}{found.gated.sum()} gated)",
        f"Log-likelihood: {sum(found.log_likelihoods):.6f}",
    ]
    used = ~np.isnan(found.nis) & ~found.gated
    if used.any():
        # The NIS of a consistent filter add up to a χ², with a degree for each measured number.
        tails = (1 + _COVERAGE) / 2, (1 - _COVERAGE) / 2
        low, high = chdtri((~gaps[used]).sum(), tails) / used.sum()
        mean = found.nis[used].mean()
        lines.append(f"Mean NIS: {mean:.4f} (expected {low:.4f} to {high:.4f}, at {_COVERAGE:.0%})")
        if not low <= mean <= high:
            verdict = (
                "high: Q or R may be too small" if mean > high else "low: Q or R may be too large"
            )
            lines.append(f"That is {verdict}. `formulagen fit` can estimate them.")
    return "\n".join(lines)
