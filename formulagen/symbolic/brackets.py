"""Brackets in text that is not yet parsed."""

from collections.abc import Iterable
from itertools import pairwise


def top_level(text: str, start: int = 0) -> Iterable[tuple[int, str]]:
    """The characters from `start` on that no bracket encloses, up to one that closes too many."""
    depth = 0
    for place in range(start, len(text)):
        sign = text[place]
        if depth == 0 and sign not in "([{":
            yield place, sign
        depth += (sign in "([{") - (sign in ")]}")
        if depth < 0:
            return


def closing(text: str, opening: int) -> int:
    """Where the bracket at `opening` is closed; the end of the text if it is not."""
    return next((at for at, sign in top_level(text, opening + 1) if sign in ")]}"), len(text))


def split(text: str, separators: str) -> list[str]:
    """The pieces between those separators that no bracket encloses."""
    cuts = [-1, *(at for at, sign in top_level(text) if sign in separators), len(text)]
    return [text[start + 1 : end] for start, end in pairwise(cuts)]
