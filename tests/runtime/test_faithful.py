"""Code on which a stand-in for an ndarray could go wrong, on every path that uses one."""

import contextlib
import math
import warnings

import mpmath as mp
import numpy as np
import pytest
from scipy import special

import formulagen as fg
from formulagen.generated import ekf, ukf
from formulagen.runtime.arrays import Array
from formulagen.runtime.arrays.dual import Dual
from formulagen.runtime.errors import Unsupported
from formulagen.runtime.model import call, call_tracks
from formulagen.runtime.model.trace import Trace

TABLE = np.array([0, 1000, 900, 100], np.uint16)


def through_einsum(x):
    M = np.outer(x, x)
    np.einsum("ii->i", M)[:] += x
    return M.sum(axis=0)


def through_rot90(x):
    M = np.outer(x, [1.0, 2.0])
    turned = np.rot90(M)
    M[0, 0] = x[1] ** 2
    turned[0, 0] *= 3
    return turned[1] + M[0]


def unit(x):
    def normalise(q):
        q = np.asarray(q)
        q /= np.sqrt(q @ q)

    y = x.copy()
    normalise(y)
    return y


def written_after_asarray(x):
    y = x * 1.0
    alias = np.asarray(y)
    y[0] = x[0] * x[1]
    return alias * 2


def strided_ravel(x):
    y = np.tile(x, 2)
    y[::2].ravel()[0] = 7  # a copy
    return y[:2]


def in_place(x):
    M = np.outer(x, x)
    M.T.flat[1] = np.sin(x[0])
    y = np.append([], M.flat[1:])
    y.sort()
    np.add.at(y, [0, 0], x)
    np.cumsum(y, out=y)
    return y[1:]


def chosen_by_integers(x):
    count = np.where(x > 0, 3, 4)
    count[0] = count[0] * x[1]
    return x * count + np.sum([x[0] > 0, x[1] > 0]) + (x > 0) * TABLE[1] * np.uint16(70)


def zero_column(x):
    return np.linalg.det(np.array([[x[0] - 0.6, 1, 2], [x[1] - 0.8, 3, x[0]], [0, 1, 7]])) + x


def fitted(x):
    A = np.vander([1.0, 2, 4], 2) + np.outer([1, 0, 2], x)
    solution, residuals, _, _ = np.linalg.lstsq(A, np.append(x, 1))
    return solution * residuals + np.linalg.pinv(A.T)[0]


CASES = {
    "a write through asarray": unit,
    "a write after asarray": written_after_asarray,
    "a view from einsum": through_einsum,
    "a view from rot90": through_rot90,
    "a copy from ravel": strided_ravel,
    "memory order": lambda x: (np.outer(x, [1, 2]).T * np.outer(x, x).T).ravel("K")[1:3],
    "an array by keyword": lambda x: np.append(x, values=1)[1:],
    "booleans add as or": lambda x: x * ((x[0] > 0) + (x[1] > 0)),
    "integers": chosen_by_integers,
    "np.r_ with booleans": lambda x: np.r_[x[1], x[0] > 0] * np.c_[x > 0, x][:, 0],
    "a long unsigned table": lambda x: np.interp(9 * x, range(8), np.tile(TABLE, 2)),
    "an unsigned table": lambda x: np.interp(20 * x, [0, 10, 20, 30], TABLE),
    "a float32 table": lambda x: np.interp(x, np.float32([0.1, 0.7, 3]), np.float32([1e-3, 9, 1])),
    "float32 on a mask": lambda x: x * (0.3 - (x > 0.7).astype(np.float32) / 7),
    "a comparison as a number": lambda x: x * int(x[1] > 0.7),
    "errstate that warns": np.errstate(divide="warn", over="warn")(lambda x: np.sqrt(x)),
    "nan_to_num": lambda x: x + np.nan_to_num(np.sqrt(x - 0.7)),
    "sort with a NaN": lambda x: np.sort(np.append(np.log(x - 0.7), x))[:2],
    "argmax with a NaN": lambda x: x * np.argmax(np.log(0.7 - x)),
    "median with a NaN": lambda x: np.fmax(np.median(np.append(np.log(x - 0.7), x)), x),
    "stacked solve": lambda x: np.linalg.solve(np.diag(x) + 1, np.ones((2, 2, 2)) * x)[1, 0],
    "a zero column": zero_column,
    "in place": in_place,
    "least squares": fitted,
    "statistics": lambda x: np.cov([x, x**2])[0] + np.gradient(np.append(x, 2) ** 2)[1:],
    "special": lambda x: special.gamma(x - 2) * special.gammaln(30 * x) * special.ndtr(x),
    "round numbers": lambda x: x * np.floor(np.log10(np.where(x > 0, 1000.0, x))) + np.log2(x),
}
X = np.array([0.6, 0.8])


