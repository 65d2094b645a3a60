"""`TrackedText`: a formula that is rewritten, while errors still point at what was typed."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from ...runtime.errors import FormulagenError
from ..parser import error_at

Replacement = str | Callable[[re.Match[str]], str]

# The names of several letters that a formula may hold. Any other run of letters is a product.
WORDS = (
    r"(?<![a-z])(?:where|with|and|for)(?![a-z])|sqrt|frac|binom|theta|overline|conj|bar|exp|log"
    r"|sin|cos|tan|[Pp]i|[Rr]eal|[Ii]mag|Re|Im|(?<![a-z])(?:re|im)"
)
SUBSCRIPT = r"_(?:\{[^{}]*\}|\([^()]*\)|[0-9]+|[^\W_])"


@dataclass(frozen=True)
class TrackedText:
    """Rewritten text, which knows where in the typed text each of its characters came from."""

    typed: str
    plain: str
    places: Sequence[int]

    @classmethod
    def of(cls, typed: str) -> "TrackedText":
        return cls(typed, typed, range(len(typed) + 1))

    def __getitem__(self, span: slice) -> "TrackedText":
        start, stop, _ = span.indices(len(self.plain))
        return TrackedText(self.typed, self.plain[start:stop], self.places[start : stop + 1])

    def replaced(self, pattern: str, replacement: Replacement) -> "TrackedText":
        return self.edited(
            (
                *match.span(),
                replacement(match) if callable(replacement) else match.expand(replacement),
            )
            for match in re.finditer(pattern, self.plain)
        )

    def edited(self, edits: Iterable[tuple[int, int, str]]) -> "TrackedText":
        """With each (start, end, new text) applied. They come in order, and do not overlap."""
        pieces: list[str] = []
        places: list[int] = []
        done = 0
        for start, end, new in edits:
            if new != self.plain[start:end]:
                pieces += [self.plain[done:start], new]
                places += [*self.places[done:start], *[self.places[start]] * len(new)]
                done = end
        return TrackedText(
            self.typed, "".join(pieces) + self.plain[done:], [*places, *self.places[done:]]
        )

    def error(self, place: int, problem: str) -> FormulagenError:
        """An error with a caret under what the user typed for character `place`."""
        return error_at(self.typed, self.places[place], problem)

    def refuse(self, pattern: str, problem: str) -> None:
        if found := re.search(pattern, self.plain):
            raise self.error(found.start(), problem)
