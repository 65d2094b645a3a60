"""A column as text, and quick tests of what a cell holds."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from ..runtime.errors import FormulagenError

# With the byte-order mark, and the padding and end-of-file marks that loggers and DOS leave.
SPACES = " \t\n\u00a0\u2009\u202f\u3000\u200b\ufeff\x00\x1a"
MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "<na>", "null", "none", "missing", "?", ".", "-", "--", "–", "—"}
    | {"nan", "-nan", "+nan", "nan(ind)", "-nan(ind)", "1.#qnan", "-1.#qnan", "1.#ind", "-1.#ind"}
    | {"#n/a", "#na", "#nv", "#n/d", "#n/b", "#н/д", "#i/t", "#saknas!", "#puuttuu!", "#yok"}
    | {"nat", "---", "\\n"}
)
_MAX_LISTED = 40  # names in a message
_STARTS_AS_NUMBER = re.compile(r"[-+−–]?[.,]?\d")


def is_blank(row: list[str]) -> bool:
    return not "".join(row).strip(SPACES)


def is_missing(cell: str) -> bool:
    return cell.strip(SPACES).lower() in MISSING


def is_value(cell: str) -> bool:
    """Whether a cell looks more like a number or a time than like a name."""
    return bool(_STARTS_AS_NUMBER.match(cell.strip(SPACES)))


def is_text(cells: list[str]) -> bool:
    return not any(map(is_value, cells)) and not all(map(is_missing, cells))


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

    source: str
    name: str
    chunks: list[str]  # each holds many cells, one to a line: far smaller than a string for each
    lines: NDArray[np.int64]

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(chunk.split("\n") for chunk in self.chunks)

    def error(self, row: int, problem: str) -> FormulagenError:
        place = f"{self.source}, line {self.lines[row]}, column {quoted(self.name)}"
        return FormulagenError(f"{place}: {problem}")