@pytest.fixture(autouse=True)
def no_fallback():
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("error")
        yield


def differences(f, x, h=1e-4):
    def at(k):
        return np.array([f(x + k * h * axis) for axis in np.eye(len(x))], float).T

    return (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * h)


@pytest.mark.parametrize("h", CASES.values(), ids=CASES)
def test_derivatives_tracks_and_energy(h):
    J = differences(h, X)
    found = fg.jacobian(h, X)
    assert found.method == "taylor"
    assert found.value == pytest.approx(J, rel=1e-8, abs=1e-8)

    flt = ekf.Filter(np.eye(2), h, 0, 1, lambda a: a * X, 1, params={"a": 1.0})
    S = pytest.approx(J @ J.T + np.eye(2), rel=1e-7, abs=1e-7)
    assert flt.run([[0, 0]]).S[0] == S
    assert flt.run(np.zeros((2, 1, 2))).S[1, 0] == S
    energy = fg.energy(flt, [[0, 0]], {"a": 1.0}, order=1)
    assert energy.method == "dual"


@pytest.mark.slow
def test_all_of_them_compiled():
    def h(x):
        return np.concatenate([case(x) for case in CASES.values()])

    J, zs = differences(h, X), np.zeros((1, 2 * len(CASES)))
    track = fg.compile(ekf.Filter(np.eye(2), h, 0, 1, X, 1e-3)).run(zs)
    assert -track.innovation[0] == pytest.approx(h(X), rel=1e-13)
    assert track.S[0] == pytest.approx(1e-3 * J @ J.T + np.eye(len(J)), rel=1e-7, abs=1e-5)


def endings(flt, zs, **options):
    """The last state alone, in a batch, and compiled unless that is refused."""
    batch = {name: {k: np.stack([v, v + 1]) for k, v in u.items()} for name, u in options.items()}
    found = [flt.run(zs, **options).x[-1, 0], flt.run(np.stack([zs, zs]), **batch).x[0, -1, 0]]
    with contextlib.suppress(fg.FormulagenError):
        found.append(fg.compile(flt).run(zs, **options).x[-1, 0])
    return found


def test_a_sum_of_booleans_in_a_filter():
    flt = ukf.Filter(
        lambda x: x + 0.3 - 0.2 * ((x[0] > 50) + (x[1] > 50)), np.eye(2), 0.1, 1, [0.1, 0.2], 1
    )
    zs = np.linspace([0, 0], [100, 100], 300)
    assert endings(flt, zs) == pytest.approx([99.36662] * 3, abs=1e-5)


@pytest.mark.parametrize("copy", [np.copy, np.array, lambda u: np.array([u[0], u[1]])])
def test_integer_inputs_truncate(copy):
    def f(x, u):
        v = copy(u)
        v[0] *= 0.1
        return x + v[0] + u[1] // 2

    inputs = {"u": np.tile([25, 3], (200, 1))}
    flt = ekf.Filter(f, 1, 0, 1e30, 0, 1)
    assert endings(flt, np.zeros((200, 1)), inputs=inputs) == pytest.approx([600] * 3)


