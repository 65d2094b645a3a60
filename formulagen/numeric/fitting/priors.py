"""Minus the log of a prior density, as a function of the parameters."""

import math
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from ...runtime.arrays.dual import Dual
from ...runtime.arrays.system import Data
from ...runtime.errors import FormulagenError, Unsupported
from ...runtime.model import checked_call, require_result, wrapping
from ...runtime.signatures import parameters_of
from .differences import CentralDifferences
from .parameters import Expansion, Parameters, variables

LogDensity = Callable[[dict[str, Any]], Any]
Term = Callable[[Any, object], Any]


class Prior:
    """`low` and `high` bound each entry, as far as its distribution tells."""

    def __init__(self, given: Any, free: Parameters, fixed: Mapping[str, Any]) -> None:
        self._free = free
        self.low, self.high = np.full(free.size, -math.inf), np.full(free.size, math.inf)
        self._differences = CentralDifferences(self.value, free.vector)
        if given is None or isinstance(given, Mapping):
            free.require_known("prior", given or {})
            self._terms = [self._marginal(*item) for item in (given or {}).items()]
        elif callable(given) and not hasattr(given, "logpdf"):
            self._terms = [self._term(given, _joint(given, free, fixed))]
        else:
            raise FormulagenError(
                "prior must be a function that returns the log density, or distributions by "
                f'name, such as {{"g": scipy.stats.norm(9.8, 0.1)}}, not {given!r}.'
            )

    def value(self, vector: Data) -> float:
        with np.errstate(all="ignore"):
            value = float(sum(term(vector, {}) for term in self._terms))
        if math.isnan(value) or value == -math.inf:
            raise FormulagenError(f"The prior's log density is {-value} at these values.")
        return value

    def expand(self, vector: Data, order: int) -> Expansion:
        value = self.value(vector)
        if not (self._terms and order and math.isfinite(value)):
            return Expansion.flat(value, len(vector))
        system = Dual(1, len(vector), order)
        point = variables(vector, system).data
        with suppress(Unsupported), np.errstate(all="ignore"):  # scipy.stats takes only floats
            terms = [checked_call(term, point, system, {})[:, 0] for term in self._terms]
            exact = Expansion.of_components(np.sum(terms, axis=0), system)
            if exact.finite:
                return exact
        return self._differences.expand(vector, value, order)

    def _term(self, function: Any, log_density: LogDensity) -> Term:
        """Minus the log density as a function of the vector. It calls the user's `function`."""

        def term(vector: Any, _: object) -> Any:
            log = log_density(self._free.named(vector))
            require_result("The prior", log)
            return 0.0 - np.sum(log)

        return wrapping(function, term)

    def _marginal(self, name: str, distribution: Any) -> Term:
        log_density = getattr(distribution, "logpdf", distribution)
        if not callable(log_density):
            raise FormulagenError(
                f"The prior of {name} must be a continuous distribution, such as "
                f"scipy.stats.norm(9.8, 0.1), or its log density, not {distribution!r}."
            )
        if _is_family(distribution):
            raise FormulagenError(
                f"The prior of {name} is a family of distributions, not one of them. Call it "
                "with its parameters, as in scipy.stats.norm(9.8, 0.1)."
            )
        if hasattr(distribution, "support"):
            place, shape = self._free.places[name], self._free.shapes[name]
            ends = (np.broadcast_to(end, shape).ravel() for end in distribution.support())
            self.low[place], self.high[place] = ends
        return self._term(log_density, lambda values: log_density(values[name]))


def _is_family(distribution: Any) -> bool:
    """Whether it still lacks parameters. A user's own, such as an rv_histogram, may need none."""
    if not hasattr(distribution, "logpdf") and not hasattr(distribution, "logpmf"):
        return False
    stats = sys.modules.get("scipy.stats")
    standard = stats is not None and any(distribution is item for item in vars(stats).values())
    return standard or bool(getattr(distribution, "numargs", 0))


def _joint(function: Callable[..., Any], free: Parameters, fixed: Mapping[str, Any]) -> LogDensity:
    """A function takes parameters by name, as the model's do, or else the free ones in a dict."""
    arguments = parameters_of(function)
    if any(argument.kind is argument.VAR_KEYWORD for argument in arguments):
        return lambda values: function(**values)
    known = {*free.shapes, *fixed}
    names = [a.name for a in arguments if a.default is a.empty or a.name in known]
    if len(names) == 1 and names[0] not in known:
        return lambda values: function(_Values(values))
    free.require_known("prior", set(names) - known)
    return lambda values: function(**{name: {**fixed, **values}[name] for name in names})


class _Values(dict[str, Any]):
    def __missing__(self, key: Any) -> NoReturn:
        raise FormulagenError(
            f"The prior asks for {key!r}, but it gets a dict of {', '.join(self)}. Index by name."
        )
