"""Every result in every format."""

import json
from importlib import import_module
from typing import Any

from ..runtime.errors import FormulagenError
from .text import as_text

FORMATS = ("text", "json", "latex", "markdown", "html", "equation")

# A result's class -> the module with its `document(result, steps)` and `record(result, steps)`.
_MODULES = {"Stencil": "derivation", "Verdict": "verdict", "Errata": "errata", "Ranking": "ranking"}


def checked_format(format: str) -> str:
    if format not in FORMATS:
        raise FormulagenError(f"format must be one of {', '.join(FORMATS)}, not {format!r}.")
    return format


def report(result: object, format: str = "text", *, steps: bool = False) -> str:
    if checked_format(format) == "json":
        return json.dumps(_module(result).record(result, steps), indent=2) + "\n"
    document = _module(result).document(result, steps or format == "html")
    if format == "text":
        return as_text(document)
    from .markup import as_equation, as_html, as_latex, as_markdown  # jinja2 is not loaded for text

    writers = {"latex": as_latex, "markdown": as_markdown, "html": as_html, "equation": as_equation}
    return writers[format](document)


def notebook_html(result: object) -> str:
    from .markup import as_html_fragment

    return as_html_fragment(_module(result).document(result, False))


def _module(result: object) -> Any:
    return import_module(f".{_MODULES[type(result).__name__]}", __package__)
