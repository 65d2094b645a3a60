"""A column as text, and quick tests of what a cell holds."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, compress, islice

import numpy as np
from numpy.typing import NDArray

from ..runtime.errors import FormulagenError
from .bad_rows import BadRows

# With the byte-order mark, and the padding and end-of-file marks that loggers and DOS leave.
SPACES = " \t\n\u00a0\u2009\u202f\u3000\u200b\ufeff\x00\x1a"
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "null", "none", "missing", "?", ".", "-", "--", "–", "—"}
    | {"nan", "-nan", "+nan", "nan(ind)", "-nan(ind)", "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind"}
    | {"#n/a", "#na", "#nv", "#n/d", "#n/b", "#н/д", "#i/t", "#saknas!", "#puuttuu!", "#yok"}
    | {"nat", "---", "\\n"}
)
UNIT = (
    r"(?:[nuµμmcdhkMG]?(?:m|s|g|l|L|V|A|W|N|T|K|J|Hz|Pa|bar|rad|sec)|min|h|d|ft|kn|mph|rpm|dB|ppm"
    r"|deg ?[CF]?|°[CF]?|%|(?:second|meter|metre|degree|radian|year)s?)(?:\^?-?[23]|[²³])?"
)
UNITS = rf"(?:1/)?{UNIT}(?:[/*· ]{UNIT})*"
CHUNK = 5000  # rows that are handled at a time
_SAMPLE = 200  # cells among which the typical one is sought
_MAX_LISTED = 40  # names in a message
_STARTS_AS_NUMBER = re.compile(r"[-+−–]?[.,]?\d")


def is_blank(row: list[str]) -> bool:
    return not "".join(row).strip(SPACES)


def is_missing(cell: str, marks: Sequence[str] = ()) -> bool:
    cell = cell.strip(SPACES).lower()
    return cell in MISSING or (bool(marks) and cell in map(str.lower, marks))


def is_value(cell: str) -> bool:
    """Whether a cell looks more like a number or a time than like a name."""
    return bool(_STARTS_AS_NUMBER.match(cell.strip(SPACES)))


def is_text(cells: list[str], marks: Sequence[str] = ()) -> bool:
    return not any(map(is_value, cells)) and not all(is_missing(cell, marks) for cell in cells)


def quoted(cell: str) -> str:
    """A cell as a message shows it: short, and with control characters spelled out."""
    cell = cell.strip()
    return repr(cell if len(cell) <= 50 else cell[:47] + "...")


def listed(names: Sequence[str]) -> str:
    """A header as a message shows it."""
    return ", ".join(map(quoted, names[:_MAX_LISTED])) + ", ..." * (len(names) > _MAX_LISTED)


@dataclass(frozen=True)
class Column:
    """The cells of a column, kept as text until the whole of it can say how it is written."""

    name: str
    chunks: list[str]  # each holds many cells, one to a line: far smaller than a string for each
    lines: NDArray[np.int64]
    bad: BadRows

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(chunk.split("\n") for chunk in self.chunks)

    @cached_property
    def typical(self) -> str:
        """The first cell of the commonest form, so that a stray one does not speak for all."""
        cells = [cell.strip(SPACES) for cell in islice(self, _SAMPLE) if not is_missing(cell)]
        cells = [cell for cell in cells if re.search(r"\d", cell)] or cells
        exact = [re.sub(r"\d", "0", cell) for cell in cells]
        loose = [re.sub(r"[^\W\d]+", "a", re.sub(r"-?0+([.,]0+)?", "0", form)) for form in exact]
        exactly, loosely = Counter(exact), Counter(loose)
        counts = [(loosely[a], exactly[b]) for a, b in zip(loose, exact, strict=True)]
        return cells[counts.index(max(counts))] if cells else ""

    def kept(self) -> "Column":
        """The column without the rows that have been rejected so far."""
        if (kept := self.bad.kept(self.lines)).all():
            return self
        cells = compress(self, kept)
        chunks = ["\n".join(block) for block in iter(lambda: list(islice(cells, CHUNK)), [])]
        return replace(self, chunks=chunks, lines=self.lines[kept])

    def error(self, row: int, problem: str) -> FormulagenError:
        return self.bad.error(int(self.lines[row]), problem, quoted(self.name))

    def reject(self, row: int, problem: str, cure: str = "") -> None:
        self.bad.reject(int(self.lines[row]), problem, cure, quoted(self.name))
