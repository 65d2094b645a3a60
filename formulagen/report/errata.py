"""The report on the catalogue of published formulas."""

from typing import Any

from ..symbolic.auditing.published import Entry, Errata
from ..symbolic.record import FORMAT
from . import verdict
from .document import Block, Document, Heading, Paragraph, Prose, Tabular, say
from .notation import big_o, derivative


def document(errata: Errata, with_steps: bool) -> Document:
    blocks: list[Block] = []
    for source, citation in errata.citations.items():
        entries = [entry for entry in errata.entries if entry.source == source]
        header: list[Prose] = [["Where"], ["For"], ["Accuracy"], ["Verdict"]]
        table = Tabular(header, [*map(_row, entries)])
        blocks += [Heading(f"{source}: {_tally(entries)}"), Paragraph([citation]), table]
    for entry in errata.entries:
        if with_steps and not entry.verdict.passed:
            own = verdict.findings(entry.verdict)
            blocks += [Heading(f"{entry.source}, {entry.where}"), *own]
    return Document("Published formulas", blocks)


def _tally(entries: list[Entry]) -> str:
    wrong = sum(not entry.verdict.passed for entry in entries)
    return f"{wrong} of {len(entries)} formulas are not right as printed"


def _row(entry: Entry) -> list[Prose]:
    found = entry.verdict
    faults = [say("; {}", verdict.describe_fault(fault, found)) for fault in found.faults]
    return [
        [entry.where],
        [derivative(found.order, "")],
        [big_o(found.accuracy) if found.accuracy else "none"],
        [span for fault in faults for span in fault][1:] or ["right as printed"],
    ]


def record(errata: Errata, with_steps: bool) -> dict[str, Any]:
    formulas = [
        {
            "source": entry.source,
            "where": entry.where,
            "formula": entry.formula,
            "as_printed": entry.verdict.passed,
            **verdict.record(entry.verdict),
        }
        for entry in errata.entries
    ]
    return {"format": FORMAT, "citations": errata.citations, "formulas": formulas}
