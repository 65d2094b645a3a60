"""How results show themselves: to `print`, in a notebook, and in every output format."""

from importlib import import_module
from typing import Any, ClassVar


class Reported:
    # The module of `report` that has `document(result, steps)` and `record(result, steps)`.
    report_module: ClassVar[str]

    def report(self, format: str = "text", *, steps: bool = False) -> str:
        """As the command line writes it: text, json, latex, markdown, html or equation.

        steps: include the derivation, where there is one. HTML always does.
        """
        return str(_formats().report(self, format, steps=steps))

    def __str__(self) -> str:
        return self.report().rstrip("\n")

    def _repr_markdown_(self) -> str:
        return self.report("markdown")

    def _repr_html_(self) -> str:
        return str(_formats().notebook_html(self))


def _formats() -> Any:
    """Reports are built on the engine, which reaches them only here, when a user asks for one."""
    return import_module("..report.formats", __package__)
