"""Which lines under the header are rows of data.

The csv module divides them. Unlike pandas, it tells a row's line and a short row from empty cells.
"""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, takewhile

from ..runtime.errors import FormulagenError
from .cells import SPACES, is_blank, is_missing, is_text, is_value, quoted
from .layout import Layout

_CHUNK = 5000  # rows
_UNUSUAL_START = frozenset(["", *"#%/`", *SPACES])
_EMPTY_CELL = [""]  # a line that holds "", as CSV writers mark a gap in a single column
_UNIT = (
    r"(?:[nuµμmcdhkMG]?(?:m|s|g|l|L|V|A|W|N|T|K|J|Hz|Pa|bar|rad|sec)|min|h|d|ft|kn|mph|rpm|dB|ppm"
    r"|deg ?[CF]?|°[CF]?|%|(?:second|meter|metre|degree|radian|year)s?)(?:\^?-?[23]|[²³])?"
)
_UNITS_CELL = re.compile(rf"|[-=]+|\[\D*\d?\]|\(\D*\d?\)|(?:1/)?{_UNIT}(?:[/*· ]{_UNIT})*")
_SUMMARY = re.compile(r"((grand )?totals?|sum|summe|mean|average|avg)[: ]*", re.IGNORECASE)


class Rows:
    """One pass over a table, which keeps the text of some columns and the line of each row."""

    def __init__(
        self, layout: Layout, source: str, time: int | None, blank_rows: str | None
    ) -> None:
        """`time` is the place of the time column, if there is one."""
        self.layout = layout
        self.source = source
        self.lines = array("q")
        self.notes: list[str] = []
        self._time = time
        # A row without a reading would still have its time or label. With neither in the
        # table, such a row looks the same as a blank one.
        self._labelled = time is not None or layout.has_labels
        if time is not None or (self._labelled and blank_rows is None):
            blank_rows = "skip"
        self._blank_rows = blank_rows

    def read(self, lines: Iterable[str], columns: Sequence[int]) -> dict[int, list[str]]:
        """The chunks of each of `columns`, from all the lines of the file."""
        chunks: dict[int, list[str]] = {column: [] for column in columns}
        rows = self._rows(islice(lines, self.layout.end, None))
        last: list[str] = []
        while block := list(islice(rows, _CHUNK)):
            for column, kept in chunks.items():
                kept.append("\n".join([row[column] for row in block]))
            last = block[-1]
        if not last:
            raise self._error(self.layout.line, "there are no rows of data under this header.")
        self._refuse_summary(last)
        return chunks

    def _rows(self, lines: Iterable[str]) -> Iterator[list[str]]:
        layout = self.layout
        if len(layout.header) == 1:  # or a line of spaces would pass for an empty cell
            lines = (line.strip(" ") for line in lines)
        reader = layout.dialect.reader(lines)
        cells, above = len(layout.header), layout.end
        units = self._units_lines()
        gaps: list[int] = []  # blank rows, which count only if more data follows
        end = above
        try:
            for row in reader:
                line, end = end + 1, above + reader.line_num
                if line in units:
                    continue
                if end > line or len(row) != cells or row[0][:1] in _UNUSUAL_START:
                    row = self._unwrapped(row, line)
                    if is_blank(row) and not (cells == 1 and row == _EMPTY_CELL):
                        if self._blank_rows != "skip" and (len(row) > 1 or layout.width == 1):
                            gaps.append(line)
                        continue
                    if layout.is_comment(row):
                        continue
                    if not layout.fits(row):
                        raise self._ragged(row, line)
                    row += [""] * (cells - len(row))
                if gaps:
                    yield from self._missing(gaps)
                    gaps.clear()
                self.lines.append(line)
                yield row
        except csv.Error:
            raise self._error(
                end + 1, "a cell is too long, or its quote is never closed. Close or remove it."
            ) from None

    def _units_lines(self) -> set[int]:
        """The lines right under the header that hold units, a rule or a logger's subheadings."""
        sample = self.layout.sample
        lines = set()
        for line in takewhile(lambda line: self._is_units(sample[line]), sample):
            if all(map(is_missing, sample[line])) and not self._labelled:
                self.notes.append(f"{self.source}, line {line} is taken for missing values.")
                break
            self.notes.append(f"{self.source}, line {line} is taken for units, not data.")
            lines.add(line)
        return lines

    def _is_units(self, row: list[str]) -> bool:
        if self._time is not None and len(row) > max(self._time, 1) and is_text(row):
            return not re.search(r"\d", row[self._time])  # as "May 1" has
        return all(_UNITS_CELL.fullmatch(cell.strip()) for cell in row)

    def _missing(self, gaps: list[int]) -> Iterator[list[str]]:
        if self._blank_rows is None:
            raise self._error(
                gaps[0],
                "this blank row may be a step with no measurement, or mean nothing. "
                "Give --blank-rows missing or --blank-rows skip.",
            )
        for line in gaps:
            self.lines.append(line)
            yield [""] * self.layout.width

    def _unwrapped(self, row: list[str], line: int) -> list[str]:
        """A row without line breaks in its cells, unless a stray quote has swallowed other rows."""
        for cell in row:
            for inner in cell.split("\n")[1:]:
                swallowed, _ = self.layout.dialect.first_row([inner + "x"])
                if inner and self.layout.is_data(swallowed):
                    raise self._error(
                        line, "a quote opens here and takes in the rows below. Close or remove it."
                    )
        return [cell.replace("\n", " ") for cell in row]

    def _ragged(self, row: list[str], line: int) -> FormulagenError:
        layout = self.layout
        if len(row) < layout.width:
            problem = f"the row ends before column {quoted(layout.header[len(row)])}"
            cure = "Complete it, with NA for a missing value, or remove it."
        else:
            problem = (
                f"the row goes on past the last column, {quoted(layout.header[layout.width - 1])}"
            )
            cure = "Quote a cell that holds the delimiter, or name every column with --header."
        counts = f"cells: {len(row)}, not {layout.width}"
        return self._error(
            line, f"{problem} ({counts}). {cure} If it is divided wrongly, give --delimiter."
        )

    def _refuse_summary(self, last: list[str]) -> None:
        """A row of totals has numbers where data has, so only its label identifies it."""
        first = next(iter(self.layout.data.values()), last)
        for label, usual in zip(last, first, strict=False):
            out_of_place = is_value(usual) or (label is last[0] and not _SUMMARY.fullmatch(usual))
            if out_of_place and _SUMMARY.fullmatch(label):
                raise self._error(
                    self.lines[-1], f"{quoted(label)} marks a summary, not data. Remove the row."
                )

    def _error(self, line: int, problem: str) -> FormulagenError:
        return FormulagenError(f"{self.source}, line {line}: {problem}")
