"""From a file's bytes to its lines."""

import codecs
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO

from ..runtime.errors import FormulagenError

HEAD_LINES = 1000  # the header is looked for in this many
BLOCK = 1 << 20  # bytes or characters read at a time
_SAMPLE = 4096  # bytes from which the encoding is guessed
_UTF16_ZEROS = 0.25  # the least share of zero bytes in UTF-16, where ASCII text has one half

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{page}" for page in (1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]


def encodings(file: IO[bytes]) -> Iterator[str]:
    """The encodings that the file may have, likeliest first.

    A few letters among many digits are too little for a detector to be sure of, so the caller
    takes the first encoding under which the header holds the names it wants.
    """
    file.seek(0)
    start = file.read(_SAMPLE)
    if marked := [name for mark, name in _BYTE_ORDER_MARKS.items() if start.startswith(mark)]:
        yield marked[0]
    elif start.count(0) > _UTF16_ZEROS * len(start):
        yield "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        yield "utf-8"
    elif _is_utf8(file):
        yield "utf-8"
    else:
        yield "cp1252"
        from charset_normalizer import from_bytes

        yield from (match.encoding for match in from_bytes(start))
        yield from ("utf-8", *_CODE_PAGES, "mac-roman", "cp850")


def _is_utf8(file: IO[bytes]) -> bool:
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while block := file.read(BLOCK):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


@contextmanager
def decoded(file: IO[bytes], encoding: str) -> Iterator[io.TextIOWrapper]:
    """The text from its start. A stray byte matters only in a cell that is read."""
    file.seek(0)
    if codecs.lookup(encoding).name == "utf-8":
        encoding = "utf-8-sig"
    text = io.TextIOWrapper(file, encoding, errors="replace")
    try:
        yield text
    except UnicodeError:
        raise FormulagenError(f"The table is not {encoding} text. Check --encoding.") from None
    finally:
        text.detach()


def head(file: IO[bytes], encoding: str, skip: int) -> list[str]:
    """The first lines, from which the layout is told. Those to skip are empty, but still count."""
    with decoded(file, encoding) as text:
        skipped = ["" for _ in islice(text, min(skip, sys.maxsize))]
        return skipped + text.readlines(BLOCK)[: HEAD_LINES + 100]
