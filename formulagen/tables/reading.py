"""Reading a table: source, encoding, layout, rows, then numbers and times."""

import io
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..runtime.errors import FormulagenError
from ..runtime.progress import progress
from .bad_rows import BadRows
from .cells import Column, listed, quoted
from .dialects import dialects
from .encoding import BLOCK, decoded, encodings, head
from .layout import Layout, find_layout, given_layout, guess_layout
from .missing import is_marked, unnamed_marks, without_marks
from .names import fold, matches
from .numbers import decimal_marks, read_numbers, without_unit
from .options import TableOptions
from .rows import Rows
from .sources import Source, check_is_text, opened
from .split_times import check_is_whole, joined, other_halves
from .times import Times, is_numeric, read_times


@dataclass(frozen=True)
class Table:
    columns: dict[str, NDArray[np.float64]]  # under the names asked for; NaN where missing
    lines: NDArray[np.int64]  # each row's line in the file, counted from 1
    time: Times | None
    header: tuple[str, ...]  # every name in the file
    header_line: int
    notes: tuple[str, ...]  # what was assumed that the user should be told


@dataclass(frozen=True)
class _Found:
    source: Source
    encoding: str
    layout: Layout
    time: list[str]  # the names of the columns that make up the time


def read_table(
    path: str | Path,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    time: str | None = None,
    options: TableOptions | None = None,
) -> Table:
    """The `required` columns, those `optional` ones that are there, and the times.

    `time` names a column, or several with commas between. The path `-` is standard input.
    """
    options = options or TableOptions()
    if not required and time is None:
        raise FormulagenError(f"No column of {path} is asked for. Name at least one.")

    with opened(path, options.decimal or ".") as sources:
        found = _choose(sources, required, time, options)
        layout = found.layout
        places = matches(layout.header, [*layout.needed, *optional])
        time_places = [places[name][0] for name in found.time]
        halves = other_halves(layout, time_places)
        bad = BadRows(found.source.name, options.bad_rows == "skip")
        rows = Rows(layout, bad, time_places[0] if time_places else None, options.blank_rows)
        with closing(_lines(found)) as text:
            columns = rows.read(text, [*(n for same in places.values() for n in same), *halves])

    notes = rows.notes
    for name, (place, *_) in places.items():
        if fold(heading := columns[place].name) != fold(name):
            notes.append(f"Column {quoted(heading)} is {name}. Its unit is not converted.")
    clock = joined([columns[place] for place in time_places]) if time_places else None
    numeric_time = clock is not None and len(time_places) == 1 and is_numeric(clock, options)
    numeric = {
        name: columns[place]
        if name == time
        else without_unit(without_marks(columns[place], options.missing), notes)
        for name, (place, *_) in places.items()
        if (numeric_time if name == time else name in (*required, *optional))
    }
    marks = _decimal_marks(numeric, found, options)

    values = {}
    for name in progress([name for name in numeric if name != time], "Reading numbers"):
        values[name] = read_numbers(numeric[name], marks[name])
        values[name][is_marked(values[name], options.missing, marks[name])] = np.nan
    times = None
    if clock is not None and time is not None:
        check_is_whole(clock, [columns[place] for place in halves], options.date_format, notes)
        times = read_times(clock.kept(), marks.get(time), options, notes)
    _check_copies(places, columns, layout, bad)

    lines = np.asarray(rows.lines)
    kept = bad.kept(lines)
    values = {name: column if kept.all() else column[kept] for name, column in values.items()}
    for name, column in values.items():
        if np.isnan(column).all():
            notes.append(f"Column {quoted(numeric[name].name)} has no values.")
        notes += unnamed_marks(numeric[name].name, column)
    if times and time is not None and time in (*required, *optional):
        values[time] = (
            read_numbers(numeric[time].kept(), marks[time]) if numeric_time else times.offsets
        )
    header = tuple(name.strip() for name in layout.header)
    return Table(values, lines[kept], times, header, layout.line, (*notes, *bad.report()))


