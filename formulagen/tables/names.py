"""Finding columns by name."""

import re
import unicodedata
from collections.abc import Sequence

_IGNORED = re.compile(r'[\s_"\ufeff\u200b]+')
_UNIT = re.compile(r" ?(\([^()]*\)|\[[^\[\]]*\])$")


def fold(name: str) -> str:
    """A name without its case and stray spaces. An underscore counts as a space."""
    return _IGNORED.sub(" ", unicodedata.normalize("NFKC", name).casefold()).strip()


def matches(header: Sequence[str], names: Sequence[str]) -> dict[str, list[int]]:
    """The columns that each name may mean; a name that means none is left out.

    An exact match comes first, and keeps its column from other names: `v` is not `V` if both are
    asked for. Last comes a name with a unit in brackets after it.
    """
    exact = [cell.strip() for cell in header]
    folded = [None if cell in names or not cell else fold(cell) for cell in exact]
    asked = set(map(fold, names))
    bare = [None if cell in asked else cell and _UNIT.sub("", cell) for cell in folded]
    found = {
        name: _where(exact, name) or _where(folded, fold(name)) or _where(bare, fold(name))
        for name in names
    }
    return {name: columns for name, columns in found.items() if columns}


def _where(cells: Sequence[str | None], name: str) -> list[int]:
    return [index for index, cell in enumerate(cells) if cell == name]
