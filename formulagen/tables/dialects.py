"""The ways in which a line may be divided into cells."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from . import labels

if TYPE_CHECKING:
    from _csv import Reader

_SNIFFED = ",;\t|:~^!&"
_SNIFFED_LINES, _SNIFFED_WIDTH = 20, 200  # csv's sniffer is slow on long text
_LABELLED_WIDTH = 2000  # characters of a line in which labels are looked for
_DATE_AND_CLOCK = re.compile(r'(?<![\S"])\d+[-/.]\w+[-/.]\d+ \d+:\S+(?: [AP]M\b)?')
_WIDE_GAP = re.compile(r"[ \t]{2,}")


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    tidy: Callable[[str], str] | None = None  # makes a line plain CSV
    quote: str = '"'
    names: Sequence[str] = ()  # of the columns, if each row labels its values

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
    if delimiter:
        plain = _SPACED if delimiter == " " else [Dialect(delimiter)]
    else:
        plain = [*map(Dialect, "\t;,|"), *_SPACED, *_sniffed(head)]
    if any(map(labels.MONITOR_TIME.match, head)):
        plain = [dialect for dialect in plain if dialect.delimiter != ":"] or plain
        plain = [*map(_stamped, plain), *plain]
    return [*plain, *_labelled(head)]


def _stamped(dialect: Dialect) -> Dialect:
    """The dialect with a serial monitor's time in front of each line, as a column."""

    def tidy(line: str) -> str:
        line = labels.MONITOR_TIME.sub(lambda time: time[1] + dialect.delimiter, line)
        return dialect.tidy(line) if dialect.tidy else line

    return replace(dialect, tidy=tidy)


def _labelled(head: Sequence[str]) -> list[Dialect]:
    texts = labels.usual_texts([line[:_LABELLED_WIDTH] for line in head if line.strip()])
    if texts is None:
        return []
    return [Dialect("\t", partial(_values, labels.pattern(texts)), names=labels.names(texts))]


def _values(pattern: tuple[str, ...], line: str) -> str:
    """A line's values. With other labels it is left whole, and has a cell too many."""
    texts, values = labels.split(line)
    if labels.pattern(texts) != pattern:
        whole = " ".join(line.replace('"', " ").split())
        values = [whole] * (len(pattern) if whole else 0)
    return "\t".join(values) + "\n"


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