def _choose(
    sources: Sequence[Source], required: Sequence[str], time: str | None, options: TableOptions
) -> _Found:
    """The one sheet or member that has the columns."""
    found, errors = [], []
    for source in sources:
        try:
            found.append(_recognise(source, required, time, options))
        except FormulagenError as error:
            errors.append(error)
    found = [table for table in found if table.layout.data] or found
    if len(found) == 1:
        return found[0]
    if len(sources) == 1:
        raise errors[0]
    if not found:
        errors[0].args = (f"None of the {len(sources)} tables has the columns. {errors[0]}",)
        raise errors[0]
    names = [table.source.name for table in found]
    raise FormulagenError(
        f"Several tables have the columns: {listed(names)}. Give one as the path: {names[0]}"
    )


def _recognise(
    source: Source, required: Sequence[str], time: str | None, options: TableOptions
) -> _Found:
    """A time with commas in it is several columns, unless one column has that name."""
    check_is_text(source)
    if source.typed:
        options = replace(options, delimiter="\t", encoding="utf-8")
    whole = [] if time is None else [time]
    parts = [part.strip() for name in whole for part in name.split(",") if part.strip()]

    def found(names: list[str]) -> _Found:
        return _Found(
            source, *_layout(source, [*dict.fromkeys([*required, *names])], options), names
        )

    if len(parts) < 2:
        return found(whole)
    with suppress(FormulagenError):
        if (table := found(whole)).layout.data:
            return table
    return found(parts)


def _layout(source: Source, needed: Sequence[str], options: TableOptions) -> tuple[str, Layout]:
    """The first encoding under which the header is found, and the layout."""
    tried = []
    for encoding in [options.encoding] if options.encoding else encodings(source.file):
        lines = head(source.file, encoding, options.skip_lines)
        candidates = dialects(lines, options.delimiter)
        if options.header is not None:
            names = options.header.split(",")
            return encoding, given_layout(lines, candidates, needed, options.missing, names)
        if layout := find_layout(lines, candidates, needed, options.missing):
            return encoding, layout
        tried.append((encoding, lines, candidates))
        if "".join(needed).isascii() and encoding == "cp1252":
            break  # the other code pages spell these names the same
    encoding, lines, candidates = tried[0]
    return encoding, guess_layout(lines, candidates, needed, options.missing, source.name)


def _lines(found: _Found) -> Generator[str]:
    size = found.source.file.seek(0, io.SEEK_END)
    with decoded(found.source.file, found.encoding) as text:
        blocks = iter(lambda: text.readlines(BLOCK), [])
        for block in progress(blocks, "Reading rows", size // BLOCK + 1):
            yield from block


def _decimal_marks(
    columns: dict[str, Column], found: _Found, options: TableOptions
) -> dict[str, str]:
    if options.decimal:
        return dict.fromkeys(columns, options.decimal)
    # Text such as 1,5 in a workbook says nothing about the cells that are stored as numbers.
    groups = [[name] for name in columns] if found.source.typed else [list(columns)]
    delimiter = found.layout.dialect.delimiter
    marks = (decimal_marks([columns[name] for name in group], delimiter) for group in groups)
    return dict(zip(columns, (mark for group in marks for mark in group), strict=True))


def _check_copies(
    places: dict[str, list[int]], columns: dict[int, Column], layout: Layout, bad: BadRows
) -> None:
    """A name may fit several columns only if they are equal, as LabVIEW's times are."""
    for name, same in places.items():
        if len(same) > 1 and len({tuple(columns[place].kept()) for place in same}) > 1:
            rivals = " or ".join(f"{n + 1} ({quoted(layout.header[n])})" for n in same)
            raise bad.error(
                layout.line,
                f"{quoted(name)} may be column {rivals}, which differ. Rename one, or name all "
                f"{layout.width} columns with --header.",
            )
