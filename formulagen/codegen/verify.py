"""The check of an emitted file against mpmath. It trusts nothing but the file's own text.

The weights come from a Python module's text with all their digits, and from other code by running
it. A check is made only where it can fail: a result of zero would never pass one.
"""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..files import read_text
from ..runtime.errors import FormulagenError
from ..runtime.progress import progress
from ..runtime.stencil.casts import with_warning_filter
from ..symbolic.evidence import WeightedPoints, moments, observe
from ..symbolic.numbers import precision
from ..symbolic.operators import monomial
from . import trial
from .constants import read_weights
from .languages import PYTHON
from .record import DOUBLE_DIGITS, PROBE_STEP, OrderRecord, Record, read_record, refusing_damage
from .trial import POINT, RATES, Results

_MP = precision(30)
_VECTOR = POINT[:3]
_LOOSEST = 0.01  # the share of a result that a check may allow, and still mean something
_ROUNDING = 10.0 ** (2 - DOUBLE_DIGITS)  # of a sum in float64, beside the sizes of its terms
_CLAIMED = 1e-10  # the relative error of an error constant in a record
_LATER_TERMS = 0.05  # their largest share of the leading error at which convergence is checked
_ORDER_TOLERANCE, _CONSTANT_TOLERANCE = 0.25, 0.1  # above what that share can move them by
# No symmetry of a stencil is shared by these, so a wrong weight shows along one of them.
_DIRECTIONS = ((1, 0.618, -0.377, 0.233), (-0.43, 1, 0.71, -0.59))


class Check(NamedTuple):
    subject: str
    passed: bool
    finding: str


def verify(path: Path) -> list[Check]:
    """Check an emitted file. This runs it, as importing it would."""
    return verify_source(read_text(path), str(path))


def verify_source(source: str, name: str) -> list[Check]:
    """Raises `NoCompiler` if the file's language cannot be run here."""
    record = read_record(source, name)
    if record.language is not PYTHON:
        try:
            results = trial.run_compiled(source, record)
        except trial.TrialFailed as failure:
            return [Check("build and run", False, " ".join(str(failure).split()))]
        with refusing_damage(name):
            return list((_single if record.single else _compiled_module)(record, results))
    with refusing_damage(name):
        by_order = read_weights(source, record) if record.claims else {}
    try:
        module = load(source, "formulagen_under_test")
        results = trial.run_single(module, record) if record.single else {}
    except Exception as error:
        return [Check("import", False, f"raised {error!r}")]
    with refusing_damage(name):
        return list(_single(record, results) if results else _module(record, by_order, module))


def require_passed(checks: list[Check], what: str) -> None:
    """Refuse newly generated code that fails a check."""
    for subject, passed, finding in checks:
        if not passed:
            raise FormulagenError(
                f"The {what} for these points fails its check of {subject}: {finding}. "
                "Use points that are better spread, or a lower depth."
            )


_LOADING = threading.RLock()  # threads may load modules of one name


def load(source: str, name: str) -> ModuleType:
    """Run `source` as a module."""
    module = ModuleType(name)
    module.__file__ = f"{name}.py"
    with _LOADING:
        sys.modules[name] = module  # class definitions look their module up
        try:
            exec(compile(source, module.__file__, "exec"), module.__dict__)
        finally:
            del sys.modules[name]
    return module


def _module(
    record: Record, by_order: dict[int, WeightedPoints], module: ModuleType
) -> Iterator[Check]:
    def derivative(order: int, step: float | None = None) -> list[Any]:
        call = partial(module.derivative, trial.scalar_function, order=order, step=step)
        return [call(_VECTOR[0]), *call(_VECTOR[1:])]

    stencils = getattr(module, "_STENCILS", {})
    for claim in progress(record.claims, "Verifying"):
        order, label, weighted = claim.order, f"order {claim.order}", by_order[claim.order]
        fault = _moment_fault(weighted, _claimed(claim), record.whole, record.digits)
        if not fault and order in stencils:
            fault = _driver_fault(stencils[order], weighted, order, record.whole)
        yield _constants(label, fault, order + claim.accuracy, record.digits)
        yield from _convergence(f"{label} convergence", claim, weighted, record)
        if claim.tolerance < _LOOSEST:
            found, exact = partial(derivative, order), _derivatives(order)
            yield from _float64(f"{label} float64", found, exact, claim.tolerance)
        else:  # round-off exceeds this order at the default step, so take one where it does not
            step = 2.0 ** round(math.log2(order / max(abs(z) for z, _ in weighted)))
            g = partial(trial.scalar_function, library=_MP)
            sums = [_applied([(g(x + z * step), w) for z, w in weighted], record) for x in _VECTOR]
            exact = [total / _MP.mpf(step) ** order for total, _ in sums]
            tolerance = order * max(error for _, error in sums) / _MP.mpf(step) ** order
            found = partial(derivative, order, step)
            yield from _float64(f"{label} float64", found, exact, float(tolerance))

    f = trial.vector_function
    calls: dict[str, Callable[..., Any]] = {
        "jacobian": lambda **kw: [module.jacobian(f, _VECTOR, **kw)],
        "gradient": lambda **kw: [
            [module.gradient(lambda x, k=k: f(x)[k], _VECTOR, **kw) for k in (0, 1)]
        ],
        "hessian": lambda **kw: [module.hessian(f, _VECTOR, **kw)],
        "expand": lambda **kw: module.expand(f, _VECTOR, **kw),
    }

    def both_ways(name: str, orders: tuple[int, ...]) -> list[Any]:
        results = [*calls[name](), *calls[name](vectorized=True)]
        if (shapes := [*map(np.shape, results)]) != 2 * [_partials(n).shape for n in orders]:
            raise ValueError(f"shapes {shapes}")
        return [value for result in results for value in np.ravel(result)]

    for name, orders, exact, tolerance in _functions(record):
        yield from _float64(name, partial(both_ways, name, orders), 2 * exact, tolerance)


