"""The flags of the commands that write a report or a picture."""

from pathlib import Path
from typing import Annotated

from typer import Option

Format = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="text, json, latex, markdown, html, or equation for the formula alone in LaTeX."
        "  [default: as -o's ending says, or text]",
    ),
]

PICTURES = ("png", "svg", "pdf")
_ENDINGS = {".json": "json", ".tex": "latex", ".md": "markdown", ".html": "html", ".htm": "html"}


def chosen_format(format: str | None, output: Path | None) -> str:
    from ..report.formats import checked_format

    if format is None:
        return _ENDINGS.get(output.suffix.lower(), "text") if output else "text"
    return checked_format(_ENDINGS.get(f".{format.lower()}", format.lower()))
