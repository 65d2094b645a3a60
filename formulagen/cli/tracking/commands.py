"""The work of `formulagen filter` and `formulagen fit`."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from ...files import is_standard_stream
from ...runtime.errors import FormulagenError
from ...runtime.filters import GaussianFilter, engine_of
from ..flags import items, plain_warnings
from ..modelfile import ModelFile, load_model
from .engine import on_best_engine
from .estimates import Estimates, estimate
from .problem import Problem
from .request import Request
from .results import headings, save_innovations, save_plot, save_table
from .saving import save_state
from .summary import summary

_RUNS_IN_A_FIT = 100  # about what one costs, in plain runs


def run_filter(request: Request) -> None:
    table = request.to.table or Path("-")
    if request.to.innovations and all(map(is_standard_stream, (table, request.to.innovations))):
        raise FormulagenError("Only one table can go to standard output. Give the other a file.")
    with _diagnostics_to_stderr():
        problem = _problem(request, load_model(request.model), {})
        found = _estimates(problem, problem.filter)
    _deliver(problem, found, table, summary(problem, found))


def run_fit(request: Request, start: Sequence[str], positive: Sequence[str]) -> bool:
    """Returns whether the fit converged."""
    from ...numeric.fit import fit

    with _diagnostics_to_stderr():
        model = load_model(request.model)
        positive = items(positive)
        values = _start_values(model, items(start), positive)
        problem = _problem(request, model, values)
        priors = model.defined.get("prior")
        if isinstance(priors, dict):  # the file may hold priors for what is not fitted this time
            priors = {k: v for k, v in priors.items() if k in values or k not in model.params}
        given = problem.arguments(range(problem.rows), problem.clock.state)
        with problem.locating_errors():
            result = on_best_engine(
                lambda flt: fit(flt, start=values, positive=positive, prior=priors, **given),
                problem.filter,
                _RUNS_IN_A_FIT * problem.steps,
                request.compile,
            )
        found = _estimates(problem, problem.filter.with_params(result.params))
    _deliver(problem, found, request.to.table, f"{result}\n{summary(problem, found)}")
    return result.converged


@contextmanager
def _diagnostics_to_stderr() -> Iterator[None]:
    """Warnings and what the model prints go to standard error, away from the results."""
    with redirect_stdout(sys.stderr), plain_warnings():
        yield


def _problem(request: Request, model: ModelFile, params: dict[str, float]) -> Problem:
    """Refuses now what would otherwise fail after a long run."""
    request.check()
    problem = Problem(model, request, params)
    with model.locating_errors():
        headings(problem)
    if request.to.state:
        problem.clock.stamp()
    if request.forecast and problem.table.time:
        problem.clock.labels_ahead(1, request.table.time_unit)
    definition = engine_of(problem.filter).model
    held = [name for name in problem.inputs if definition.f.uses(name) or definition.Q.uses(name)]
    if request.forecast and held:
        print(f"Note: The forecast holds {', '.join(held)} as in the last row.")
    return problem


def _estimates(problem: Problem, flt: GaussianFilter) -> Estimates:
    request = problem.request
    steps = problem.steps * (1 + request.smoothings) + (request.forecast or 0)
    with problem.locating_errors():
        return on_best_engine(lambda flt: estimate(flt, problem), flt, steps, request.compile)


def _deliver(problem: Problem, found: Estimates, table: Path | None, report: str) -> None:
    to = problem.request.to
    if to.plot is not None:
        save_plot(problem, found, to.plot)
    if to.innovations is not None:
        save_innovations(problem, found, to.innovations)
    if table is not None:
        save_table(problem, found, table)
    if to.state is not None:  # last, so that a part whose results were lost can be run again
        save_state(to.state, found.state | problem.clock.stamp())
    piped = any(path and is_standard_stream(path) for path in (table, to.innovations))
    print(report, file=sys.stderr if piped else sys.stdout)


def _start_values(model: ModelFile, start: list[str], positive: list[str]) -> dict[str, float]:
    """A bare name, and one that only --positive has, starts from the model file's value."""
    values = {}
    named = [item.partition("=")[0].strip() for item in start]
    for item in start + [name for name in positive if name not in named]:
        name, equals, number = map(str.strip, item.partition("="))
        try:
            values[name] = float(number) if equals else model.params[name]
        except (KeyError, ValueError):
            raise FormulagenError(
                f"Cannot fit {item!r}. Give a name and a number with a decimal point, as in "
                f"--start g=9.8, or the name of one of the model's params: "
                f"{', '.join(model.params) or 'it has none'}."
            ) from None
    if len(set(named)) < len(named):
        raise FormulagenError(f"--start names {max(named, key=named.count)} twice. Keep one.")
    if not values:
        raise FormulagenError("Name the parameters to fit, as in --start g=9 --start r=0.1.")
    return values
