"""`formulagen derive`"""

from typing import Annotated

from typer import Option

from . import flags
from .formats import Format, chosen_format

EXAMPLES = [
    "formulagen derive --theta 60 --order 2",
    "formulagen derive --theta 45 --order 2 --depth 1 --ratio 3/2 --steps",
    "formulagen derive --theta 60 --accuracy 10",
    "formulagen derive --theta any --order 2",
    'formulagen derive --points "0,1,2,3" --order 2',
    'formulagen derive --points "1+i,-1-i,i/2" --order 2 --part both',
    "formulagen derive --theta 60 --depth 1 --operator xy",
    'formulagen derive --grid=-1..1 --operator "xx+yy"',
    "formulagen derive --points=-1..2 --at 1/2 --order 0",
    "formulagen derive --points=-1,0,1 --implicit=-1,1",
    "formulagen derive --points=-a,0,b",
    "formulagen derive --points=-3..3 --accuracy 4 --minimise noise",
    "formulagen derive --arc 8 --order 2 --format json -o arc8.json",
    "formulagen derive --theta 60 --order 2 --depth 1 -o report.html",
]


def command(
    theta: flags.Theta = None,
    points: flags.Points = None,
    arc: flags.Arc = None,
    grid: flags.Grid = None,
    order: flags.Order = None,
    operator: flags.Operator = None,
    at: flags.At = None,
    implicit: flags.Implicit = None,
    depth: flags.Depth = None,
    accuracy: flags.Accuracy = None,
    minimise: flags.Minimise = None,
    ratio: flags.Ratio = "2",
    part: flags.Part = "auto",
    steps: Annotated[bool, Option("--steps", help="Show the derivation.")] = False,
    format: Format = None,
    output: flags.Output = None,
) -> None:
    """Derive a formula exactly, with its error, cost and best step.

    Choose the points with one of --theta, --points, --arc and --grid.
    """
    from ..symbolic.derive import derive

    format = chosen_format(format, output)
    stencil = derive(
        theta=theta,
        points=points,
        arc=arc,
        grid=grid,
        order=order,
        operator=operator,
        at=at,
        implicit=implicit,
        depth=depth,
        accuracy=accuracy,
        minimise=minimise,
        ratio=ratio,
        part=part,
    )
    flags.deliver(stencil.report(format, steps=steps), output)
