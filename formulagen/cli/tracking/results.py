"""The tables and the plot of a run."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...files import write_file
from ...runtime.arrays.system import Data
from ...runtime.errors import FormulagenError
from ...runtime.filters.sensors import Name
from ...runtime.filters.spaces import Space
from ...runtime.filters.states import layout
from ...tables import write_table
from .estimates import Estimates
from .problem import Problem

if TYPE_CHECKING:
    from ...report.tracks import Band, Curves

_MAX_START = 1e3  # in lengths of the run; a later first time would leave the ticks unreadable
_TEXT = np.dtypes.StringDType()
_OF_INNOVATIONS = "sensor", "measurement", "innovation", "std", "nis", "gated"


def error_names(names: Sequence[str], space: Space) -> list[str]:
    """For points with these entries. A quaternion's x, y and z name its three error angles."""
    if layout(space)["manifold"]:
        return [f"error{i}" for i in range(space.dimension)]
    starts = layout(space)["quaternions"]
    turns = {start + i for start in starts for i in (1, 2, 3)}
    return [name + "_angle" * (i in turns) for i, name in enumerate(names) if i not in starts]


def headings(problem: Problem) -> list[str]:
    time = problem.table.time
    names = [*([time.name] if time else []), *problem.states]
    names += [f"{error}_std" for error in error_names(problem.states, problem.space)]
    names += ["forecast"] * bool(problem.request.forecast)
    if len(set(names)) < len(names):
        twice = max(names, key=names.count)
        raise FormulagenError(f"states would give the output two columns {twice!r}. Rename one.")
    return names


def save_table(problem: Problem, found: Estimates, path: Path | None) -> None:
    time, ahead = problem.table.time, problem.request.forecast
    columns: list[Any] = [*([time.labels] if time else []), *found.x.T, *found.x_std.T]
    if ahead:
        columns.append(np.repeat([0.0, 1.0], [problem.rows, ahead]))
    if ahead and time:
        labels = problem.clock.labels_ahead(ahead, problem.request.table.time_unit)
        columns[0] = np.append(time.labels, np.array(labels, _TEXT))
    write_table(path, dict(zip(headings(problem), columns, strict=True)))


def save_innovations(problem: Problem, found: Estimates, path: Path) -> None:
    """A row for each component of each reading, in the order in which they were taken."""
    parts = []
    for name, (value, std, nis, _) in found.sensors.items():
        log, (names, measured) = problem.logs[name], _components(problem, name)
        row, column = np.nonzero(measured)
        gated = found.sensors[name].skipped(problem.sensors[name])[:, None]
        gated = gated | (found.sensors[name].gated[:, None] & np.isnan(value))
        labels = row.astype(_TEXT) if log.labels is None else log.labels[row]
        text = labels, np.full(len(row), name or "", _TEXT), np.array(names, _TEXT)[column]
        numbers = value[measured], std[measured], nis[row], 1.0 * gated[measured]
        parts.append((_offsets(problem, name)[row], *text, *numbers))
    when, *columns = map(np.concatenate, zip(*parts, strict=True))
    order, time = np.argsort(when, kind="stable"), problem.table.time
    first = "row" if time is None else "time" if time.name in _OF_INNOVATIONS else time.name
    named = zip((first, *_OF_INNOVATIONS), columns, strict=True)
    write_table(path, {heading: values[order] for heading, values in named})


def save_plot(problem: Problem, found: Estimates, path: Path) -> None:
    from ...report.plots import image
    from ...report.tracks import Innovation, draw

    time, start, label = problem.table.time, 0.0, "row"
    if time and time.numeric and abs(time.start or 0) < _MAX_START * time.offsets[-1]:
        start, label = float(time.start or 0), time.name
    elif time:
        label = f"{'time' if time.numeric else 'seconds'} since {time.labels[0]}"
    axis, ahead = start + _offsets(problem), np.arange(problem.rows, len(found.x)) - problem.rows
    if len(ahead):
        axis = np.append(axis, axis[-1] + (ahead + 1) * (problem.clock.usual_step() if time else 1))
    sensors = []
    for name, innovations in found.sensors.items():
        (names, measured), at = _components(problem, name), start + _offsets(problem, name)
        skipped = innovations.skipped(problem.sensors[name])
        panels = []
        for i, (value, std) in enumerate(zip(innovations.value.T, innovations.std.T, strict=True)):
            dropped = innovations.gated & measured[:, i] & np.isnan(value)
            title = f"{name}: " * (name is not None) + names[i]
            panels.append(Innovation(title, at, value, std, skipped, dropped))
        sensors.append(panels)
    end = axis[problem.rows - 1] if len(ahead) else None
    figure = draw(axis, label, [*_state_panels(problem, found)], sensors, end)
    write_file(path, image(figure, path.suffix[1:].lower()))


def _state_panels(problem: Problem, found: Estimates) -> Iterator["Band | Curves"]:
    """A state whose error is not its own difference has no band: its deviations are drawn apart."""
    from ...report.tracks import Band, Curves

    values = [*zip(problem.states, found.x.T, strict=True)]
    errors = [*zip(error_names(problem.states, problem.space), found.x_std.T, strict=True)]
    if layout(problem.space)["manifold"]:
        yield Curves("σ", dict(errors), logarithmic=True)
        yield from (Curves(name, {name: value}) for name, value in values)
        return
    starts = layout(problem.space)["quaternions"]
    for i, (name, value) in enumerate(values):
        at = i - sum(start < i for start in starts)  # in the error
        if i in starts:
            yield Curves("quaternion", dict(values[i : i + 4]))
            yield Curves("σ, rad", dict(errors[at : at + 3]), logarithmic=True)
        elif not any(start < i < start + 4 for start in starts):
            yield Band(name, value, errors[at][1])


def _components(problem: Problem, name: Name) -> tuple[list[str], Data]:
    """The names of a sensor's innovations, and for each reading whether each was measured."""
    z = problem.logs[name].z
    space = problem.sensors[name].space(z.shape[1])
    return error_names(problem.model.measurements[name], space), space.per_error(
        np.isnan(z).T
    ).T == 0


def _offsets(problem: Problem, name: Name = None) -> Data:
    """The times of the rows or of a sensor's readings since row 0, or else the rows' numbers."""
    time, log = problem.table.time, problem.logs.get(name)
    if time is None:
        return np.arange(problem.rows, dtype=float)
    if log is None or log.at is None or log.rows is None:
        return time.offsets
    return time.offsets[log.rows] - (problem.clock.elapsed[1:][log.rows] - log.at)  # type: ignore[no-any-return]
