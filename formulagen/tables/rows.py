"""Which lines under the header are rows of data.

The csv module divides them. Unlike pandas, it tells a row's line and a short row from empty cells.
"""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, takewhile, tee

import numpy as np

from .bad_rows import BadRows
from .cells import CHUNK, SPACES, UNITS, Column, is_blank, is_missing, is_text, is_value, quoted
from .layout import Layout

_UNUSUAL_START = frozenset(["", *"#%/`", *SPACES])
_EMPTY_CELL = [""]  # a line that holds "", as CSV writers mark a gap in a single column
_UNITS_CELL = re.compile(rf"|[-=]+|\[\D*\d?\]|\(\D*\d?\)|{UNITS}")
_FORMAT_CELL = re.compile(r"\d+[sdn]")  # a column's width and type in an RDB file, as the USGS has
_OPEN_QUOTE = "a quote opens here and takes in the rows below."
_SUMMARY = re.compile(r"((grand )?totals?|sum|summe|mean|average|avg)[: ]*", re.IGNORECASE)


class Rows:
    """One pass over a table, which keeps the text of some columns and the line of each row."""

    def __init__(
        self, layout: Layout, bad: BadRows, time: int | None, blank_rows: str | None
    ) -> None:
        """`time` is the place of the time column, if there is one."""
        self.layout = layout
        self.bad = bad
        self.lines = array("q")
        self.notes: list[str] = []
        self._time = time
        # A row without a reading would still have its time or label. With neither in the
        # table, such a row looks the same as a blank one.
        self._labelled = time is not None or layout.has_labels
        if time is not None or (self._labelled and blank_rows is None):
            blank_rows = "skip"
        self._blank_rows = blank_rows

    def read(self, lines: Iterable[str], columns: Sequence[int]) -> dict[int, Column]:
        """The cells of each of `columns`, from all the lines of the file."""
        chunks: dict[int, list[str]] = {column: [] for column in columns}
        rows = self._rows(islice(lines, self.layout.end, None))
        last: list[str] = []
        while block := list(islice(rows, CHUNK)):
            for column, kept in chunks.items():
                kept.append("\n".join([row[column] for row in block]))
            last = block[-1]
        numbers = np.asarray(self.lines)
        self.bad.kept(numbers)
        if not last:
            raise self.bad.error(self.layout.line, "there are no rows of data under this header.")
        self._reject_summary(last)
        header = self.layout.header
        return {n: Column(header[n].strip(), kept, numbers, self.bad) for n, kept in chunks.items()}

    def _rows(self, lines: Iterable[str]) -> Iterator[list[str]]:
        layout = self.layout
        if len(layout.header) == 1:  # or a line of spaces would pass for an empty cell
            lines = (line.strip(" ") for line in lines)
        reader = layout.dialect.reader(self._without_open_quotes(lines) if self.bad.skip else lines)
        cells, above = len(layout.header), layout.end
        units = self._units_lines()
        gaps: list[int] = []  # blank rows, which count only if more data follows
        end = above
        try:
            for row in reader:
                line, end = end + 1, above + reader.line_num
                if line in units:
                    continue
                # A cell holds a line break if it is wrapped, or left open at the end of the file.
                if (
                    end > line
                    or len(row) != cells
                    or row[0][:1] in _UNUSUAL_START
                    or "\n" in row[-1]
                ):
                    if self._swallows_rows(row):
                        self.bad.reject(line, _OPEN_QUOTE, "Close or remove it.")
                        continue
                    row = [cell.replace("\n", " ") for cell in row]
                    if is_blank(row) and not (cells == 1 and row == _EMPTY_CELL):
                        if self._blank_rows != "skip" and (len(row) > 1 or layout.width == 1):
                            gaps.append(line)
                        continue
                    if layout.is_comment(row):
                        continue
                    if not layout.fits(row):
                        self._reject_ragged(row, line)
                        continue
                    row += [""] * (cells - len(row))
                if gaps:
                    yield from self._missing(gaps)
                    gaps.clear()
                self.lines.append(line)
                yield row
        except csv.Error:
            problem = "a cell is too long, or its quote is never closed."
            self.bad.reject(end + 1, problem, "Close or remove it.")
            raise self.bad.error(end + 1, problem) from None

    def _without_open_quotes(self, lines: Iterable[str]) -> Iterator[str]:
        """The lines, with a comment for each that would spoil the rows below it."""
        dialect, limit = self.layout.dialect, csv.field_size_limit()
        (lines,) = tee(lines, 1)
        end = 0  # of the last row that was tried
        for number, line in enumerate(lines, self.layout.end + 1):
            if number > end and (dialect.quote in line or len(line) > limit):
                row, span = dialect.first_row(chain([line], tee(lines)[1]))
                if not row or self._swallows_rows(row):
                    self.bad.reject(number, _OPEN_QUOTE if row else "a cell is too long.", "")
                    line, span = "```\n", 1
                end = number + span - 1
            yield line

    def _units_lines(self) -> set[int]:
        """The lines right under the header that hold units, a rule or a logger's subheadings."""
        sample = self.layout.sample
        lines = set()
        for line in takewhile(self._is_units, sample):
            if all(map(is_missing, sample[line])) and not self._labelled:
                self.notes.append(f"{self.bad.source}, line {line} is taken for missing values.")
                break
            self.notes.append(f"{self.bad.source}, line {line} is taken for units, not data.")
            lines.add(line)
        return lines

    def _is_units(self, line: int) -> bool:
        layout = self.layout
        row = layout.sample[line]
        if len(row) > 1 and all(map(_FORMAT_CELL.fullmatch, row)):
            return True
        if (
            layout.is_commented(layout.line)
            and layout.is_commented(line)
            and not layout.is_data(row)
        ):
            return is_text(row)
        if self._time is not None and len(row) > max(self._time, 1) and is_text(row):
            return not re.search(r"\d", row[self._time])  # as "May 1" has
        return all(_UNITS_CELL.fullmatch(cell.strip()) for cell in row)

    def _missing(self, gaps: list[int]) -> Iterator[list[str]]:
        if self._blank_rows is None:
            raise self.bad.error(
                gaps[0],
                "this blank row may be a step with no measurement, or mean nothing. "
                "Give --blank-rows missing or --blank-rows skip.",
            )
        for line in gaps:
            self.lines.append(line)
            yield [""] * self.layout.width

    def _swallows_rows(self, row: list[str]) -> bool:
        """Whether a cell of several lines holds rows of data, as it does after a stray quote."""
        inner = (line for cell in row for line in cell.split("\n")[1:] if line)
        return any(self.layout.is_data(self.layout.dialect.first_row([i + "x"])[0]) for i in inner)

    def _reject_ragged(self, row: list[str], line: int) -> None:
        layout = self.layout
        if layout.dialect.names and layout.width == len(layout.dialect.names):
            self.bad.reject(line, f"{quoted(row[0])} is not labelled like the other rows.", "")
            return
        if len(row) < layout.width:
            problem = f"the row ends before column {quoted(layout.header[len(row)])}"
            cure = "Complete it, with NA for a missing value."
        else:
            problem = (
                f"the row goes on past the last column, {quoted(layout.header[layout.width - 1])}"
            )
            cure = "Quote a cell that holds the delimiter, or name every column with --header."
        problem += f" (cells: {len(row)}, not {layout.width})."
        if not layout.data:
            raise self.bad.error(
                line, f"{problem} {cure} If it is divided wrongly, give --delimiter."
            )
        if not self.lines and layout.line <= layout.head.count(""):
            cure += f" If the table starts further down, give --skip-lines {min(layout.data) - 1}."
        self.bad.reject(line, problem, cure)

    def _reject_summary(self, last: list[str]) -> None:
        """A row of totals has numbers where data has, so only its label identifies it."""
        first = next(iter(self.layout.data.values()), last)
        for label, usual in zip(last, first, strict=False):
            out_of_place = is_value(usual) or (label is last[0] and not _SUMMARY.fullmatch(usual))
            if out_of_place and _SUMMARY.fullmatch(label):
                self.bad.reject(self.lines[-1], f"{quoted(label)} marks a summary, not data.", "")
