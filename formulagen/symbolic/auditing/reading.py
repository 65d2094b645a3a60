"""From what a user gives, a typed formula, stencil JSON or a file of either, to a `Claim`."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import sympy as sp

from ...runtime.errors import FormulagenError
from ..options import MAX_ORDER, whole_number
from ..record import from_record, to_record
from ..stencil import ErrorTerm, Stencil, Term
from .claim import MAX_CLAIMED_POWER, Claim, checked_offset, gathered
from .decimals import Readings, settled
from .typed import typed_claim, typed_number

Source = str | Mapping[str, Any]  # a typed formula, or a stencil's record

_MAX_BYTES = 5_000_000
_WHOLE = ("format", "order", "accuracy", "power", "derivative")
_PARTS = {"im": "imag", "imaginary": "imag", "re": "real"}


def source_of(given: object) -> Source:
    if isinstance(given, Stencil):
        return to_record(given)
    if isinstance(given, Mapping):
        return dict(given)
    if isinstance(given, bytes):
        return _decoded(_text(given), "The stencil")
    if isinstance(given, os.PathLike) or (isinstance(given, str) and _names_file(given)):
        return _decoded(_text(_contents(Path(given))), str(given))
    if isinstance(given, str | sp.Expr):
        return _decoded(str(given), "The stencil")
    raise FormulagenError(
        f"Give a formula as a string, a Stencil or a file's path, not {type(given).__name__}."
    )


def _names_file(text: str) -> bool:
    return text.lower().endswith((".json", ".txt", ".tex")) or os.path.exists(text)


def _contents(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise FormulagenError(f"Cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if len(data) > _MAX_BYTES:
        raise FormulagenError(f"{path} is too large for a stencil; the limit is 5 MB.")
    return data


def _text(data: bytes) -> str:
    try:
        return data.decode(json.detect_encoding(data))  # PowerShell's > writes UTF-16
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _decoded(text: str, name: str) -> Source:
    text = re.sub(r"(?s)^\s*```\w*\s(.*)```\s*$", r"\1", text)  # pasted with its Markdown fence
    if not name.lower().endswith(".json") and not re.match(r'[\s\[]*\{\s*"', text):
        return text
    try:  # a decimal stays text, for its digits tell its precision
        record = json.loads(text, parse_float=str, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise FormulagenError(f"{name} is not valid JSON: {error}.") from None
    if not isinstance(record, dict):
        raise FormulagenError(f"{name} is not a stencil. Write one with derive --format json.")
    return record


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for key, value in pairs:
        if key in record and record[key] != value:
            raise ValueError(f"the field {key!r} is given twice; keep one")
        record[key] = value
    return record


def read(source: Source, readings: Readings = None) -> Claim:
    if isinstance(source, str):
        claim = typed_claim(source, readings)
    else:
        claim = _recorded(source, readings)
    if claim.order is not None:
        whole_number("The order of the derivative", claim.order, 1, MAX_ORDER)
    if claim.accuracy is not None:
        whole_number("The claimed accuracy", claim.accuracy, 1, MAX_CLAIMED_POWER)
    return replace(claim, readings=readings or {})


def _tidied(value: Any, field: str = "", depth: int = 0) -> Any:
    """A record as an editor may leave it, with "2" or 2.0 for 2 and "Im" for "imag", put right."""
    if isinstance(value, Mapping) and depth < 3:
        return {key: _tidied(item, key, depth + 1) for key, item in value.items()}
    if isinstance(value, list) and depth < 3:
        return [_tidied(item, "", depth + 1) for item in value]
    if field in _WHOLE and (digits := re.fullmatch(r"\s*([0-9]{1,9})(\.0*)?\s*", str(value))):
        return int(digits[1])
    if field == "part" and isinstance(value, str):
        return _PARTS.get(value.strip().lower(), value.strip().lower())
    return value


def _recorded(record: Mapping[str, Any], readings: Readings) -> Claim:
    """`from_record` checks the form. The numbers are then read again, to keep their decimals."""
    record = _tidied(record)
    claimed = record.get("error") or []
    stencil = from_record({**record, "exact": True, "error": claimed})
    terms = (
        Term(
            checked_offset(settled(typed_number(given["offset"], readings), readings)),
            term.part,
            typed_number(given["weight"], readings),
        )
        for term, given in zip(stencil.terms, record["terms"], strict=True)
    )
    error = tuple(
        ErrorTerm(
            whole_number("An error term's power", given["power"], 1, MAX_CLAIMED_POWER),
            whole_number("An error term's derivative", given["derivative"], 0, MAX_CLAIMED_POWER),
            typed_number(given["coefficient"]),
        )
        for given in claimed
    )
    sums = gathered((stencil.order, term) for term in terms)
    return Claim(sums, stencil.order, record.get("accuracy"), error)
