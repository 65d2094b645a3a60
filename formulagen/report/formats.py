"""Every result in every format."""

import json
from importlib import import_module
from typing import Any

from ..runtime.errors import FormulagenError
from ..symbolic.reported import Reported
from .text import as_text

FORMATS = ("text", "json", "latex", "markdown", "html", "equation")


def checked_format(format: str) -> str:
    if format not in FORMATS:
        raise FormulagenError(f"format must be one of {', '.join(FORMATS)}, not {format!r}.")
    return format


def report(result: Reported, format: str = "text", *, steps: bool = False) -> str:
    if checked_format(format) == "json":
        return json.dumps(_module(result).record(result, steps), indent=2) + "\n"
    document = _module(result).document(result, steps or format == "html")
    if format == "text":
        return as_text(document)
    from .markup import as_equation, as_html, as_latex, as_markdown  # jinja2 is not loaded for text

    writers = {"latex": as_latex, "markdown": as_markdown, "html": as_html, "equation": as_equation}
    return writers[format](document)


def notebook_html(result: Reported) -> str:
    from .markup import as_html_fragment

    return as_html_fragment(_module(result).document(result, False))


def _module(result: Reported) -> Any:
    return import_module(f".{result.report_module}", __package__)
