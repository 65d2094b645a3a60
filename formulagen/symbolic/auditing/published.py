"""The catalogue of formulas from the literature. It holds what was printed, and no verdicts."""

import tomllib
from dataclasses import dataclass
from importlib.resources import files
from typing import NamedTuple

from ...runtime.progress import progress
from ..reported import Reported
from .audit import Verdict, audit


class Entry(NamedTuple):
    source: str  # a key of Errata.citations
    where: str  # the equation or table
    formula: str
    verdict: Verdict


@dataclass(frozen=True)
class Errata(Reported):
    report_module = "errata"

    citations: dict[str, str]
    entries: tuple[Entry, ...]


def audit_published() -> Errata:
    sources = tomllib.loads((files(__package__) / "published.toml").read_text(encoding="utf-8"))
    printed = [(name, entry) for name, source in sources.items() for entry in source["formulas"]]
    entries = (
        Entry(name, entry.pop("where"), entry["formula"], audit(**entry))
        for name, entry in progress(printed, "Auditing")
    )
    return Errata({name: source["citation"] for name, source in sources.items()}, tuple(entries))