def _compiled_module(record: Record, results: Results) -> Iterator[Check]:
    for claim in record.claims:
        order, label = claim.order, f"order {claim.order}"
        weighted = [(z, w) for (z,), w in _probed(record, results, order, str(order))]
        fault = _moment_fault(weighted, _claimed(claim), record.whole, DOUBLE_DIGITS)
        yield _constants(label, fault, order + claim.accuracy, DOUBLE_DIGITS)
        found = partial(results.get, f"derivative{order}")
        if claim.tolerance < _LOOSEST:
            yield from _float64(f"{label} float64", found, _derivatives(order), claim.tolerance)
    for name, _, exact, tolerance in _functions(record):
        if name in results:
            yield from _float64(name, partial(results.get, name), exact, tolerance)


def _single(record: Record, results: Results) -> Iterator[Check]:
    single = record.single
    assert single is not None
    rows, last = _probed(record, results, single.order, ""), sum(next(iter(single.error)))
    faults = []
    for direction in _DIRECTIONS:  # on f = g(v . x) it is a formula for g, with offsets v . z
        v = [_MP.mpf(entry) for entry in direction]
        weighted = [(_MP.fdot(v, z) - _MP.fdot(v, single.at), w) for z, w in rows]
        claimed = {
            degree: sum(c * monomial(v, b) for b, c in partials.items())
            for degree, partials in ((single.order, single.operator), (last, single.error))
        }
        faults.append(_moment_fault(weighted, claimed, record.whole, DOUBLE_DIGITS - 1))
    yield _constants("the formula's", next(filter(None, faults), None), last, DOUBLE_DIGITS - 1)

    def f(z: list[Any]) -> Any:
        return _MP.exp(_MP.fdot(RATES, [x + shift for x, shift in zip(POINT, z, strict=False)]))

    exact, tolerance = _applied([(f(z), w) for z, w in rows], record)
    yield from _float64("apply", partial(results.get, "apply"), [exact], float(tolerance))
    if single.grid:
        cells, layout = single.grid[0], record.language.array_order
        u, points = trial.grid_samples(single, layout), np.array([z for z, _ in rows], complex).real
        indices = np.rint((points - points.min(axis=0)) * cells).astype(int)
        ends = u.shape - indices.max(axis=0) + indices
        weights = np.array([w for _, w in rows], complex) / (cells * PROBE_STEP) ** single.order
        total = sum(
            w * u[*map(slice, start, end)]
            for w, start, end in zip(weights, indices, ends, strict=True)
        )
        found, tolerance = partial(results.get, "samples"), _ROUNDING * np.abs(weights).sum()
        yield from _float64("apply_to_samples", found, list(np.ravel(total, layout)), tolerance)


def _probed(record: Record, results: Results, order: int, key: str) -> list[tuple[list[Any], Any]]:
    """Each offset's coordinates and its weight, as running the code showed them."""
    weights = np.array(results[f"real{key}"])
    if record.off_axis and not record.whole:  # a Re f + b Im f = Re((a - ib) f)
        weights = weights.real - 1j * np.real(results[f"imaginary{key}"])
    offsets = np.reshape(results[f"offsets{key}"], (len(weights), -1)) / PROBE_STEP
    return [
        ([_MP.mpc(entry) for entry in z], _MP.mpc(w) * PROBE_STEP**order)
        for z, w in zip(offsets.tolist(), weights.tolist(), strict=True)
    ]


def _claimed(claim: OrderRecord) -> dict[int, Any]:
    return {claim.order: 1, claim.order + claim.accuracy: claim.coefficient}


def _moment_fault(
    weighted: WeightedPoints, claimed: dict[int, Any], whole: bool, digits: int
) -> str | None:
    """Hold the moments to the claimed Taylor coefficients: the derivative's, then the error's."""
    order, last = claimed
    for n, moment, size in moments(weighted, whole, range(last + 1)):
        wanted = math.factorial(n) * claimed.get(n, 0)
        slack = size * (n + 1) * _MP.mpf(10) ** (2 - digits)
        if not abs(moment - wanted) <= slack + (_CLAIMED * abs(wanted) if n > order else 0):
            return f"moment {n} is off by {_short(abs(moment - wanted))}"
    return None


