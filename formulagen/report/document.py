"""The blocks that reports are made of, and that every format knows how to lay out."""

from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BREAK = "\n"  # within mathematics: a space at which a long line may be broken


class Math(NamedTuple):
    """Mathematics in two spellings. The plain one can be typed back in."""

    plain: str
    latex: str


class Verbatim(NamedTuple):
    """A command, or what a user typed. It is shown literally, in a sentence or as a block."""

    text: str


Span = str | Math | Verbatim
Prose = list[Span]


def say(sentence: str, *values: Span | Prose | int) -> Prose:
    """`sentence` with each {} filled by a value."""
    spans: Prose = []
    for words, value in zip_longest(sentence.split("{}"), values, fillvalue=""):
        assert isinstance(words, str)
        spans += [words, *(value if isinstance(value, list) else [_span(value)])]
    return [span for span in spans if span]


def _span(value: Span | int) -> Span:
    return str(value) if isinstance(value, int) else value


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


class Heading(NamedTuple):
    text: str


class Paragraph(NamedTuple):
    prose: Prose


class Equation(NamedTuple):
    math: Math
    where: Math | None = None


class Facts(NamedTuple):
    rows: Sequence[tuple[str, Prose]]  # each with its label


class Tabular(NamedTuple):
    """The last column may be long, and is the one that wraps. A `matrix` is centred instead."""

    header: Sequence[Prose]
    rows: Sequence[Sequence[Prose]]
    matrix: bool = False


class Picture(NamedTuple):
    """It is drawn only for the format that can hold it, HTML."""

    caption: Prose
    draw: Callable[[], "Figure"]


Block = Heading | Paragraph | Equation | Verbatim | Facts | Tabular | Picture


class Document(NamedTuple):
    title: str
    blocks: Sequence[Block]
