"""A model file and a table, joined by the names of the columns."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime.errors import FormulagenError
from ...runtime.filters import GaussianFilter, engine_of
from ...tables import TableOptions, read_table
from ...tables.cells import listed
from ..modelfile import ModelFile
from .clock import read_clock

_STEP = re.compile(r"At step (\d+)")


class Problem:
    """`filter` is ready to run on `zs` with `keywords`."""

    def __init__(
        self,
        model: ModelFile,
        method: str,
        data: Path,
        time: str | None,
        dt: float | None,
        options: TableOptions,
        params: Mapping[str, float],
    ) -> None:
        self.model, self.method, self.data = model, method, data
        draft = model.filter(method)
        engine_of(draft).model.check_names("--start", params)
        draft = draft.with_params(params)
        with model.locating_errors():
            self.states = model.state_names(draft.x.shape[-1])
        wanted = model.inputs(draft)
        steps = ["dt"] if time is None and dt is None and engine_of(draft).model.uses("dt") else []
        self.table = read_table(data, model.measurements, [*wanted, *steps], time, options)
        columns = self.table.columns

        with model.locating_errors():
            self._check_names(draft, time)
            clock = read_clock(model, draft, self.table, dt)
        self.filter = model.filter(method, params=engine_of(draft).model.params, **clock.options)
        self.zs = np.column_stack([columns[name] for name in model.measurements])
        self.inputs = {name: columns[name] for name in wanted if name in columns}
        self.keywords: dict[str, Any] = {"dt": clock.dt, "inputs": self.inputs}

    def _check_names(self, draft: GaussianFilter, time: str | None) -> None:
        header = self.table.header
        for name, required in self.model.inputs(draft).items():
            if required and name not in self.table.columns:
                term = next(term for term in engine_of(draft).model.terms if name in term.names)
                raise FormulagenError(
                    f"{term.name} takes {name}, but there is no such parameter or column. The "
                    f"header of {self.data}, line {self.table.header_line}, has "
                    f"{listed(header)}. Add the column, or put {name} in params."
                )
        for name in engine_of(draft).model.params:
            if name in header and name not in (*self.model.measurements, time):
                raise FormulagenError(
                    f"params holds {name}, which is also a column of {self.data}. Take it out of "
                    "params to use the column, or else rename one of them."
                )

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
        gaps = [name for name, values in self.inputs.items() if np.isnan(values[row])]
        where = f", where column {gaps[0]!r} is missing" if gaps else ""
        return f"At {self.data}, line {self.table.lines[row]}{where}"
