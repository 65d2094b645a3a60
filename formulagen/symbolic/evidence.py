"""A formula's order and error constant, observed numerically and without its moments.

The formula is applied to exp in mpmath while the step is halved. The order is log2 of the ratio of
successive errors, as in a grid refinement study.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import product
from operator import mul
from typing import Any, NamedTuple

import sympy as sp

from .numbers import DIGITS, components, evaluate, precision, relative_to, scaled
from .operators import Index, Operator, Partial, monomial
from .options import THETA
from .stencil import Stencil, left_terms, symbols_of
from .terms import ErrorTerm, Term

SAMPLE_DEGREES = 50  # stands in for a symbolic angle
_SPARE_DIGITS = 10  # guard digits, and the margin by which an error must exceed the noise
_RATES = (1, 2, 3, 5, 7, 11)  # tried for each entry of a in exp(a . x)
_CANCELLED = 1e-6  # the share of its terms' sizes below which an error is too faint to measure
_MAX_DOUBLINGS = 6  # of the digits: 3,200 show the error of the deepest formulas
_MAX_HALVINGS = 60  # of the step, after which later terms are far below the printed digits
_SETTLED_ORDER = 0.02  # two successive observed orders this close show the asymptotic range
_PRINTED_ORDER = 2e-4  # an observed order this close prints as the true one, to three decimals
_NEGLIGIBLE = 1e-9  # an imaginary part of this share of a constant is left by later terms
_ROUGH = precision(15)  # for sizes, of which only the magnitude matters

# Offsets and complex weights, in mpmath: the derivative is sum(w * f(x + z*h)) / h**order.
WeightedPoints = Sequence[tuple[Any, Any]]


class Observation(NamedTuple):
    accuracy: float
    constant: Any  # mpmath
    digits: int
    step: Any  # the smallest that was used


def moments(weighted: WeightedPoints, whole: bool, wanted: range) -> Iterator[tuple[int, Any, Any]]:
    """For each n: n, the sum of w * z**n, and the sum of the sizes of its terms."""
    offsets, weights = zip(*weighted, strict=True)
    context = offsets[0].context
    power, sizes = _powers(offsets, context.prec), [_ROUGH.mpf(abs(w)) for w in weights]
    for n in wanted:
        values, magnitudes = power(n)
        pairs = list(zip(weights, values, strict=True))
        if not whole:  # the real part alone takes half the products, or a quarter
            real = [(w.real, z.real) for w, z in pairs if w.real]
            pairs = real + [(-w.imag, z.imag) for w, z in pairs if w.imag]
        yield n, context.fdot(pairs), _ROUGH.fdot(sizes, magnitudes)


@lru_cache(maxsize=16)  # every order of a module has much the same offsets
def _powers(offsets: tuple[Any, ...], bits: int) -> Callable[[int], tuple[list[Any], list[Any]]]:
    """n -> each offset**n and its size. `bits`, their precision, keeps cache entries apart."""
    sizes = [_ROUGH.mpf(abs(z)) for z in offsets]
    known = [([z**0 for z in offsets], [size**0 for size in sizes])]

    def power(n: int) -> tuple[list[Any], list[Any]]:
        while len(known) <= n:
            values, magnitudes = known[-1]
            known.append((list(map(mul, values, offsets)), list(map(mul, magnitudes, sizes))))
        return known[n]

    return power


def sample_values(stencil: Stencil) -> dict[sp.Symbol, sp.Expr]:
    """What stands in for each symbol: logarithms of primes, at which no two points coincide."""
    return {
        symbol: sp.pi * SAMPLE_DEGREES / 180 if symbol == THETA else sp.log(sp.prime(k))
        for k, symbol in enumerate(symbols_of(stencil), 2)
    }


def sample_rates(stencil: Stencil) -> tuple[int, ...]:
    """The simplest a for which neither the operator nor the error vanishes on exp(a . x)."""
    values = sample_values(stencil)
    error = [e[1:] for e in stencil.error if e.power == stencil.accuracy]

    def survives(partials: Sequence[tuple[Index, sp.Expr]], rates: tuple[int, ...]) -> bool:
        terms = [evaluate(c.xreplace(values), _ROUGH) * monomial(rates, b) for b, c in partials]
        return bool(abs(sum(terms)) > _CANCELLED * sum(map(abs, terms)))

    choices = [(1, *rates) for rates in product(_RATES, repeat=stencil.variables - 1)]
    fit = (a for a in choices if survives(error, a) and survives(stencil.operator.partials, a))
    return next(fit, choices[-1])


def on_a_line(stencil: Stencil) -> Stencil:
    """The stencil for g, where f(x) = g(a . x) with the sample rates: in one variable, about 0.

    Its symbols have their sample values.
    """
    values, rates = sample_values(stencil), sample_rates(stencil)

    def projected(terms: Sequence[Term]) -> tuple[Term, ...]:
        offsets = (components(relative_to(term.offset, stencil.at)) for term in terms)
        return tuple(
            Term(sp.Add(*map(scaled, rates, z)).xreplace(values), part, weight.xreplace(values))
            for z, (_, part, weight) in zip(offsets, terms, strict=True)
        )

    error: dict[int, sp.Expr] = {}
    for power, index, coefficient in stencil.error:
        error[power] = error.get(power, 0) + coefficient.xreplace(values) * monomial(rates, index)
    gain = sum(c * monomial(rates, b) for b, c in stencil.operator.partials)
    return Stencil(
        stencil.order,
        projected(stencil.terms),
        tuple(ErrorTerm(power, stencil.order + power, c) for power, c in error.items()),
        operator=Operator((Partial(stencil.order, gain),)),
        implicit=projected(stencil.implicit),
    )


def observe_stencil(stencil: Stencil) -> Observation | None:
    """Observe at 50 digits, or at as many more as the formula's tiny error needs."""
    line = on_a_line(stencil)

    def weighted(terms: Sequence[Term], factor: sp.Expr, context: Any) -> WeightedPoints:
        return [
            (evaluate(z, context), evaluate(factor * w, context) * (-1j if part == "imag" else 1))
            for z, part, w in terms
        ]

    right = partial(weighted, line.terms, sp.S.One)
    left = partial(weighted, left_terms(line), line.operator.coefficient(line.order))
    whole = stencil.terms[0].part == "complex"
    for digits in [DIGITS * 2**k for k in range(_MAX_DOUBLINGS + 1 if stencil.exact else 1)]:
        found = observe(right, stencil.order, whole, digits, left)
        if found and abs(found.accuracy - stencil.accuracy) < _PRINTED_ORDER:
            break
    return found


