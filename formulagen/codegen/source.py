"""What every emitted file of formulas has: a header, constants, and a record for `verify`."""

import re
import shlex
import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from ..render import render
from ..report.derivation import describe_points, summary_lines
from ..symbolic.stencil import Stencil
from .languages import PYTHON, Language
from .printers import DIGITS, Printer

FORMAT = 2  # of the record, and of the code as `verify` reads it
WIDTH = 88


def render_source(
    language: Language,
    stem: str,
    stencil: Stencil,
    printer: Printer,
    record: Mapping[str, Any],
    **values: object,
) -> str:
    """Render one of the language's templates. `record` has what is claimed of the formulas."""
    recipe, code = stencil.recipe, printer.code
    assert recipe is not None
    is_python = language is PYTHON
    flags = [] if is_python else ["--target", language.target]
    identity = {"digits": DIGITS} if is_python else {"name": printer.name}
    fields = {"format": FORMAT, "target": language.target, **identity}
    fields |= {"whole": code.whole, "off_axis": code.off_axis, **record}

    def commented(text: str) -> str:
        return "\n".join(f"{language.comment} {line}".rstrip() for line in text.splitlines())

    source = render(
        language.template(stem),
        name=printer.name,
        code=code,
        points=describe_points(recipe),
        command=shlex.join(["formulagen", "emit", *recipe.flags(), *flags]),
        constants=printer.definitions(code.numbers),
        record=packed(_entries(fields), WIDTH - 4),
        commented=commented,
        packed=packed,
        **values,
    )
    if is_python and max(map(len, source.splitlines())) > WIDTH:
        return source.replace("\n", "\n# ruff: noqa: E501, RUF100\n", 1)
    return source


def packed(items: Iterable[str], width: int) -> list[str]:
    """Lines that each hold as many whole items as fit, with spaces between."""
    lines: list[str] = []
    for item in items:
        if lines and len(lines[-1]) + len(item) < width:
            lines[-1] += f" {item}"
        else:
            lines.append(item)
    return lines


def described(stencil: Stencil) -> list[str]:
    """The formula and its error, as the report has them."""
    return [piece for line in summary_lines(stencil, WIDTH - 8) for piece in wrapped(line)]


def wrapped(line: str) -> list[str]:
    """Broken between the terms of a sum, where they fit."""
    terms = re.split(r"(?<=\S) (?=[-+] )", line) if len(line) > WIDTH - 4 else [line]
    first, *rest = packed(terms, WIDTH - 11)
    return [
        piece
        for text in (first, *(" " * 7 + text for text in rest))
        for piece in textwrap.wrap(
            text, WIDTH - 4, subsequent_indent=" " * 7, break_on_hyphens=False
        )
    ]


def _entries(fields: Mapping[Any, Any]) -> list[str]:
    """A dict's entries as Python, in pieces between which a line may break."""
    pieces = []
    for key, value in fields.items():
        if isinstance(value, dict):
            first, *rest = _entries(value)
            inner = [f"{key!r}: {{{first}", *rest]
            pieces += [*inner[:-1], inner[-1].removesuffix(",") + "},"]
        else:
            pieces.append(f"{key!r}: {value!r},")
    return [piece.replace("'", '"') for piece in pieces]
