"""The flags that settle what a table leaves open."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from decimal import Decimal

from ..runtime.errors import FormulagenError

SECONDS_IN = {
    "ns": Decimal("1e-9"),
    "us": Decimal("1e-6"),
    "ms": Decimal("1e-3"),
    "s": Decimal(1),
    "min": Decimal(60),
    "h": Decimal(3600),
    "d": Decimal(86400),
}
DATE_ORDERS = ("dmy", "mdy", "ymd")
_MARKS = {"comma": ",", "point": ".", "semicolon": ";", "space": " ", "tab": "\t", "\\t": "\t"}


@dataclass(frozen=True)
class TableOptions:
    """A field for each flag, holding what the user typed. None leaves it to the table."""

    delimiter: str | None = None  # comma, semicolon, tab, space, or the character itself
    decimal: str | None = None  # point or comma
    encoding: str | None = None  # any that Python knows
    date_format: str | None = None  # dmy, mdy, ymd, or a strptime pattern
    time_unit: str | None = None  # of times that are numbers: a key of SECONDS_IN
    blank_rows: str | None = None  # skip or missing
    header: str | None = None  # the names of all columns, with commas between
    skip_lines: int = 0  # at the start of the file
    missing: Sequence[str] = ()  # words and numbers that mark a missing value
    bad_rows: str | None = None  # stop or skip

    def __post_init__(self) -> None:
        for field in ("delimiter", "decimal"):
            typed = getattr(self, field)
            object.__setattr__(self, field, typed and _MARKS.get(typed.lower(), typed))

        object.__setattr__(self, "missing", tuple(mark.strip() for mark in self.missing))

        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise _refusal(
                "delimiter", self.delimiter, "comma, semicolon, tab, space or one character"
            )
        if self.decimal not in (None, ".", ","):
            raise _refusal("decimal", self.decimal, "point or comma")
        if self.date_format not in (None, *DATE_ORDERS) and "%" not in str(self.date_format):
            raise _refusal(
                "date-format", self.date_format, "dmy, mdy, ymd or a pattern such as %d/%m/%Y"
            )
        _check_choice("time-unit", self.time_unit, SECONDS_IN)
        _check_choice("blank-rows", self.blank_rows, ("skip", "missing"))
        _check_choice("bad-rows", self.bad_rows, ("stop", "skip"))
        if self.skip_lines < 0:
            raise _refusal("skip-lines", str(self.skip_lines), "a number of lines")
        if self.encoding is not None:
            try:
                b"text".decode(self.encoding, "replace")
            except (LookupError, ValueError):
                raise _refusal(
                    "encoding", self.encoding, "a name such as utf-8, utf-16 or cp1252"
                ) from None


def _check_choice(flag: str, typed: str | None, choices: Collection[str]) -> None:
    if typed is not None and typed not in choices:
        raise _refusal(flag, typed, "one of " + ", ".join(choices))


def _refusal(flag: str, typed: str | None, allowed: str) -> FormulagenError:
    return FormulagenError(f"--{flag} cannot be {typed!r}. Give {allowed}.")
