"""`formulagen filter`"""

from .flags import Output
from .tracking import flags

EXAMPLES = [
    "formulagen filter docs/examples/pendulum_model.py docs/examples/pendulum.csv --time t",
    "formulagen filter model.py data.csv --method ukf --smooth -o out.csv --plot out.png",
    "formulagen filter model.py imu.csv --sensor gps=gps.csv --time t --innovations nu.csv",
    "formulagen filter model.py today.csv --time t --state s.json --save-state s.json",
    "formulagen filter model.py log.txt --time stamp --time-unit ms --decimal comma",
]


def command(
    model: flags.Model,
    data: flags.Data,
    sensor: flags.Sensor = None,
    method: flags.Method = "ekf",
    time: flags.Time = None,
    dt: flags.Step = None,
    smooth: flags.Smooth = False,
    smooth_iterations: flags.SmoothIterations = None,
    forecast: flags.Forecast = None,
    state: flags.State = None,
    save_state: flags.SaveState = None,
    output: Output = None,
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
    """Run a model's filter on a table.

    Writes the time, the states and their standard deviations as CSV, and prints a summary. The
    table's form is detected; the flags from --delimiter on settle what it leaves open.
    """
    from .tracking.commands import run_filter
    from .tracking.request import Request

    request = Request.from_flags(locals())
    run_filter(request)
