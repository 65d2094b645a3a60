"""The ways in which a line may be divided into cells."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _csv import Reader

_SNIFFED = ",;\t|:~^!&"
_SNIFFED_LINES, _SNIFFED_WIDTH = 20, 200  # csv's sniffer is slow on long text
_DATE_AND_CLOCK = re.compile(r'(?<![\S"])\d+[-/.]\w+[-/.]\d+ \d+:\S+(?: [AP]M\b)?')
_WIDE_GAP = re.compile(r"[ \t]{2,}")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    tidy: Callable[[str], str] | None = None  # makes a line plain CSV
    quote: str = '"'

    def reader(self, lines: Iterable[str]) -> "Reader":
        tidied = map(self.tidy, lines) if self.tidy else lines
        return csv.reader(
            tidied, delimiter=self.delimiter, quotechar=self.quote, skipinitialspace=True
        )

    def first_row(self, lines: Iterable[str]) -> tuple[list[str], int]:
        """The first row's cells, and how many lines they take."""
        reader = self.reader(lines)
        try:
            return next(reader, []), reader.line_num
        except csv.Error:
            return [], 1


def _any_gap(line: str) -> str:
    return line.replace("\t", " ").strip(" \n") + "\n"


def _any_gap_but_in_times(line: str) -> str:
    return _DATE_AND_CLOCK.sub(r'"\g<0>"', _any_gap(line))


def _wide_gap(line: str) -> str:
    return _WIDE_GAP.sub("\t", line.strip(" \t\n")) + "\n"


_SPACED = [
    Dialect(" ", _any_gap),
    Dialect(" ", _any_gap_but_in_times),
    Dialect("\t", _wide_gap),
]


def dialects(head: Sequence[str], delimiter: str | None) -> list[Dialect]:
    """The dialects worth trying. Of two that suit a table equally, the earlier is right."""
    if delimiter == " ":
        return _SPACED
    if delimiter:
        return [Dialect(delimiter)]
    return [*map(Dialect, "\t;,|"), *_SPACED, *_sniffed(head)]


def _sniffed(head: Sequence[str]) -> list[Dialect]:
    """A rarer delimiter or quote. It comes last, since decimal commas mislead the sniffer."""
    sample = [
        line[:_SNIFFED_WIDTH] for line in head[-_SNIFFED_LINES:] if not line.startswith("sep=")
    ]
    try:
        found = csv.Sniffer().sniff("".join(sample), _SNIFFED)
    except csv.Error:
        return []
    return (
        [Dialect(found.delimiter, quote=found.quotechar or '"')]
        if found.delimiter in _SNIFFED
        else []
    )
