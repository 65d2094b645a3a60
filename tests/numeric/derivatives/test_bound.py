"""The running bound covers the true error, on random compositions against mpmath.

Set FORMULAGEN_TRIALS for a longer run. Each is five problems.
"""

import math
import os

import mpmath as mp
import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st
from scipy import special

import formulagen as fg

pytestmark = pytest.mark.filterwarnings("ignore::formulagen.DerivativeWarning")
TRIALS = int(os.environ.get("FORMULAGEN_TRIALS", "5"))

RNG = np.random.default_rng(0)
NODES = RNG.uniform(-1, 1, 60)
MATRIX, HILBERT = RNG.normal(size=(4, 4)), 1 / (1 + np.add.outer(range(4), range(4)))
POWERS = np.vander(3 + NODES[:12], 6)
SAME = "exp expm1 log log1p log10 sqrt sin cos tan sinh cosh tanh hypot"


# Each name in numpy and in mpmath.
FUNCTIONS = {name: (getattr(np, name), getattr(mp, name)) for name in SAME.split()} | {
    **{f"a{n}": (getattr(np, f"arc{n}"), getattr(mp, f"a{n}")) for n in ("sin", "cos", "tan")},
    **{f"a{n}h": (getattr(np, f"arc{n}h"), getattr(mp, f"a{n}h")) for n in ("sin", "cos", "tan")},
    **{name: (getattr(special, name), getattr(mp, name)) for name in ("erf", "erfc", "gamma")},
    "cbrt": (np.cbrt, lambda u: mp.sign(u) * mp.cbrt(abs(u))),
    "exp2": (np.exp2, lambda u: 2**u),
    "atan2": (np.arctan2, mp.atan2),
    "sinc": (np.sinc, mp.sincpi),
    "gammaln": (special.gammaln, lambda u: mp.loggamma(u).real),
    "expit": (special.expit, mp.sigmoid),
    "ndtr": (special.ndtr, mp.ncdf),
    "softplus": (lambda u: np.logaddexp(0, u), lambda u: mp.log1p(mp.exp(u))),
    "wrapped": (lambda u: np.sin(u % 6.1), lambda u: mp.sin(u % 6.1)),
    "fitted": (
        lambda u: np.linalg.lstsq(POWERS, np.cos(u * NODES[:12]))[0][0],
        lambda u: mp.qr_solve(mp.matrix(POWERS), [mp.cos(u * t) for t in NODES[:12]])[0][0],
    ),
    "factored": (
        lambda u: np.linalg.cholesky(HILBERT + u * u * np.eye(4))[3, 2],
        lambda u: mp.cholesky(mp.matrix(HILBERT) + u * u * mp.eye(4))[3, 2],
    ),
    "looked_up": (
        lambda u: np.interp(np.sin(u), [-1.1, 1.3], [1e3, -0.7]),
        lambda u: 1e3 + (mp.sin(u) + 1.1) * (mp.mpf(-0.7) - 1e3) / (mp.mpf(1.3) + 1.1),
    ),
    "summed": (lambda u: np.sum(np.sin(u * NODES)), lambda u: sum(mp.sin(u * t) for t in NODES)),
    "repeated": (lambda u: np.full(5000, 0.1) @ (u * np.ones(5000)), lambda u: u * 0.1 * 5000),
    "running": (lambda u: np.cumsum(u * np.ones(999))[-1], lambda u: 999 * u),
    "dotted": (
        lambda u: (u + NODES) @ (u - NODES),
        lambda u: sum(u * u - mp.mpf(t) ** 2 for t in NODES),
    ),
}
for _name, _a in {"": MATRIX, "_hilbert": HILBERT}.items():
    _np, _mp = (lambda u, a=_a: a + u * np.eye(4)), (lambda u, a=_a: mp.matrix(a) + u * mp.eye(4))
    FUNCTIONS |= {
        f"det{_name}": (lambda u, m=_np: np.linalg.det(m(u)), lambda u, m=_mp: mp.det(m(u))),
        f"inv{_name}": (
            lambda u, m=_np: np.linalg.inv(m(u))[1, 2],
            lambda u, m=_mp: (m(u) ** -1)[1, 2],
        ),
        f"cube{_name}": (
            lambda u, m=_np: (m(u) @ m(u) @ m(u))[0, 3],
            lambda u, m=_mp: (m(u) ** 3)[0, 3],
        ),
        f"solve{_name}": (
            lambda u, a=_a: np.linalg.solve(a, np.cos(u * NODES[:4]))[0],
            lambda u, a=_a: mp.lu_solve(mp.matrix(a), [mp.cos(u * t) for t in NODES[:4]])[0],
        ),
    }