def observe(
    weighted: Callable[[Any], WeightedPoints],
    order: int,
    whole: bool,
    digits: int,
    left: Callable[[Any], WeightedPoints] = lambda context: [(0, 1)],
) -> Observation | None:
    """Apply a formula to exp at 0, all of whose derivatives are 1, and shrink the step.

    The real part of the sum is used unless `whole`. The step is halved for as long as the error
    stands clear of the noise of `digits`-digit constants. None if no order settles by then.
    `left` has the offsets and weights of the true derivatives that the formula stands for.
    """
    context = precision(digits + _SPARE_DIGITS)
    rows, true = weighted(context), left(context)
    noise = sum(abs(w) for _, w in rows) * context.mpf(10) ** (_SPARE_DIGITS - digits)
    h = context.mpf(4) / (max(abs(z) for z, _ in (*rows, *true)) or 1)
    errors: list[Any] = []
    for _ in range(_MAX_HALVINGS):
        total, exact = (context.fdot((w, context.exp(z * h)) for z, w in t) for t in (rows, true))
        error = (total if whole else total.real) / h**order - exact
        if abs(error) < noise / h**order:
            break
        errors.append(error)
        h /= 2
    if len(errors) < 3:
        return None
    before, slope = (float(context.log(abs(errors[k - 1] / errors[k]), 2)) for k in (-2, -1))
    if abs(slope - before) > _SETTLED_ORDER:
        return None
    constant = errors[-1] / (2 * h) ** round(slope)
    if abs(constant.imag) < _NEGLIGIBLE * abs(constant):
        constant = constant.real
    return Observation(slope, constant, digits, 2 * h)
