"""`jacobian` and `hessian` with a `sparsity`: the pattern, the choice of method, and the result."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...runtime.errors import DerivativeWarning, FormulagenError, Unsupported
from ...runtime.model import explain, warn_user, wrapping
from ...runtime.model.checking import mismatch
from ..derivatives import partials
from ..derivatives.calling import Batching
from ..derivatives.choosing import attempt, graded, merged
from ..derivatives.estimate import Estimate, estimate
from ..derivatives.lines import Data
from ..derivatives.problem import Problem, sampling
from ..derivatives.results import Results, Status, blank_results
from ..derivatives.sampling import Sampler
from ..derivatives.taylor import Derivatives
from . import series
from .checking import require_form, unexplained
from .colouring import Pattern, colour_columns, filled, places
from .dependence import hessian_pattern, jacobian_pattern
from .detection import over_branches
from .differences import Differences, searched
from .patterns import given_pattern
from .probing import probed_pattern
from .tracing import Path, path_at

_LOCAL = "so the detected pattern holds at x, but may lack entries that appear elsewhere."


def sparse_estimate(problem: Problem, sparsity: Any, order: int) -> Estimate:
    with sampling(problem) as sampler:
        value, x = sampler.caller.value, problem.x
        if sampler.is_complex or not value.size:
            raise FormulagenError(
                "With sparsity, f must return one or more real numbers. Return the real and "
                "imaginary parts of complex ones apart."
            )
        if order == 2 and value.size != 1:
            raise FormulagenError(
                f"A sparse Hessian needs a scalar f, not shape {value.shape}. Take one output at "
                "a time, or a weighted sum of them."
            )
        trace = _Trace(sampler)
        if isinstance(sparsity, str) and sparsity == "detect":
            pattern = _detected(sampler, trace, order)
        elif order == 1:
            pattern = given_pattern(sparsity, value.shape, x.shape)
        else:
            half = given_pattern(sparsity, x.shape, x.shape)
            pattern = (half + half.T).tocsr().sorted_indices()
        results = _jacobian(sampler, pattern) if order == 1 else _hessian(sampler, pattern, trace)
    flat = estimate(results, sampler, (pattern.nnz,), np.transpose(places(pattern)))
    return replace(flat, value=filled(pattern, flat.value), error=filled(pattern, flat.error))


class _Trace:
    """f as it is traced, with its calls counted, and its path at x once that is wanted."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        wrapping(sampler.caller.f, self)

    def __call__(self, x: Any) -> Any:
        self._sampler.log.evaluations += 1
        caller = self._sampler.caller
        return caller.f(x[..., None] if caller.batching is Batching.COLUMNS else x)

    @functools.cached_property
    def path(self) -> Path:
        path = path_at(self, self._sampler.caller.x)
        if len(path.y) != self._sampler.caller.value.size:
            raise mismatch()
        return path


def _detected(sampler: Sampler, trace: _Trace, order: int) -> Pattern:
    try:
        path = trace.path
    except Unsupported as refusal:
        if order == 2:
            raise FormulagenError(
                "To detect the pattern of a Hessian, f must be traced, but "
                f"{explain(refusal)} Or give the pattern as sparsity."
            ) from None
        pattern = probed_pattern(sampler)
        why = f"f cannot be traced and was probed, {_LOCAL} The obstacle: {explain(refusal)}"
        warn_user(why, DerivativeWarning)
        return pattern
    outputs = over_branches(trace, sampler.caller.x, path)
    if not outputs.complete:
        why = f"f has too many branches to follow them all, {_LOCAL} Branch with np.where instead."
        warn_user(why, DerivativeWarning)
    return (jacobian_pattern if order == 1 else hessian_pattern)(outputs.nodes, path.x)


def _jacobian(sampler: Sampler, pattern: Pattern) -> Results:
    colouring, (rows, _) = colour_columns(pattern), places(pattern)
    inside = np.isfinite(sampler.caller.value.ravel())[rows, None]
    search = functools.partial(searched, sampler, pattern, colouring)
    found = attempt(sampler, lambda *_: series.jacobian(sampler, pattern, colouring), 1)
    if found is not None:
        results, wanted = graded(sampler, found, inside)
        unchecked = (results.status == Status.FAILED).any()
        _improve(results, wanted, found, search, 1)
        if not unchecked:
            return results
    differences = Differences(sampler)
    if found is None:
        results = blank_results(1, inside)
        if sampler.method != "complex":
            results = differences.first_pass(pattern, colouring)
        rest = np.flatnonzero(results.status == Status.FAILED)
        results.put(rest, search(rest))
    v, (value, error) = differences.direction, _known(results)
    gaps = unexplained(pattern, value, error, v, differences.along(v), differences.along)
    # No entry is missing from these rows, so one of those present is wrong by as much.
    excess = np.where(gaps[rows] > 0, gaps[rows] / np.abs(v[pattern.indices]), 0)[:, None]
    return results._replace(
        error=results.error + excess, inaccurate=results.inaccurate | (excess > 0)
    )


def _hessian(sampler: Sampler, pattern: Pattern, trace: _Trace) -> Results:
    rows, columns = places(pattern)
    inside = np.full((pattern.nnz, 1), np.isfinite(sampler.caller.value.item()))

    def search(entries: Data) -> Results:
        return partials.second_entries(sampler, rows[entries], columns[entries])

    traced = attempt(sampler, lambda *_: series.hessian(sampler, pattern, trace.path), 2)
    if traced is None:
        results = search(np.arange(pattern.nnz)) if pattern.nnz else blank_results(2, inside)
    else:
        found, kink = traced
        results, wanted = graded(sampler, found, inside)
        results.status[kink[:, None] & results.found] = Status.KINK
        unchecked = (results.status == Status.FAILED).any()
        _improve(results, wanted & (results.status != Status.KINK), found, search, 2)
        if not unchecked:
            return results
    differences = Differences(sampler)
    require_form(pattern, *_known(results), differences.direction, differences.curvature)
    return results


def _improve(
    results: Results,
    wanted: Data,
    found: Derivatives,
    search: Callable[[Data], Results],
    order: int,
) -> None:
    """Let the stencils try the entries that Taylor arithmetic left."""
    if (rest := np.flatnonzero(wanted)).size:
        other = search(rest)
        noise = found.noise[rest] / other.radius**order
        results.put(rest, merged(results.take(rest), other, wanted[rest], noise, found))


def _known(results: Results) -> tuple[Data, Data]:
    return np.where(results.found, results.value, np.nan).ravel(), results.error.ravel()
