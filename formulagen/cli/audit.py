"""`formulagen audit`"""

import sys
from typing import Annotated

from typer import Argument, Exit, Option

from ..runtime.errors import FormulagenError
from . import flags
from .formats import Format, chosen_format

EXAMPLES = [
    'formulagen audit "Im(f(x+I*h))/h" --order 1 --accuracy 2',
    "formulagen audit \"f''(x) = (f(x+h) - f(x) + f(x-h)) / h^2\"",
    'formulagen audit "Im[f(x+wh) - f(x-wh)]/(√3 h), w = exp(i*pi/3)" --constant 1/120',
    'formulagen audit "(u_{i+1,j} + u_{i-1,j} + u_{i,j+1} + u_{i,j-1} - 4u_{i,j})/h^2"',
    "formulagen audit stencil.json --format html -o audit.html",
    "formulagen audit --published",
]


def command(
    formula: Annotated[
        str | None,
        Argument(help="As in a paper; or a file with that or stencil JSON; or - to read it in."),
    ] = None,
    order: Annotated[
        int | None,
        Option(metavar="D", help="The derivative that it should give.  [default: as it appears]"),
    ] = None,
    operator: flags.Operator = None,
    at: flags.At = None,
    accuracy: Annotated[
        int | None, Option(metavar="P", help="The claim that its error is O(h^P).")
    ] = None,
    constant: Annotated[
        str | None, Option(metavar="C", help="The claimed leading error constant, of either sign.")
    ] = None,
    published: Annotated[
        bool, Option("--published", help="Audit the catalogue of published formulas instead.")
    ] = False,
    steps: Annotated[bool, Option("--steps", help="Show the check in full.")] = False,
    format: Format = None,
    output: flags.Output = None,
) -> None:
    """Check a formula exactly, and name its faults.

    Exits with 1 if the formula, or what is claimed of it, is wrong.
    """
    from ..symbolic.auditing.audit import audit
    from ..symbolic.auditing.published import audit_published

    format = chosen_format(format, output)
    if published:
        if any(given is not None for given in (formula, order, operator, at, accuracy, constant)):
            raise FormulagenError("--published takes no formula, and no claims about one.")
        flags.deliver(audit_published().report(format, steps=steps), output)
        return
    if formula is None:
        raise FormulagenError('Give a formula such as "Im(f(x+I*h))/h", a file, or --published.')
    given = sys.stdin.buffer.read() if formula == "-" else formula
    verdict = audit(given, order, operator=operator, at=at, accuracy=accuracy, constant=constant)
    flags.deliver(verdict.report(format, steps=steps), output)
    if not verdict.passed:
        raise Exit(1)
