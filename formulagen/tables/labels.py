"""Rows that name their own values, as a serial port prints them: `Load: 1.5 kg, Speed: 10`.

What is left of a line without its values is its pattern. The commonest pattern gives the names,
and a line with another one is no row of the table, even if only a unit differs.
"""

import re
from collections import Counter
from collections.abc import Sequence

from .cells import UNITS, is_value

MONITOR_TIME = re.compile(r"^(\d\d:\d\d:\d\d\.\d{3}) -> ")  # as Arduino's serial monitor adds it
_VALUE = re.compile(
    r"""(?!(?:(?<=\b\d)|(?<=\b\d\d)|(?<=\dT\d\d)):\d\d)  # not within a time of day
    [:=]\ *(?:
        "([^"]*)"
        | ( (?:\d+[-/.]\d+[-/.]\d+[T\ ])?\d+:\d\d[^\s,;|}]* | \d+[-/.]\d+[-/.]\d+  # a time
          | [-+−]?[.]?\d+(?:[.,]\d+)*(?:[eE][-+]?\d+)?
          | [^\s,;|:={}]++(?!\ *[:=]) )  # a word such as nan, but not the next name
        | (?=[,;]|$)
    )""",
    re.VERBOSE,
)
_LEADING_TIME = re.compile(  # such as `[10:01:02]`, or `I (1234)` from an ESP32, before a label
    r"^(?:[A-Z] (?=\())?[\[(]? *((?:\d+[-/.]\d+[-/.]\d+[T ])?\d[\d:.]*(?<!:)Z?)[\])]?"
    r"(?: ->|[,;:])?\s+(?=[^\W\d][^:=]*[:=])"
)
_BEFORE_NAME = re.compile(rf"^.*(?:[,;|:{{>\t]|\S  )|^(?:\S+ | {UNITS} )(?=.*\w)")


def split(line: str) -> tuple[list[str], list[str]]:
    """The texts around the values, and the values."""
    parts = _VALUE.split(_LEADING_TIME.sub(r'time: "\1", ', line.strip()))
    return parts[::3], [a or b or "" for a, b in zip(parts[1::3], parts[2::3], strict=True)]


def pattern(texts: Sequence[str]) -> tuple[str, ...]:
    return tuple("".join(text.split()) for text in texts)


def usual_texts(head: Sequence[str]) -> list[str] | None:
    """Those of the commonest pattern, unless it is rarer than rows of so many bare numbers."""
    labelled, bare = [], Counter[int]()
    for line in head:
        texts, values = split(line)
        if any(map(is_value, values)) and re.search(r"[^\W\d]", texts[0]):
            labelled.append(texts)
        elif numbers := len(re.findall(r"(?<![\w.])[.]?\d", line)):
            bare[numbers] += 1
    counts = Counter(map(pattern, labelled))
    alone = len(head) == 1  # among other lines, a single one is a setting
    if max(counts.values(), default=0) <= max(bare.values(), default=int(not alone)):
        return None
    return max(labelled, key=lambda texts: (counts[pattern(texts)], len(texts)))


def names(texts: Sequence[str]) -> list[str]:
    """The text before each value, less the unit of the value before and the delimiter."""
    padded = [f", {texts[0]}", *texts[1:-1]]
    return [_BEFORE_NAME.sub("", text.rstrip(), 1).strip(" \"'") for text in padded]