def _constants(label: str, fault: str | None, last: int, digits: int) -> Check:
    limit = f"{digits} digits" if digits > DOUBLE_DIGITS else "the rounding of float64"
    finding = fault or f"moments 0 to {last} hold to {limit}"
    return Check(f"{label} constants", not fault, finding)


def _driver_fault(stencil: Any, weighted: WeightedPoints, order: int, whole: bool) -> str | None:
    """The weights that the driver and the filters are given, beside the formula's own."""
    rows = [(z, w) if whole or z.imag >= 0 else (z.conjugate(), w.conjugate()) for z, w in weighted]
    for listed, (_, weight) in zip(stencil.weights, rows, strict=False):
        if abs(listed - weight) > _ROUNDING * abs(weight):
            return f"the listed weight {listed} is not the formula's"
    if not stencil.check:
        return None
    check = [(z, _MP.mpc(w)) for (z, _), w in zip(rows, stencil.check, strict=True)]
    span = range(order + 1)  # two formulas for one derivative agree up to its order
    for (n, gap, size), own in zip(*(moments(t, whole, span) for t in (check, rows)), strict=True):
        if abs(gap) > (size + _CLAIMED * own[2]) * _ROUNDING:
            return f"moment {n} of the check is off by {_short(abs(gap))}"
    return None


def _convergence(
    subject: str, claim: OrderRecord, weighted: WeightedPoints, record: Record
) -> Iterator[Check]:
    """Nothing, if the digits run out before the leading error stands clear of later terms."""
    seen = observe(lambda _: weighted, claim.order, record.whole, record.digits)
    if seen is None:
        return
    first = claim.order + claim.accuracy
    series = moments(weighted, record.whole, range(first + 1, first + 2 * len(weighted) + 2))
    later = sum(abs(m) * seen.step ** (n - first) / math.factorial(n) for n, m, _ in series)
    if later <= _LATER_TERMS * abs(claim.coefficient):
        agrees = abs(seen.accuracy - claim.accuracy) < _ORDER_TOLERANCE
        yield Check(
            subject,
            agrees
            and abs(seen.constant - claim.coefficient)
            < _CONSTANT_TOLERANCE * abs(claim.coefficient),
            f"observed order {seen.accuracy:.2f} and constant {_short(seen.constant)}; "
            f"claimed {claim.accuracy} and {_short(claim.coefficient)}",
        )


def _applied(terms: list[tuple[Any, Any]], record: Record) -> tuple[Any, Any]:
    """The weighted sum of f's values in mpmath, and the round-off to allow it in float64."""
    total, size = _MP.fdot(terms), sum(abs(value * weight) for value, weight in terms)
    return total if record.whole else total.real, _ROUNDING * size


def _float64(
    subject: str, run: Callable[[], Any], exact: list[Any], tolerance: float
) -> Iterator[Check]:
    """Nothing, if the tolerance would let a wrong result pass."""
    expected = np.array(exact, complex)
    if not tolerance < _LOOSEST * np.abs(expected).max() < math.inf:
        return
    try:
        # The comparison below decides, whatever the module warns of.
        found = np.array(with_warning_filter("ignore", Warning, run), complex)
        if found.shape != expected.shape:
            raise ValueError(f"shape {found.shape} instead of {expected.shape}")
    except Exception as failure:
        yield Check(subject, False, f"raised {failure!r}")
        return
    error = float(np.abs(found - expected).max())
    yield Check(subject, error <= tolerance, f"error {error:.0e}, allowed {tolerance:.0e}")


def _derivatives(order: int) -> list[Any]:
    """Of `trial.scalar_function`."""
    return [_MP.exp(x) + _MP.sin(x + order * _MP.pi / 2) for x in _VECTOR]


@cache
def _partials(order: int) -> Any:
    """Of `trial.vector_function`, for each output."""
    found = np.empty((2, *[3] * order))
    for k, *axes in np.ndindex(found.shape):
        counts = [axes.count(axis) for axis in range(3)]
        found[k, *axes] = _MP.diff(
            lambda *x, k=k: trial.vector_function(x, _MP)[k], _VECTOR, counts
        )
    return found


def _functions(record: Record) -> Iterator[tuple[str, tuple[int, ...], list[Any], float]]:
    """Those of several variables: the name, its results' orders, their values, their tolerance."""
    tolerances = {0: 0.0} | {claim.order: claim.tolerance for claim in record.claims}
    returned = {"jacobian": (1,), "gradient": (1,), "hessian": (2,), "expand": (0, 1, 2)}
    for name, orders in returned.items():
        if tolerances.keys() >= set(orders):
            exact = [value for order in orders for value in _partials(order).ravel()]
            yield name, orders, exact, max(tolerances[order] for order in orders)


def _short(number: Any) -> str:
    return str(_MP.nstr(_MP.mpmathify(number), 4))
