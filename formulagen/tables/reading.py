"""Reading a table: encoding, layout, rows, then numbers and times."""

import io
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..runtime.errors import FormulagenError
from ..runtime.progress import progress
from .cells import Column, quoted
from .dialects import dialects
from .encoding import BLOCK, decoded, encodings, head, opened
from .layout import Layout, find_layout, given_layout, guess_layout
from .names import fold, matches
from .numbers import decimal_marks, read_numbers
from .options import TableOptions
from .rows import Rows
from .times import Times, is_numeric, read_times


@dataclass(frozen=True)
class Table:
    columns: dict[str, NDArray[np.float64]]  # under the names asked for; NaN where missing
    lines: NDArray[np.int64]  # each row's line in the file, counted from 1
    time: Times | None
    header: tuple[str, ...]  # every name in the file
    header_line: int
    notes: tuple[str, ...]  # what was assumed that the user should be told


def read_table(
    path: str | Path,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    time: str | None = None,
    options: TableOptions | None = None,
) -> Table:
    """The `required` columns, those `optional` ones that are there, and the times."""
    options = options or TableOptions()
    source = str(path)
    needed = list(dict.fromkeys([*required, *([] if time is None else [time])]))
    if not needed:
        raise FormulagenError(f"No column of {source} is asked for. Name at least one.")

    with opened(path) as file:
        encoding, layout = _recognise(file, needed, options, source)
        places = _places(layout, [*needed, *optional], source)
        rows = Rows(layout, source, places[time] if time else None, options.blank_rows)
        with closing(_lines(file, encoding)) as text:
            chunks = rows.read(text, list(places.values()))

    lines = np.asarray(rows.lines)
    header = tuple(name.strip() for name in layout.header)
    columns = {name: Column(source, header[n], chunks[n], lines) for name, n in places.items()}
    for name, column in columns.items():
        if fold(column.name) != fold(name):
            rows.notes.append(f"Column {quoted(column.name)} is {name}. Its unit is not converted.")
    numeric = [name for name in columns if name != time or is_numeric(columns[name], options)]
    found = (
        [options.decimal] * len(numeric)
        if options.decimal
        else decimal_marks([columns[name] for name in numeric], layout.dialect.delimiter)
    )
    marks = dict(zip(numeric, found, strict=True))

    times = None
    if time is not None:
        times = read_times(columns[time], marks.get(time), options, rows.notes)
    values = {}
    for name in progress([n for n in columns if n in required or n in optional], "Reading numbers"):
        if times and name not in marks:
            values[name] = times.offsets  # dates, asked for as numbers too
        else:
            values[name] = read_numbers(columns[name], marks[name])
        if np.isnan(values[name]).all():
            rows.notes.append(f"Column {quoted(columns[name].name)} has no values.")
    return Table(values, lines, times, header, layout.line, tuple(rows.notes))


def _recognise(
    file: BinaryIO, needed: Sequence[str], options: TableOptions, source: str
) -> tuple[str, Layout]:
    """The first encoding under which the header is found, and the layout."""
    tried = []
    for encoding in [options.encoding] if options.encoding else encodings(file, source):
        lines = head(file, encoding)
        candidates = dialects(lines, options.delimiter)
        if options.header is not None:
            return encoding, given_layout(lines, candidates, needed, options.header.split(","))
        if layout := find_layout(lines, candidates, needed):
            return encoding, layout
        tried.append(encoding)
        if "".join(needed).isascii() and encoding == "cp1252":
            break  # the other code pages spell these names the same
    lines = head(file, tried[0])
    return tried[0], guess_layout(lines, dialects(lines, options.delimiter), needed, source)


def _places(layout: Layout, names: Sequence[str], source: str) -> dict[str, int]:
    found = matches(layout.header, names)
    for name, columns in found.items():
        if len(columns) > 1:
            rivals = " or ".join(f"{n + 1} ({quoted(layout.header[n])})" for n in columns)
            raise FormulagenError(
                f"{source}, line {layout.line}: {quoted(name)} may be column {rivals}. Rename one."
            )
    return {name: columns[0] for name, columns in found.items()}


def _lines(file: BinaryIO, encoding: str) -> Generator[str]:
    size = file.seek(0, io.SEEK_END)
    with decoded(file, encoding) as text:
        blocks = iter(lambda: text.readlines(BLOCK), [])
        for block in progress(blocks, "Reading rows", size // BLOCK + 1):
            yield from block
