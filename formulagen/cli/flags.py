"""Flags that several commands share."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

from typer import Option

from ..files import write_file

METHODS = ("ekf", "sokf", "dd2", "cdd2", "ukf", "ckf", "xhf", "uhf")
ANY_METHOD = f"{', '.join(METHODS[:-1])} or {METHODS[-1]}"

Theta = Annotated[
    str | None,
    Option(metavar="ANGLE", help="Pairs at this angle: degrees, radians with pi, or 'any'."),
]
Points = Annotated[
    str | None,
    Option(
        metavar="LIST", help="Real or complex offsets: 0,1,i or -2..2 or (1,0),(0,1) or -a,0,b."
    ),
]
Grid = Annotated[str | None, Option(metavar="LIST", help="These offsets on each axis.")]
Arc = Annotated[int | None, Option(metavar="K", help="K points on the upper half circle.")]
Order = Annotated[int | None, Option(metavar="D", help="Which derivative.  [default: 1]")]
Operator = Annotated[
    str | None, Option(metavar="TEXT", help="A sum of partials in x, y, z, w: xy, or xx+yy.")
]
At = Annotated[
    str | None, Option(metavar="OFFSET", help="Where the derivative is wanted.  [default: 0]")
]
Implicit = Annotated[
    str | None, Option(metavar="LIST", help="Offsets on the left side of a compact scheme.")
]
Minimise = Annotated[
    str | None,
    Option(
        "--minimise",
        "--minimize",
        metavar="noise",
        help="Take the least sum of squared weights that reaches --accuracy.",
    ),
]
Depth = Annotated[
    int | None, Option(metavar="N", help="Levels of Richardson extrapolation.  [default: 0]")
]
Accuracy = Annotated[
    int | None, Option(metavar="P", help="Take the least depth with an error of O(h^P).")
]
Ratio = Annotated[str, Option(metavar="Q", help="Each level divides the step by this fraction.")]
Part = Annotated[
    str, Option(metavar="NAME", help="What is used of f: auto, imag, real, both or complex.")
]
Output = Annotated[
    Path | None,
    Option("--output", "-o", metavar="FILE", help="Write here instead of to standard output."),
]


def items(flags: Sequence[str] | None) -> list[str]:
    """Of a flag that may be repeated, or list its items with commas."""
    return [item.strip() for flag in flags or [] for item in flag.split(",") if item.strip()]


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show warnings without the place in Python that raised them."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda text, *_, **__: print(f"Warning: {text}", file=sys.stderr)
        yield


def deliver(text: str, output: Path | None) -> None:
    """Send a command's result where its -o flag says."""
    if output is None:
        sys.stdout.write(text)
    else:
        write_file(output, text)
