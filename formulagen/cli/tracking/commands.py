"""The work of `formulagen filter` and `formulagen fit`."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from ...files import is_standard_stream
from ...runtime.errors import FormulagenError
from ...runtime.filters import GaussianFilter
from ...tables import TableOptions
from ..flags import items
from ..modelfile import ModelFile, load_model
from .engine import on_best_engine
from .estimates import Estimates, estimate
from .problem import Problem
from .results import Destinations, headings, save_plot, save_table, summary

_RUNS_IN_A_FIT = 100  # about what one costs, in plain runs


@dataclass(frozen=True)
class Request:
    """The arguments that both commands take."""

    model: Path
    data: Path
    method: str
    time: str | None
    dt: float | None
    smooth: bool
    compile: bool | None
    table: TableOptions
    to: Destinations


def run_filter(request: Request) -> None:
    with _diagnostics_to_stderr():
        problem = _problem(request, load_model(request.model), {})
        found = _estimates(request, problem, problem.filter)
    _deliver(request, problem, found)
    if request.to.table is None:
        save_table(problem, found, None)
    piped = is_standard_stream(request.to.table)
    print(summary(problem, found), file=sys.stderr if piped else sys.stdout)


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
        with problem.locating_errors():
            result = on_best_engine(
                lambda flt: fit(
                    flt, problem.zs, values, positive=positive, prior=priors, **problem.keywords
                ),
                problem.filter,
                _RUNS_IN_A_FIT * len(problem.zs),
                request.compile,
            )
        found = _estimates(request, problem, problem.filter.with_params(result.params))
    _deliver(request, problem, found)
    piped = request.to.table is not None and is_standard_stream(request.to.table)
    print(result, summary(problem, found), sep="\n", file=sys.stderr if piped else sys.stdout)
    return result.converged


@contextmanager
def _diagnostics_to_stderr() -> Iterator[None]:
    """Warnings and what the model prints go to standard error, away from the results."""
    with redirect_stdout(sys.stderr), warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}")
        yield


def _problem(request: Request, model: ModelFile, params: dict[str, float]) -> Problem:
    if request.time is not None and request.dt is not None:
        raise FormulagenError("Give --time or --dt, not both.")
    request.to.check(request.model, request.data)
    problem = Problem(
        model, request.method, request.data, request.time, request.dt, request.table, params
    )
    with model.locating_errors():
        headings(problem)
    for note in problem.table.notes:
        print(f"Note: {note}")
    return problem


def _estimates(request: Request, problem: Problem, flt: GaussianFilter) -> Estimates:
    with problem.locating_errors():
        return on_best_engine(
            lambda flt: estimate(flt, problem, request.smooth),
            flt,
            len(problem.zs) * (1 + request.smooth),
            request.compile,
        )


def _deliver(request: Request, problem: Problem, found: Estimates) -> None:
    if request.to.plot is not None:
        save_plot(problem, found, request.to.plot)
    if request.to.table is not None:
        save_table(problem, found, request.to.table)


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