def test_an_errstate_that_raises_is_followed_in_plain_numbers():
    def f(x):
        try:
            with np.errstate(invalid="raise"):
                return x + 0.3 * np.fmin(np.sqrt(50 - x), 1)
        except FloatingPointError:
            return x

    with pytest.warns(fg.DerivativeWarning, match="errstate"):
        found = endings(ekf.Filter(f, 1, 0.1, 1, 0.1, 1), np.linspace(0, 100, 300)[:, None])
    assert found == pytest.approx([99.09647] * 2, abs=1e-5)


def handled(attempt, error):
    def h(x):
        try:
            return attempt(x)
        except error:
            return 3 * x

    return h


def with_jitter(x):
    for jitter in (0, 0.5, 5):
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(np.diag(x + jitter)) @ x
    raise RuntimeError


@pytest.mark.parametrize(
    "h",
    [
        handled(lambda x: np.linalg.inv(np.diag(x))[0], np.linalg.LinAlgError),
        handled(lambda x: x * math.sqrt(x[0]) * math.log(x[1]), ValueError),
        handled(lambda x: x * math.exp(900 * x[1]), OverflowError),
        handled(lambda x: x * math.pow(x[0], -1.5), ValueError),
        with_jitter,
    ],
)
def test_an_except_is_a_branch_in_a_trace_and_in_a_batch(h):
    points = np.array([[0.6, 0.7], [0, 0.8], [-0.3, 0.2], [2, -1]])
    expected = pytest.approx(np.array([h(x) for x in points]), rel=1e-13)
    expression = Trace(lambda x, _: h(x), 2, {}, ()).expression
    assert np.array([expression.at(x, []) for x in points.tolist()]) == expected
    batch = call_tracks(lambda x, _: h(x), points.T[:, None], Dual(4), {})
    assert expected == batch[:, 0].T


def test_an_error_that_is_not_caught_makes_no_branch():
    h = handled(lambda x: math.sqrt(x[0]), KeyError)
    assert Trace(lambda x, _: h(x), 2, {}, ()).expression.y[0].op == "sqrt"


def stored_mask(x):
    y = np.zeros(len(x))
    y[:] = x > 0
    return x * y * np.array([t > 1 for t in x]) + np.array([1.0, 5.0])[x[:2] > 0].sum()


def test_a_long_mask_becomes_an_array_without_a_branch_for_each_element():
    expression, x = Trace(lambda x, _: stored_mask(x), 12, {}, ()).expression, np.arange(12.0)
    assert expression.at(x.tolist(), []) == pytest.approx(stored_mask(x))


def warning_as_error(x):
    with warnings.catch_warnings(action="error", category=RuntimeWarning), np.errstate(all="warn"):
        return np.sqrt(x)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.add(x, 1, order="F"),
        lambda x: np.sqrt(x, where=x > 1),
        lambda x: np.putmask(x, [True, False], 0),
        lambda x: np.percentile(np.log(x - 0.7), 50),
        lambda x: x.astype(np.float32),
        warning_as_error,
        lambda x: np.linalg.pinv(np.outer(x, x)),
        lambda x: np.linalg.lstsq(np.diag(x), x)[3][0],
    ],
)
def test_what_is_not_modelled_is_refused_even_if_the_error_is_swallowed(f):
    def swallowing(x):
        with contextlib.suppress(Exception):
            f(x)
        return x

    system = Dual()
    with pytest.raises(Unsupported):
        call(swallowing, Array(system.constant(X), system))


@pytest.mark.parametrize("x", [-20.5, -2.999, -0.3, 1e-9, 0.32, 1, 1.001, 1.32, 2, 7.5, 10.4, 150])
def test_the_gamma_function_agrees_with_mpmath(x):
    system = Dual(1, 1, 2)
    for ours, exact in (
        (special.gamma, mp.gamma),
        (special.gammaln, lambda t: mp.re(mp.loggamma(t))),
    ):
        with mp.workdps(50):
            series = [float(c) for c in mp.taylor(exact, mp.mpf(x), 2)]
        condition = 1 + abs(special.gammaln(x)) * (ours is special.gamma)
        found = ours(system.variable(0, x)).data[:, 0]
        assert found == pytest.approx(series, rel=2e-14 * condition, abs=1e-40)
