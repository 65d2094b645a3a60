"""A model file and its tables, joined by the names of the columns."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime.arrays.system import Data
from ...runtime.errors import FormulagenError
from ...runtime.filters import engine_of
from ...runtime.filters.sensors import Name
from ...runtime.filters.terms import RESERVED, Term
from ...tables import AbsentColumns, Table, read_table
from ...tables.cells import listed
from ..modelfile import ModelFile
from .clock import read_clock
from .logs import Log, on_clock, stacked
from .request import Request
from .saving import load_state

_STEP = re.compile(r"At step (\d+)")


class Problem:
    """`filter` is ready to run on the `arguments` of any of the table's `rows`."""

    def __init__(self, model: ModelFile, request: Request, params: Mapping[str, float]) -> None:
        self.model, self.request = model, request
        draft = model.filter(request.method)
        engine_of(draft).model.check_names("--start", params)
        draft = draft.with_params(params)
        self._definition = definition = engine_of(draft).model
        with model.locating_errors():
            self.states = model.state_names(draft.x.shape[-1])
            self._check_sensors()
        self.sensors, self.space = definition.sensors, definition.space(len(self.states))
        saved = load_state(request.state, definition, self.space) if request.state else None

        self._columns = self._input_columns()
        own = {name: self._read_own(name, path) for name, path in request.sensors.items()}
        taken = [name for _, log in own.values() for name in log.inputs]
        others = [name for name in self._columns if name not in taken]
        self.table = table = self._read_main(others)
        self.rows = len(table.lines)
        self.inputs = self._inputs_in(table, others, request.data)
        with model.locating_errors():
            self._require_inputs([*taken, *self.inputs])
            self._refuse_params_in(table, request.data, definition.terms)
            self.clock = read_clock(model, draft, table, request.dt, saved)
        self.filter = model.filter(request.method, params=definition.params, **self.clock.options)

        self.logs: dict[Name, Log] = {}
        in_parts = bool(request.state or request.to.state)
        for name in self.sensors:
            if name in own:
                source, log = own[name]
                self.logs[name] = on_clock(log, source, self.clock, request.data, in_parts)
            else:
                self.logs[name] = self._log(name, table, request.data, {})
            self._require_points(name)
        self.steps = self.rows + sum(len(log.z) for log in self.logs.values() if log.at is not None)

    def arguments(self, part: range, state: dict[str, Any] | None) -> dict[str, Any]:
        """What `run` and `fit` take for these rows. Past the table's end they are a forecast's."""
        ahead = part.start >= self.rows
        rows = np.full(len(part), -1) if ahead else slice(part.start, part.stop)
        dt = self.clock.usual_step() if ahead else self.clock.dt
        dt = dt[rows] if np.ndim(dt) else None if dt is None else np.full(len(part), dt)
        inputs = {name: values[rows] for name, values in self.inputs.items()}
        zs, times = {}, {}
        for name, log in self.logs.items():
            if ahead:
                zs[name] = np.full((len(part), log.z.shape[1]), np.nan)
                inputs |= {k: _padded(v[:0], len(part)) for k, v in log.inputs.items()}
            elif log.at is None:
                zs[name] = log.z[rows]
            else:
                chosen, (begin, end) = log.within(part), self.clock.elapsed[[part.start, part.stop]]
                # `run` tells an input of the readings from one of the rows by its length, so
                # missing readings are added until the counts differ, and neither is 0.
                count = len(log.at[chosen])
                spare = min({count, count + 1, count + 2} - {0, len(part)}) - count
                zs[name] = _padded(log.z[chosen], spare)
                inputs |= {k: _padded(v[chosen], spare) for k, v in log.inputs.items()}
                t = state["t"] if state else self.clock.options["t0"]
                times[name] = t + (np.append(log.at[chosen], [end] * spare) - begin)
        return {"zs": zs, "dt": dt, "inputs": inputs, "sensor_times": times, "state": state}

    # Reading

    def _input_columns(self) -> dict[str, Data]:
        """For each argument that `params` leaves open, the names of the columns that make it."""
        names = (name for term in self._definition.step_terms for name in term.names)
        unset = (name for name in names if name not in (*RESERVED, *self._definition.params))
        return {name: np.array(name, object) for name in unset} | self.model.inputs

    def _terms_of(self, name: Name) -> tuple[Term, Term]:
        return self._definition.sensors[name].h, self._definition.sensors[name].R

    def _takers(self, argument: str) -> list[Term]:
        return [term for term in self._definition.step_terms if term.uses(argument)]

    def _read(self, path: Path, required: Sequence[str], optional: Sequence[str]) -> Table:
        table = read_table(path, required, optional, self.request.time, self.request.table)
        for note in table.notes:
            print(f"Note: {f'In {path}: ' * (path is not self.request.data)}{note}")
        return table

    def _read_own(self, name: str, path: Path) -> tuple[Table, Log]:
        """A sensor's table, with the inputs that it alone takes."""
        terms = self._terms_of(name)
        alone = [k for k in self._columns if set(self._takers(k)) <= set(terms)]
        optional = [column for k in alone for column in self._columns[k].flat]
        table = self._read(path, self.model.measurements[name], optional)
        with self.model.locating_errors():
            self._refuse_params_in(table, path, terms)
        return table, self._log(name, table, path, self._inputs_in(table, alone, path))

    def _read_main(self, inputs: Sequence[str]) -> Table:
        request, measurements = self.request, self.model.measurements
        sensors = [name for name in measurements if name not in request.sensors]
        required = [column for name in sensors for column in measurements[name]]
        required += [c for k in inputs if k in self.model.inputs for c in self._columns[k].flat]
        untimed = request.time is None and request.dt is None and self._definition.uses("dt")
        optional = [k for k in inputs if k not in self.model.inputs] + ["dt"] * untimed
        try:
            return self._read(request.data, required, optional)
        except AbsentColumns as error:
            for name in (k for k in sensors if k and measurements[k][0] in error.names):
                cure = f"If {name} has a table of its own, give --sensor {name}=FILE."
                raise FormulagenError(f"{error} {cure}") from None
            raise

    def _log(self, name: Name, table: Table, path: Path, inputs: Mapping[str, Data]) -> Log:
        z = stacked(table, np.array(self.model.measurements[name], object))
        return Log(path, table.lines, table.time.labels if table.time else None, z, inputs)

    def _inputs_in(self, table: Table, names: Sequence[str], path: Path) -> dict[str, Data]:
        found = {}
        for name in names:
            absent = [column for column in self._columns[name].flat if column not in table.columns]
            if not absent:
                found[name] = stacked(table, self._columns[name])
            elif len(absent) < self._columns[name].size:
                raise FormulagenError(
                    f"{path} has only part of the input {name}: it lacks {listed(absent)}."
                )
        return found

    # Checks

    def _check_sensors(self) -> None:
        sensors, columns = self._definition.sensors, self.model.measurements
        tables = {name: self.request.sensors.get(name or "") for name in sensors}
        for name in (name for name in self.request.sensors if name not in sensors):
            known = listed([*filter(None, sensors)]) or "none"
            raise FormulagenError(f"--sensor names {name!r}, but the model's sensors are {known}.")
        for a, b in combinations(sensors, 2):
            same = sensors[a].h.function is sensors[b].h.function
            if same and (columns[a], tables[a]) == (columns[b], tables[b]):
                raise FormulagenError(
                    f"{repr(a) if a else 'measurements'} and {b!r} have the same h and the same "
                    "columns, so each reading would count twice. Remove or rename one."
                )

    def _require_inputs(self, found: Sequence[str]) -> None:
        for name in (name for name in self._columns if name not in found):
            for term in (term for term in self._takers(name) if term.names.get(name)):
                sensor = next((k for k in self.sensors if term in self._terms_of(k)), None)
                where = f"In the sensor {sensor!r}: " * (sensor is not None)
                cure = f"Add the column, or put {name} in params."
                if own := self.request.sensors.get(sensor or ""):
                    cure += f" The column may be in {own} if nothing but {sensor} takes it."
                raise FormulagenError(
                    f"{where}{term.name} takes {name}, but there is no such parameter or column. "
                    f"The header of {self.request.data}, line {self.table.header_line}, has "
                    f"{listed(self.table.header)}. {cure} A vector's columns are listed in inputs."
                )

    def _refuse_params_in(self, table: Table, path: Path, terms: Sequence[Term]) -> None:
        listings = *self.model.measurements.values(), *(a.flat for a in self.model.inputs.values())
        read = {self.request.time, *(column for listing in listings for column in listing)}
        for name in self._definition.params:
            if name in table.header and name not in read and any(t.uses(name) for t in terms):
                raise FormulagenError(
                    f"params holds {name}, which is also a column of {path}. Take it out of "
                    "params to use the column, or else rename one of them."
                )

    def _require_points(self, name: Name) -> None:
        """Refuse now, with its line, a quaternion that `run` would refuse by its index."""
        log = self.logs[name]
        with self.model.locating_errors():
            space = self.sensors[name].space(log.z.shape[1])
        try:
            space.require_points("the readings" + f" of {name}" * bool(name), log.z)
        except FormulagenError as error:
            row = re.search(r" in row (\d+)", str(error))
            problem = str(error).replace(row[0], "") if row else error
            line = log.lines[int(row[1]) if row else 0]
            raise FormulagenError(f"{log.path}, line {line}: {problem}") from None

    @contextmanager
    def locating_errors(self) -> Iterator[None]:
        """Show an error with its line in the model file, and its step as a line of the table."""
        try:
            with self.model.locating_errors():
                yield
        except FormulagenError as error:
            raise FormulagenError(_STEP.sub(self._place, str(error), 1)) from error

    def _place(self, step: re.Match[str]) -> str:
        row = int(step[1])
        if row >= self.rows:
            return f"At row {row - self.rows + 1} of the forecast"
        places = [(self.request.data, self.table.lines[row], self._gaps(self.inputs, row))]
        for log in (log for log in self.logs.values() if log.at is not None):
            for i in range(len(log.z))[log.within(range(row, row + 1))]:
                if not np.isnan(log.z[i]).all():
                    places.append((log.path, log.lines[i], self._gaps(log.inputs, i)))
        for path, line, gaps in (place for place in places if place[2]):
            return f"At {path}, line {line}, where column {gaps[0]!r} is missing"
        return "At " + " or ".join(f"{path}, line {line}" for path, line, _ in places[:2])

    def _gaps(self, inputs: Mapping[str, Data], row: int) -> list[str]:
        return [c for k, values in inputs.items() for c in self._columns[k][np.isnan(values[row])]]


def _padded(values: Data, count: int) -> Data:
    """With so many missing entries after them."""
    return np.concatenate([values, np.full((count, *values.shape[1:]), np.nan)])
