"""`formulagen emit`"""

import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..files import is_standard_stream
from ..runtime.errors import FormulagenError
from . import flags

EXAMPLES = [
    "formulagen emit --theta 60 --depth 1 -o cs60.py",
    "formulagen emit --arc 6 -o arc6.py",
    'formulagen emit --points "0,1,2,3" -o forward.py',
    "formulagen emit --theta 60 --depth 1 --bare -o cs60.py",
    "formulagen emit --theta 60 --depth 1 --target fortran -o cs60.f90",
    'formulagen emit --grid=-1..1 --operator "xx+yy" --target c -o laplacian.h',
    "formulagen emit --filter sokf --theta 45 --depth 1 -o my_sokf",
    "formulagen emit --filter ekf --target c model.py --precision float32 -o firmware",
]


def command(
    model: Annotated[
        Path | None,
        Argument(metavar="[MODEL]", help="The model file, for --filter with --target c."),
    ] = None,
    filter: Annotated[
        str | None,
        Option(metavar="NAME", help=f"A filter: {flags.ANY_METHOD}."),
    ] = None,
    target: Annotated[
        str, Option(metavar="NAME", help="python, c, fortran or matlab. A filter: python or c.")
    ] = "python",
    bare: Annotated[
        bool, Option("--bare", help="The formulas alone, with no step search and no checks.")
    ] = False,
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
    precision: Annotated[
        str, Option(metavar="TYPE", help="float64 or float32, for a filter in C.")
    ] = "float64",
    output: flags.Output = None,
    force: Annotated[
        bool, Option("--force", help="Replace a file that formulagen did not generate.")
    ] = False,
) -> None:
    """Write verified code for a formula, or a package for a filter.

    A module has derivative, jacobian, gradient, hessian and expand, for every order that the
    points support. A formula with --operator, --at or --minimise is written by itself. The flags
    that choose the points are those of derive. With --filter they are optional, and -o names a
    folder.
    """
    from ..codegen.emit import checked_source, emit, filter_options
    from ..codegen.languages import language_of
    from ..symbolic.derive import derive

    options: dict[str, Any] = {"theta": theta, "points": points, "arc": arc, "grid": grid}
    options |= {"order": order, "operator": operator, "at": at, "implicit": implicit}
    options |= {"depth": depth, "accuracy": accuracy, "minimise": minimise}
    options |= {"ratio": ratio, "part": part}
    language = language_of(target)
    output = None if is_standard_stream(output) else output
    if model is not None and (filter is None or target != "c"):
        raise FormulagenError(
            f"Only --target c takes a model file, such as {model}, and it needs --filter NAME. "
            "To name the output, use -o."
        )
    if precision != "float64" and (filter is None or target != "c"):
        raise FormulagenError("--precision is for a filter in C: --filter NAME --target c MODEL.")
    if filter is not None:
        if bare or target not in ("python", "c"):
            flag = "--bare" if bare else f"--target {target}"
            raise FormulagenError(f"{flag} is for formulas. A filter is written in python or c.")
        _filter(filter, target, model, output, force, precision, filter_options(options))
        return
    if output is None:
        source, unverified = checked_source(derive(**options), language, None, bare)
        flags.deliver(source, None)
    else:
        _, unverified = emit(output, language, bare=bare, force=force, **options)
        print(f"Wrote {output}" if unverified else f"Verified and wrote {output}")
    if unverified:
        print(f"The code was not verified, because {unverified}.", file=sys.stderr)


def _filter(
    name: str,
    target: str,
    model: Path | None,
    output: Path | None,
    force: bool,
    precision: str,
    options: dict[str, Any],
) -> None:
    if target == "c":
        if model is None or output is None:
            raise FormulagenError("--target c needs --filter NAME, a model file and -o FOLDER.")
        from .embedded import emit_c

        with flags.plain_warnings():
            emit_c(model, output, filter=name, force=force, precision=precision, **options)
        return
    if output is None:
        raise FormulagenError("A filter is written as a package. Name its folder with -o.")
    from ..codegen.package import emit_package

    emit_package(output, name, options, force)
    print(f"Verified and wrote {output}")
