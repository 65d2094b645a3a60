"""Where a table's header is, and how its lines are divided.

The names asked for decide both: the header is a line that holds them, divided in the way that
also suits the rows below it.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, takewhile

from ..runtime.errors import FormulagenError
from .cells import is_blank, is_missing, is_text, is_value, listed, quoted
from .dialects import Dialect
from .encoding import HEAD_LINES
from .labels import MONITOR_TIME
from .names import fold, matches

_SAMPLE = 50  # rows that a header is tried on
_COMMENT_MARK = re.compile(r"\s*(#+|%+|//)[ \t]*")
_REMARKS = re.compile(r"(comment|note|remark)s?")


class AbsentColumns(FormulagenError):
    """The header lacks these `names`."""

    def __init__(self, message: str, names: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.names = names


@dataclass(frozen=True)
class Layout:
    head: Sequence[str]  # the file's first lines
    dialect: Dialect
    header: list[str]
    line: int  # of the header, counted from 1
    end: int  # the header's last line
    needed: Sequence[str]
    marks: Sequence[str]  # of missing values, beside the usual ones

    @cached_property
    def columns(self) -> list[int]:
        """Where the needed names are."""
        return [found[0] for found in matches(self.header, self.needed).values()]

    @cached_property
    def width(self) -> int:
        """The number of columns, less those that only trailing delimiters make."""
        return max((n for n, name in enumerate(self.header, 1) if name.strip()), default=0)

    @cached_property
    def sample(self) -> dict[int, list[str]]:
        """The first rows under the header, by line."""
        rows = _rows(self.head, self.dialect, self.end)
        return dict(islice(((n, row) for n, row in rows if not self.is_comment(row)), _SAMPLE))

    @cached_property
    def data(self) -> dict[int, list[str]]:
        """Those of the sample that look like data."""
        return {line: row for line, row in self.sample.items() if self.is_data(row)}

    @cached_property
    def has_labels(self) -> bool:
        """Whether some other column is filled in every row."""
        rows = list(self.data.values())
        rows = rows[1:] or rows  # the first may be units
        others = set(range(self.width)) - set(self.columns)
        return any(all("".join(row[n : n + 1]).strip() for row in rows) for n in others)

    def is_commented(self, line: int) -> bool:
        return line > 0 and bool(_COMMENT_MARK.match(self.head[line - 1]))

    def fits(self, row: list[str]) -> bool:
        if len(row) == len(self.header):
            return True
        if len(row) < self.width:
            return len(row) >= self._remarks_start
        return is_blank(row[self.width :])

    def is_data(self, row: list[str]) -> bool:
        if not self.fits(row):
            return False
        cells = [row[column] for column in self.columns]
        return any(map(is_value, cells)) or all(is_missing(cell, self.marks) for cell in cells)

    def is_comment(self, row: list[str]) -> bool:
        """Whether a row is a remark or commented out. `#N/A` and a label such as `#3` are not."""
        first = row[0]
        if first.startswith("```"):  # round a table that was pasted from Markdown
            return True
        if not (mark := _COMMENT_MARK.match(first)) or is_missing(first, self.marks):
            return False
        if mark[0].endswith(" ") or not self.fits(row):
            return True
        return is_value(first[mark.end() :]) and (0 in self.columns or self._starts_with_values)

    @cached_property
    def _remarks_start(self) -> int:
        """Where the last columns begin that hold only words, which a row may leave off."""
        rows = [row for _, row in _rows(self.head, self.dialect, self.end)]
        for column in range(self.width - 1, max(self.columns, default=0), -1):
            cells = [row[column] for row in rows if len(row) > column]
            if not (is_text(cells, self.marks) or _REMARKS.fullmatch(fold(self.header[column]))):
                return column + 1
        return max(self.columns, default=0) + 1

    @cached_property
    def _starts_with_values(self) -> bool:
        return any(map(is_value, self.head[self.end : self.end + _SAMPLE]))


def find_layout(
    head: Sequence[str], dialects: Sequence[Dialect], needed: Sequence[str], marks: Sequence[str]
) -> Layout | None:
    """The best header with all the needed names and with data below it, if there is one."""
    found: list[Layout] = []
    name = fold(needed[0])
    top = head.count("")  # the skipped lines
    for start, line in enumerate(head[top : top + HEAD_LINES], top):
        if any(min(layout.data) <= start + 1 for layout in found):
            break  # a header further down would hide the rows above it
        if any(start < layout.end for layout in found):
            continue  # the rest of a header with a line break in a name
        if all(map(_COMMENT_MARK.match, head[start : start + _SAMPLE])):
            continue  # deep in a preamble, all of which each candidate would have to search
        if name in fold(line) or line.count('"') % 2:
            for dialect in (dialect for dialect in dialects if not dialect.names):
                found += [
                    layout
                    for layout in _candidate_headers(head, start, dialect, needed, marks)
                    if len(layout.columns) == len(needed) and layout.data
                ]
    if not found and (names := dialects[-1].names):
        layout = _labelled(head, dialects[-1], list(names), needed, marks)
        return layout if len(layout.columns) == len(needed) else None
    return max(found, key=_score, default=None)


def _labelled(
    head: Sequence[str],
    dialect: Dialect,
    names: list[str],
    needed: Sequence[str],
    marks: Sequence[str],
) -> Layout:
    """The layout of rows that label their values. It starts at the first of them."""
    first = next((n for n, row in _rows(head, dialect) if len(row) == len(dialect.names)), 1)
    return Layout(head, dialect, names, first, first - 1, needed, marks)


def _score(layout: Layout) -> tuple[float, bool, int]:
    return len(layout.data) / len(layout.sample), not layout.is_commented(layout.line), layout.line


def _candidate_headers(
    head: Sequence[str], start: int, dialect: Dialect, needed: Sequence[str], marks: Sequence[str]
) -> Iterator[Layout]:
    """The headers that a line may be."""
    line = head[start]
    spellings = [line]
    if mark := _COMMENT_MARK.match(line):  # numpy.savetxt's, whose delimiter it need not share
        bare = line[mark.end() :].strip()
        spellings = [bare, line, re.sub(r"[,\s]+", dialect.delimiter, bare)]
    for spelling in spellings:
        header, span = dialect.first_row([spelling, *head[start + 1 : start + _SAMPLE]])
        layout = Layout(head, dialect, header, start + 1, start + span, needed, marks)
        yield layout
        # R and pandas give their row numbers no heading, but quote them or leave room above them.
        below = "".join(head[layout.end : layout.end + 1])
        if below.startswith('"1"') or (line.startswith("  ") and below[:2] in ("0 ", "1 ")):
            yield replace(layout, header=["", *header])


def _rows(head: Sequence[str], dialect: Dialect, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
    """Line numbers and cells, line by line, so that a stray quote spoils one row only."""
    for number, line in enumerate(head[skip:], skip + 1):
        if line and not is_blank(row := dialect.first_row([line])[0]):
            yield number, row


def given_layout(
    head: Sequence[str],
    dialects: Sequence[Dialect],
    needed: Sequence[str],
    marks: Sequence[str],
    header: list[str],
) -> Layout:
    """The layout with the user's names for the columns, in place of any words above the data."""
    if absent := [name for name in needed if name not in matches(header, needed)]:
        raise _absent(absent, header, "--header")
    layouts = []
    for dialect in dialects:
        if dialect.names:
            layouts.append(_labelled(head, dialect, header, needed, marks))
        else:
            end = _preamble_end(dict(_rows(head, dialect)), marks) or head.count("")
            layouts.append(Layout(head, dialect, header, end, end, needed, marks))
    return max(layouts, key=lambda layout: len(layout.data))


