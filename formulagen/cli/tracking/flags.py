"""The flags of `filter` and `fit`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..flags import ANY_METHOD


def _text(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help)


Model = Annotated[
    Path, Argument(help="Python that defines f, Q, x0, P0 and what is measured. It is run.")
]
Data = Annotated[
    Path, Argument(help="A table with a header, such as a CSV file, or - for standard input.")
]
Sensor = Annotated[
    list[str] | None, _text("NAME=FILE", "Read this sensor from a table of its own. Repeatable.")
]
Method = Annotated[str, _text("NAME", f"{ANY_METHOD}.")]
Time = Annotated[str | None, _text("COLUMN", "The column of times, or several, as in Date,Time.")]
Step = Annotated[float | None, _text("STEP", "The time between rows, in place of --time.")]
Smooth = Annotated[bool, Option("--smooth", help="Let each estimate rest on later rows too.")]
SmoothIterations = Annotated[
    int | None, _text("N", "Smooth up to N times, linearising about the last result.")
]
Forecast = Annotated[int | None, _text("N", "Predict N more rows after the last.")]
State = Annotated[Path | None, _text("FILE", "Go on from this saved state, in place of x0 and P0.")]
SaveState = Annotated[Path | None, _text("FILE", "Save the state after the last row, as JSON.")]
Innovations = Annotated[Path | None, _text("FILE", "Write a table of each sensor's innovations.")]
Plot = Annotated[Path | None, _text("FILE", "Draw states and innovations: .png, .svg or .pdf.")]
Compile = Annotated[
    bool | None,
    Option("--compile/--no-compile", help="Run in C, or in numpy.  [default: C if it pays]"),
]

Delimiter = Annotated[str | None, _text("MARK", "comma, semicolon, tab, space or a character.")]
Decimal = Annotated[str | None, _text("MARK", "The decimal mark: point or comma.")]
Encoding = Annotated[str | None, _text("NAME", "The table's encoding, such as cp1251.")]
DateFormat = Annotated[str | None, _text("FORM", "dmy, mdy, ymd, or a pattern such as %d/%m/%Y.")]
TimeUnit = Annotated[
    str | None, _text("UNIT", "Turn times into seconds from ns, us, ms, min, h or d.")
]
BlankRows = Annotated[str | None, _text("RULE", "What a blank row is: skip or missing.")]
Header = Annotated[str | None, _text("LIST", "Names for all columns, in place of the table's own.")]
SkipLines = Annotated[int, _text("N", "Pass over the first N lines of the table.")]
Missing = Annotated[
    list[str] | None, _text("MARK", "A word or number that marks a missing value. Repeatable.")
]
BadRows = Annotated[str | None, _text("RULE", "On a row that cannot be read: stop or skip.")]
