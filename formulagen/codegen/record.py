"""What an emitted file claims of itself, read without running it."""

import ast
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from ..runtime.errors import FormulagenError
from ..symbolic.numbers import precision
from .languages import LANGUAGES, PYTHON, Language, is_identifier
from .source import FORMAT

_MAX_DIGITS, _MAX_ORDERS, _MAX_ACCURACY = 1000, 1000, 10_000  # past these a record is damaged
DOUBLE_DIGITS = 16
PROBE_STEP = 0.5  # at which weights are read: not 1, so that a wrong power of h shows
_COMMENTED_RECORD = re.compile(r"^( \*|!|%) _RECORD = \{$.*?^\1 \}$", re.MULTILINE | re.DOTALL)
UNREADABLE = (SyntaxError, ValueError, KeyError, TypeError, RecursionError, MemoryError)


class OrderRecord(NamedTuple):
    """What a module says of one order."""

    order: int
    accuracy: int
    coefficient: Any  # of the leading error term
    tolerance: float  # of a float64 result, for an f whose derivatives are at most 1


class FormulaRecord(NamedTuple):
    """What a file of one formula says of it. Partials are keyed by their multi-indices."""

    order: int
    at: list[Any]
    operator: dict[tuple[int, ...], Any]
    error: dict[tuple[int, ...], Any]
    grid: tuple[int, tuple[int, ...]] | None  # cells in a step, and the spans of the points


class Record(NamedTuple):
    format: int
    language: Language
    name: str  # by which code in another language is called
    digits: int
    whole: bool  # the real part is not taken
    off_axis: bool
    claims: list[OrderRecord]  # of a module
    single: FormulaRecord | None


def read_record(source: str, name: str) -> Record:
    """Nothing is run here, so a file that emit did not write is refused unrun."""
    try:
        found = _COMMENTED_RECORD.search(source)
        text = re.sub(rf"(?m)^{re.escape(found[1])} ", "", found[0]) if found else source
        fields = record_fields(text)
        version = fields["format"]
    except UNREADABLE:
        raise FormulagenError(
            f"{name} is not a module from formulagen emit: it has no readable record of its "
            "stencils. Emit it again."
        ) from None
    if version not in range(1, FORMAT + 1):
        raise FormulagenError(
            f"{name} has format {version!r}, and this version reads formats up to {FORMAT}. "
            "Upgrade formulagen."
        )
    with refusing_damage(name):
        return _record(fields)


@contextmanager
def refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except (*UNREADABLE, AttributeError, NameError, ArithmeticError):
        raise FormulagenError(
            f"The record or the constants of {name} are damaged. Emit it again."
        ) from None


def _record(fields: Any) -> Record:
    language = LANGUAGES[fields["target"]] if fields["format"] > 1 else PYTHON
    digits = min(int(fields.get("digits", DOUBLE_DIGITS)), _MAX_DIGITS)
    number = precision(digits + 10).mpmathify
    claims = [
        OrderRecord(int(n), int(accuracy), number(constant), float(limit))
        for n, (accuracy, constant, limit) in fields.get("orders", {}).items()
    ]
    single = None
    if not claims:
        operator, error = (
            {b: number(c) for b, c in fields[key].items()} for key in ("operator", "error")
        )
        at, grid = [number(z) for z in fields["at"]], fields["grid"]
        grid = grid and (int(grid[0]), tuple(map(int, grid[1])))
        single = FormulaRecord(int(fields["order"]), at, operator, error, grid)
        if {len(b) for b in (*operator, *error)} != {len(at)}:
            raise ValueError("the numbers of variables differ")
    name = fields.get("name", language.name_for(None))
    sound = all(0 < c.order < _MAX_ORDERS and 0 < c.accuracy < _MAX_ACCURACY for c in claims)
    if not sound or not is_identifier(name):
        raise ValueError("out of range")
    flags = bool(fields["whole"]), bool(fields.get("off_axis"))
    return Record(fields["format"], language, name, digits, *flags, claims, single)


def record_fields(python: str) -> Any:
    """The value of _RECORD in this source. Raises one of `UNREADABLE` if it has none."""
    return ast.literal_eval(assignments(ast.parse(python))["_RECORD"])


def assignments(tree: ast.Module) -> dict[str, Any]:
    return {
        target.id: node.value
        for node in tree.body
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value
        for target in (node.targets if isinstance(node, ast.Assign) else [node.target])
        if isinstance(target, ast.Name)
    }
