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
from ..numbers import fingerprint, vector
from ..operators import parse_operator
from ..options import whole_number
from ..parser import MAX_LENGTH
from ..points import one_point, symbols_in
from ..record import GENERAL_FORMAT, MAX_POWER, from_record, to_record
from ..stencil import Stencil
from ..terms import ErrorTerm, Term
from .claim import IMPLICIT, Claim, checked_offset, gathered, vanishes
from .decimals import Readings, made_exact
from .reports import unwrapped
from .typed import typed_claim, typed_number

Source = str | Mapping[str, Any]  # a typed formula, or a stencil's record

_MAX_BYTES = 5_000_000
_MAX_REPORTED = 3 * MAX_LENGTH  # characters of a report's formula and error, with their LaTeX
_WHOLE = ("format", "order", "accuracy", "power", "derivative", "variables")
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
    return text.lower().endswith((".json", ".txt", ".tex", ".md")) or os.path.exists(text)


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


def read(source: Source, readings: Readings = None, at: object = None) -> Claim:
    """`at` picks the wanted point of a typed compact scheme, as the title of a report does."""
    if isinstance(source, str):
        formula, accuracy, operator, titled = unwrapped(source)
        limit = MAX_LENGTH if formula == source else _MAX_REPORTED
        if len(formula) > limit:
            raise FormulagenError(
                f"The formula is longer than the limit, {limit:,} characters. Give stencil JSON."
            )
        at = titled or at
        claim = typed_claim(formula, readings, None if at is None else one_point("at", at))
        if operator is not None and claim.operator:
            claim = claim.rescaled_to(parse_operator(operator, claim.variables)) or claim
        if accuracy is not None:
            claim = replace(claim, accuracy=max(accuracy, claim.accuracy or 0))
    else:
        claim = _recorded(source, readings)
    if claim.accuracy is not None:
        whole_number("The claimed accuracy", claim.accuracy, 1, MAX_POWER)
    if claim.neighbours and vanishes(1 + sum(term.weight for term in claim.neighbours)):
        raise FormulagenError(
            "The weights of the left side add up to zero, so it does not approximate the "
            "derivative. Check their signs."
        )
    return replace(claim, readings=readings or {})


def _normalised(value: Any, field: str = "", depth: int = 0) -> Any:
    """A record as an editor may leave it, with "2" or 2.0 for 2 and "Im" for "imag", put right."""
    if isinstance(value, Mapping) and depth < 3:
        return {key: _normalised(item, key, depth + 1) for key, item in value.items()}
    if isinstance(value, list) and depth < 3:
        return [_normalised(item, "", depth + 1) for item in value]
    if field in _WHOLE and (digits := re.fullmatch(r"\s*([0-9]{1,9})(\.0*)?\s*", str(value))):
        return int(digits[1])
    if field == "part" and isinstance(value, str):
        return _PARTS.get(value.strip().lower(), value.strip().lower())
    return value


def _recorded(record: Mapping[str, Any], readings: Readings) -> Claim:
    """`from_record` checks the form. The numbers are then read again, to keep their decimals."""
    record = _normalised(record)
    claimed = record.get("error") or []
    stencil = from_record({**record, "exact": True, "error": claimed})

    def number(text: object, readings: Readings = readings) -> sp.Expr:
        return typed_number(text, readings, symbols_in(str(text)))

    def point(given: object) -> sp.Expr:
        entries = given if isinstance(given, list) else [given]
        return checked_offset(vector([made_exact(number(z), readings) for z in entries]))

    def term(given: Mapping[str, Any], part: Any) -> Term:
        return Term(point(given["offset"]), part, number(given["weight"]))

    at = (
        point(record["at"])
        if "at" in record and record.get("format") == GENERAL_FORMAT
        else stencil.at
    )
    left = [
        term(given, IMPLICIT)
        for given, _ in zip(record.get("implicit", []), stencil.implicit, strict=False)
    ]
    centre = [t for t in left if fingerprint(t.offset) == fingerprint(at)]
    if left and not (len(centre) == 1 and vanishes(centre[0].weight - 1)):
        raise FormulagenError("The stencil's implicit terms must have the weight 1 at its at.")
    error = tuple(
        ErrorTerm(
            whole_number("An error term's power", given["power"], 1, MAX_POWER),
            known.derivative
            if stencil.variables > 1
            else whole_number("An error term's derivative", known.derivative, 0, MAX_POWER),
            number(given["coefficient"], None),
        )
        for given, known in zip(claimed, stencil.error, strict=True)
    )
    sums = gathered((stencil.order, term(given, given["part"])) for given in record["terms"])
    neighbours = gathered((0, t._replace(part="real")) for t in left if t not in centre).get(0, ())
    neighbours = tuple(t._replace(part=IMPLICIT) for t in neighbours)
    return Claim(sums, at, stencil.operator, neighbours, record.get("accuracy"), error)
