"""`formulagen plot`"""

from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..files import write_file
from ..runtime.errors import FormulagenError
from . import flags
from .formats import PICTURES

EXAMPLES = [
    'formulagen plot "exp(x)/sqrt(sin(x)^3+cos(x)^3)" --at -0.5 -o errors.png',
    'formulagen plot "log(x)" --at 2 --order 2 --theta 45,60 --depth 1 --predict -o errors.svg',
    'formulagen plot "sin(x)" --at 1 --formula "(f(x+h) - f(x))/h" --arc 4 -o errors.pdf',
    "formulagen plot --wavenumber --points=-1..1 --implicit=-1,1 --points=-2..2 -o waves.png",
    "formulagen plot --angles -o angles.png",
]


def command(
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="A .png, .svg or .pdf file.")
    ],
    function: Annotated[str | None, Argument(help="A function of x.")] = None,
    at: Annotated[
        str | None,
        Option(metavar="X", help="The point, or with --wavenumber the offset.  [default: 1, or 0]"),
    ] = None,
    order: Annotated[
        str | None, Option(metavar="LIST", help="A panel for each derivative.  [default: 1,2]")
    ] = None,
    theta: Annotated[
        list[str] | None, Option(metavar="LIST", help="A curve for pairs at each of these angles.")
    ] = None,
    arc: Annotated[
        list[str] | None, Option(metavar="LIST", help="A curve for an arc of each of these sizes.")
    ] = None,
    points: Annotated[
        list[str] | None, Option(metavar="LIST", help="A curve for these offsets. Repeatable.")
    ] = None,
    implicit: Annotated[
        list[str] | None,
        Option(metavar="LIST", help="Make the first --points compact. Repeat it for the next."),
    ] = None,
    formula: Annotated[
        list[str] | None,
        Option(metavar="TEXT", help="A curve for anything that audit reads. Repeatable."),
    ] = None,
    depth: flags.Depth = None,
    accuracy: flags.Accuracy = None,
    minimise: flags.Minimise = None,
    ratio: flags.Ratio = "2",
    predict: Annotated[
        bool, Option("--predict", help="Add the predicted truncation and round-off lines.")
    ] = False,
    angles: Annotated[
        bool, Option("--angles", help="Draw the size of each Taylor term against theta instead.")
    ] = False,
    wavenumber: Annotated[
        bool, Option("--wavenumber", help="Draw the modified wavenumber instead.")
    ] = False,
) -> None:
    """Draw error against step, the modified wavenumber, or Taylor terms against angle.

    Errors are measured in float64 against mpmath. With no formula chosen, it compares 45, 60 and
    90 degrees, an arc of four points, and the central difference; or, with --wavenumber, central
    differences and compact schemes.
    """
    format = output.suffix.lower().removeprefix(".")
    if format not in PICTURES:
        raise FormulagenError(f"Cannot draw {output}. Give a name that ends in .png, .svg or .pdf.")
    choices = _choices(theta, arc, points or [], implicit or [])
    if angles + wavenumber + (function is not None) != 1 or (angles and (choices or formula)):
        raise FormulagenError(
            'Give either a function such as "exp(x)", or --wavenumber, or --angles alone.'
        )

    from ..report import comparing, plots

    shared = {"depth": depth, "accuracy": accuracy, "minimise": minimise, "ratio": ratio}
    if function is not None:
        curves = comparing.curves(choices, formula or [], order, comparing.USUAL_ERRORS, **shared)
        figure = comparing.errors(function, "1" if at is None else at, curves, predict)
    elif wavenumber:
        usual = comparing.USUAL_WAVENUMBERS
        curves = comparing.curves(choices, formula or [], order, usual, at=at, **shared)
        figure = comparing.wavenumbers(curves)
    else:
        figure = comparing.angles(order, depth, ratio)
    write_file(output, plots.image(figure, format))
    print(f"Wrote {output}")


def _choices(
    theta: list[str] | None, arc: list[str] | None, points: list[str], implicit: list[str]
) -> list[dict[str, Any]]:
    """The keywords of derive for each curve."""
    if len(implicit) > len(points):
        raise FormulagenError("Each --implicit belongs to one --points. Give as many of those.")
    return [
        *({"theta": angle} for angle in flags.items(theta)),
        *({"arc": int(size) if size.isdecimal() else size} for size in flags.items(arc)),
        *({"points": right, "implicit": left} for right, left in zip_longest(points, implicit)),
    ]
