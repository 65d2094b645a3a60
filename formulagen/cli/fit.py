"""`formulagen fit`"""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from .tracking import flags

EXAMPLES = [
    "formulagen fit docs/examples/pendulum_model.py docs/examples/pendulum.csv --start g=9",
    "formulagen fit model.py data.csv --start g=9,r=1 --positive g,r -o out.csv --plot out.png",
]


def command(
    model: flags.Model,
    data: flags.Data,
    start: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Fit this parameter from here. Repeat, or use commas."),
    ] = None,
    positive: Annotated[
        list[str] | None, Option(metavar="NAME", help="Keep this parameter above 0, as a variance.")
    ] = None,
    sensor: flags.Sensor = None,
    method: flags.Method = "ekf",
    time: flags.Time = None,
    dt: flags.Step = None,
    smooth: flags.Smooth = False,
    smooth_iterations: flags.SmoothIterations = None,
    forecast: flags.Forecast = None,
    state: flags.State = None,
    save_state: flags.SaveState = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Write the fitted filter's states here."),
    ] = None,
    innovations: flags.Innovations = None,
    plot: flags.Plot = None,
    compile: flags.Compile = None,
    delimiter: flags.Delimiter = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
    date_format: flags.DateFormat = None,
    time_unit: flags.TimeUnit = None,
    blank_rows: flags.BlankRows = None,
    header: flags.Header = None,
    skip_lines: flags.SkipLines = 0,
    missing: flags.Missing = None,
    bad_rows: flags.BadRows = None,
) -> None:
    """Fit a model's parameters to a table.

    Prints the estimates with their standard errors, and the summary of the fitted filter. The
    other flags are those of filter. Exits with 1 if the fit does not converge.
    """
    from .tracking.commands import run_fit
    from .tracking.request import Request

    request = Request.from_flags(locals())
    if not run_fit(request, start or [], positive or []):
        raise Exit(1)