BINARY = ["hypot({}, {})", "atan2({}, {})", *(f"({{}} {op} {{}})" for op in "+-*/+-*/"), "{} ** {}"]
UNARY = [f"{name}({{}})" for name in FUNCTIONS if name not in ("hypot", "atan2")]
UNARY += [f"({{}}) ** {p}" for p in (2, 3, 7, -1, -2, 1.5, -0.5, 1 / 3, 0.1)] + ["abs({})"]
UNARY += ["(1 - cos({}))", "(exp({}) - 1)", "(sqrt({0} * {0} + 1) - {0})", "((1e9 + {}) - 1e9)"]

sizes = st.one_of(
    st.floats(-1.5, 1.5), st.floats(-1.5, 1.5), st.floats(-18, 18), st.floats(-300, 300)
)
numbers = st.builds(lambda sign, size: sign * 1.2345 * 10**size, st.sampled_from([1, 1, -1]), sizes)


def formulas(*variables):
    def grown(parts):
        constant = st.builds("({!r})".format, numbers)
        return st.one_of(
            st.builds(str.format, st.sampled_from(UNARY), parts),
            st.builds(str.format, st.sampled_from(BINARY), parts, parts | constant),
        )

    leaves = st.sampled_from(variables)
    return grown(grown(leaves | grown(leaves | grown(leaves))))


def tame(function):
    """mpmath takes too long over arguments far beyond the doubles."""

    def checked(*arguments):
        assume(all(mp.im(u) == 0 and (u == 0 or abs(mp.mag(u)) < 5000) for u in arguments))
        return function(*arguments)

    return checked


def both(text, variables):
    names = [
        {k: pair[0] for k, pair in FUNCTIONS.items()},
        {k: tame(pair[1]) for k, pair in FUNCTIONS.items()},
    ]
    return [eval(f"lambda {variables}: {text}", scope) for scope in names]


def by_taylor(function, *arguments):
    try:
        result = function(*arguments, method="taylor")
    except (fg.FormulagenError, np.linalg.LinAlgError):
        assume(False)
    assume(np.isfinite(result.error).all())
    return result


def assert_covers(value, error, f, point, orders):
    """The reference is a central difference, allowed its change with step and precision."""

    def difference(digits):
        scales = sum(abs(np.log10(abs(x))) for x in point)
        with mp.workdps(int(digits * (sum(orders) + 4) + scales * (sum(orders) + 2))):
            steps, total = [abs(x) * mp.mpf(10) ** -digits for x in point], 0
            for counts in np.ndindex(*(k + 1 for k in orders)):
                axes = list(zip(point, steps, orders, counts, strict=True))
                weight = mp.fprod((-1) ** j * math.comb(k, j) / h**k for _, h, k, j in axes)
                total += weight * f(*(x + (k / 2 - j) * h for x, h, k, j in axes))
            return total

    rough, truth = difference(18), difference(28)
    assume(mp.im(truth) == 0 and 0 < abs(truth) < mp.inf)  # at 0 a large constant hid the change
    assert abs(truth - value) <= error + 2 * abs(truth - rough) + mp.mpf(2) ** -1075


@settings(max_examples=4 * TRIALS)
@given(formulas("x"), numbers, st.sampled_from([1, 1, 2, 2, 3, 4, 4, 6, 9]))
@example("gammaln(x)", 10.4, 12)
@example("sinc(x)", 0.15, 20)
@example("exp(-1e18 * (1 - cos(x)))", 1.1e-8, 1)
@example("wrapped(x)", 1000.3, 1)
@example("fitted(x)", 9.0, 1)
@example("erfc(x)", 24.3, 1)
@example("x ** 0.1", 1e200, 1)
@example("exp(x * 1e200 - 800) * 1e100", 1e-200, 1)
@example("(sqrt(x * x + 1) - x) ** 2", 1e9, 1)
def test_one_variable(text, x, order):
    f, exact = both(text, "x")
    r = by_taylor(fg.derivative, f, x, order)
    assert_covers(r.value, r.error, exact, [x], [order])


@settings(max_examples=TRIALS)
@given(formulas("x", "y"), numbers, numbers)
def test_partial_derivatives(text, x, y):
    f, exact = both(text, "x, y")
    gradient, hessian = (by_taylor(d, lambda v: f(*v), [x, y]) for d in (fg.gradient, fg.hessian))
    assert_covers(gradient.value[1], gradient.error[1], exact, [x, y], [0, 1])
    assert_covers(hessian.value[0, 1], hessian.error[0, 1], exact, [x, y], [1, 1])
    assert_covers(hessian.value[0, 0], hessian.error[0, 0], exact, [x, y], [2, 0])
