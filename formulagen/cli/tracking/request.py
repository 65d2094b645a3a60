"""The arguments that `filter` and `fit` both take."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...files import is_standard_stream
from ...runtime.errors import FormulagenError
from ...runtime.filters.options import MAX_ITERATIONS, require_count
from ...tables import TableOptions, check_writable
from ..formats import PICTURES

MAX_FORECAST = 1_000_000  # rows


@dataclass(frozen=True)
class Destinations:
    table: Path | None
    plot: Path | None
    innovations: Path | None
    state: Path | None

    def check(self, sources: Sequence[Path], state: Path | None) -> None:
        """Refuse now what would otherwise fail, or destroy an input, after a long run.

        The `state` that is read may be replaced by the one that is saved.
        """
        taken = [path for path in sources if not is_standard_stream(path)]
        taken += [book for path in sources for book in path.parents if book.is_file()]  # of a sheet
        for path in filter(None, (self.state, self.table, self.plot, self.innovations)):
            others = [*taken, *([state] if state and path is not self.state else [])]
            if any(_same_file(path, other) for other in others):
                raise FormulagenError(
                    f"Cannot write {path}: it is in use here. Choose another path."
                )
            if path.is_dir() or not path.parent.is_dir():
                reason = "it is a folder" if path.is_dir() else "its folder does not exist"
                raise FormulagenError(f"Cannot write {path}: {reason}. Choose another path.")
            taken.append(path)
        if self.plot and self.plot.suffix[1:].lower() not in PICTURES:
            raise FormulagenError(f"--plot must end in .png, .svg or .pdf, unlike {self.plot}.")
        if self.state and is_standard_stream(self.state):
            raise FormulagenError("--save-state needs the name of a file.")
        for path in filter(None, (self.table, self.innovations)):
            check_writable(path)


def _same_file(a: Path, b: Path) -> bool:
    """Also under another name, as where case does not count. Either may not exist yet."""
    return os.path.realpath(a) == os.path.realpath(b) or (
        a.is_file() and b.is_file() and a.samefile(b)
    )


@dataclass(frozen=True, kw_only=True)
class Request:
    model: Path
    data: Path
    sensors: dict[str, Path]
    method: str
    time: str | None
    dt: float | None
    state: Path | None
    smooth: bool
    smooth_iterations: int | None
    forecast: int | None
    compile: bool | None
    table: TableOptions
    to: Destinations

    @classmethod
    def from_flags(cls, flags: Mapping[str, Any]) -> "Request":
        """`flags` holds a command's arguments by name."""
        table = TableOptions(
            delimiter=flags["delimiter"],
            decimal=flags["decimal"],
            encoding=flags["encoding"],
            date_format=flags["date_format"],
            time_unit=flags["time_unit"],
            blank_rows=flags["blank_rows"],
            header=flags["header"],
            skip_lines=flags["skip_lines"],
            missing=flags["missing"] or (),
            bad_rows=flags["bad_rows"],
        )
        return cls(
            model=flags["model"],
            data=flags["data"],
            sensors=sensor_tables(flags["sensor"]),
            method=flags["method"],
            time=flags["time"],
            dt=flags["dt"],
            state=flags["state"],
            smooth=flags["smooth"],
            smooth_iterations=flags["smooth_iterations"],
            forecast=flags["forecast"],
            compile=flags["compile"],
            table=table,
            to=Destinations(
                flags["output"], flags["plot"], flags["innovations"], flags["save_state"]
            ),
        )

    @property
    def smoothings(self) -> int:
        """The most passes of the smoother."""
        return self.smooth_iterations or int(self.smooth)

    def check(self) -> None:
        if self.time is not None and self.dt is not None:
            raise FormulagenError("Give --time or --dt, not both.")
        if self.sensors and self.time is None:
            raise FormulagenError(
                "--sensor needs --time COLUMN, to join the tables by that column."
            )
        tables = [self.data, *self.sensors.values()]
        if sum(map(is_standard_stream, tables)) > 1:
            raise FormulagenError("Only one table can come from standard input.")
        if self.smooth_iterations is not None:
            require_count("--smooth-iterations", self.smooth_iterations, MAX_ITERATIONS)
        if self.forecast:
            require_count("--forecast", self.forecast, MAX_FORECAST)
        self.to.check([self.model, *tables], self.state)


def sensor_tables(flags: Sequence[str] | None) -> dict[str, Path]:
    tables = {}
    for flag in flags or ():
        name, _, path = flag.partition("=")
        if not (name and path):
            raise FormulagenError(f"--sensor takes a name and a file, as in gps=gps.csv: {flag!r}.")
        if name in tables:
            raise FormulagenError(f"--sensor names {name} twice. Keep one.")
        tables[name] = Path(os.path.expanduser(path))  # a shell leaves a ~ after = as it is
    return tables