def _preamble_end(rows: dict[int, list[str]], marks: Sequence[str]) -> int:
    """The last line of the titles, or of settings such as `Rate,100` and a header below them."""

    def is_title(line: int) -> bool:
        row = rows[line]
        stamped = MONITOR_TIME.match(f"{row[0]} -> ")
        return is_text(row[1:] if stamped else row, marks)

    def is_setting(line: int) -> bool:
        return is_title(line) or is_text(rows[line][:1], marks)

    settings = list(takewhile(is_setting, rows))
    if 0 < len(settings) < len(rows):
        last = rows[settings[-1]]
        is_gap = any(is_missing(cell, marks) for cell in last[1:2])  # as in `north,NA`
        if is_title(settings[-1]) and not is_gap:
            return settings[-1]
    return max(takewhile(is_title, rows), default=0)


def guess_layout(
    head: Sequence[str],
    dialects: Sequence[Dialect],
    needed: Sequence[str],
    marks: Sequence[str],
    source: str,
) -> Layout:
    """The layout of a table in which `find_layout` found none, or else what is wrong with it."""
    top = head.count("")
    if names := list(dialects[-1].names):
        absent = [name for name in needed if name not in matches(names, needed)]
        raise _absent(absent, names, f"{source}, whose rows label their values")
    tables = [(dialect, dict(_rows(head[: top + 200], dialect))) for dialect in dialects]
    tables = [(dialect, rows) for dialect, rows in tables if rows]
    if not tables:
        rest = " below the lines that --skip-lines passes over" * bool(top)
        raise FormulagenError(f"{source} is empty{rest}. It needs a header and rows of data.")
    dialect, rows = max(tables, key=lambda table: _table_likeness(table[1]))
    width = _usual_width(rows)

    def score(line: int) -> tuple[int, bool, bool]:
        row = rows[line]
        return len(matches(row, needed)), is_text(row), len(row) == width

    line = max(rows, key=score)
    named, textual, _ = score(line)
    if named or textual:
        absent = [name for name in needed if name not in matches(rows[line], needed)]
        if absent:
            raise _absent(
                absent,
                rows[line],
                f"{source}, line {line}",
                len(head) > top + HEAD_LINES and not named,
            )
        return Layout(head, dialect, rows[line], line, line, needed, marks)

    line = min(rows)
    if width == len(needed) == 1:  # a bare list of numbers can mean only one thing
        return Layout(head, dialect, list(needed), line - 1, line - 1, needed, marks)
    raise FormulagenError(
        f"{source} has no header above its data on line {line}. "
        f"Name every column, including {', '.join(map(quoted, needed))}, in a line there or with "
        "--header, as in --header t,x,y. If the header is further down, give --skip-lines."
    )


def _table_likeness(rows: dict[int, list[str]]) -> tuple[bool, bool]:
    width = _usual_width(rows)
    return width > 1, any(is_text(row) and len(row) == width for row in rows.values())


def _usual_width(rows: dict[int, list[str]]) -> int:
    """The commonest number of cells in rows that hold values."""
    data = [row for row in rows.values() if any(map(is_value, row))]
    return Counter(map(len, data or rows.values())).most_common(1)[0][0]


def _absent(names: list[str], header: list[str], place: str, long: bool = False) -> AbsentColumns:
    present = [name for name in header if name.strip()]
    cure = "Ask for one of these, or rename a column in the file or with --header."
    if long:
        cure += f" If the header is below the first {HEAD_LINES:,} lines, give --skip-lines."
    if len(present) == 1:
        cure += " If that is several names, give --delimiter."
    if not "".join([*names, *present]).isascii():
        cure += " If they look garbled, give --encoding."
    return AbsentColumns(
        f"{place}: there is no column {' or '.join(map(quoted, names))}. "
        f"The header has {listed(present)}. {cure}",
        names,
    )
