"""Models as people write them: exact, or right with one warning, and never wrong in silence."""

import math
import warnings

import mpmath as mp
import numpy as np
import pytest
from scipy import special

import formulagen as fg

from .models import close, readings, same, same_track

X, P = np.array([-0.7, 1.3]), np.array([[0.04, 0.01], [0.01, 0.09]])


def buffered(x):
    out = np.zeros(1)
    out[0] = x[0] * x[1]
    return out + x[0]


# Each with the smooth function that it is near X.
EXACT = [
    (lambda x: np.arctan2(x[1], x[0]), lambda a, b: mp.pi + mp.atan(b / a)),
    (lambda x: np.hypot(*x), lambda a, b: mp.sqrt(a * a + b * b)),
    (lambda x: abs(x[0]) * np.sign(x[1]) * x[1], lambda a, b: -a * b),
    (lambda x: np.maximum(x[0], x[1]) ** 3 + np.clip(x[0], -1, 0), lambda a, b: b**3 + a),
    (lambda x: np.where(x[0] < 0, x[1] ** 2, x[0]), lambda a, b: b * b),
    (lambda x: (x[0] % 1) * x[1], lambda a, b: (a + 1) * b),
    (lambda x: np.interp(x[1], [0, 1, 2], [0, 1, 4]) * x[0], lambda a, b: (3 * b - 2) * a),
    (lambda x: np.linalg.norm(np.array([x[0], 4.0])), lambda a, b: mp.sqrt(a * a + 16)),
    (lambda x: np.linalg.solve(np.array([[x[1], 1], [0, 2]]), x)[0], lambda a, b: a / b - 0.5),
    (lambda x: x[0] ** 2 if x[1] > 1 else x[0], lambda a, b: a * a),
]
PROMOTED = [
    (lambda x: math.sin(x[0]) * x[1], lambda a, b: mp.sin(a) * b),
    (buffered, lambda a, b: a * b + a),
]
UNTRACED = [(lambda x: x[0] ** 2 * int(x[1] + 1), lambda a, b: 2 * a * a)]
FALLING_BACK = [
    (lambda x: math.sin(float(x[0])) * x[1], lambda a, b: mp.sin(a) * b),
    (lambda x: special.jv(0, x[1]) + x[0], lambda a, b: mp.besselj(0, b) + a),
    (lambda x: x[0] * x[1] if isinstance(x, np.ndarray) else x[0], lambda a, b: a * b),
]


def moments(name, g):
    """The mean and variance by the rule's definition, in mpmath."""
    if name == "cdd2":
        centre, columns = g(*X), np.linalg.cholesky(P).T
        values = np.array([complex(g(*(X + 1j * np.sqrt(2) * column))) for column in columns])
        D1, D2 = values.imag / np.sqrt(2), float(centre) - values.real
        return centre + D2.sum() / 2, D1 @ D1 + 0.75 * D2 @ D2
    with mp.workdps(30):
        da, db, daa, dab, dbb = (
            float(mp.diff(g, X, orders)) for orders in [(1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
        )
    J, HP = np.array([da, db]), np.array([[daa, dab], [dab, dbb]]) @ P * (name == "sokf")
    return g(*X) + np.trace(HP) / 2, J @ P @ J + np.trace(HP @ HP) / 2


def check(make, name, h, smooth, tolerance):
    step = make(name, same, h, 1, 1, X, P).update(0)
    close([-step.innovation[0], step.S[0, 0] - 1], moments(name, smooth), tolerance)


@pytest.mark.parametrize("which", ["ekf", "sokf", "cdd2"])
class TestExact:
    @pytest.mark.parametrize(("h", "smooth"), EXACT)
    def test_functions(self, make, which, h, smooth):
        check(make, which, h, smooth, 1e-11)

    @pytest.mark.parametrize(("h", "smooth"), UNTRACED)
    def test_the_stencil_where_no_trace_passes(self, make_numpy, which, h, smooth):
        check(make_numpy, which, h, smooth, 1e-11)


@pytest.mark.parametrize(("h", "smooth"), PROMOTED)
def test_buffers_and_math_are_exact_but_keep_real_differences_in_cdd2(make, h, smooth):
    for which in ("ekf", "sokf"):
        check(make, which, h, smooth, 1e-11)
    with pytest.warns(fg.DerivativeWarning, match="h gets real differences"):
        found = make("cdd2", same, h, 1, 1, X, P).update(0)
    close(found.innovation, make("dd2", same, h, 1, 1, X, P, interval=2**0.5).update(0).innovation)


@pytest.mark.parametrize("which", ["ekf", "sokf"])
@pytest.mark.parametrize(("h", "smooth"), FALLING_BACK)
def test_fallback(make_numpy, which, h, smooth):
    with pytest.warns(fg.DerivativeWarning, match="h gets real differences.*Cure"):
        check(make_numpy, which, h, smooth, 1e-8)


@pytest.mark.parametrize("which", ["ekf", "sokf", "cdd2"])
def test_one_warning_names_the_line_that_is_reached_only_later(make_numpy, which):
    def f(x):
        return x + 1 if x[0] < 1.5 else np.array([math.exp(float(x[0]) / 9)]) + x

    with pytest.warns(fg.DerivativeWarning, match=r"line \d+.*math\.exp") as caught:
        make_numpy(which, f, same, 0.1, 1, 0, 0.1).run(np.arange(1, 9))
    assert [warning.filename for warning in caught] == [__file__]


def minmod(a, b):
    return (np.sign(a) + np.sign(b)) / 2 * np.minimum(abs(a), abs(b))


@pytest.mark.parametrize(
    ("h", "x", "J"),
    [
        (lambda x: abs(x[0] + x[0] ** 2) + x[1], [0, 0], [0, 1]),
        (lambda x: np.maximum(np.maximum(x[0], 0), 0), [0, 0], [0.5, 0]),
        (lambda x: minmod(x[0], x[0]), [0, 0], [1, 0]),
        (lambda x: minmod(*x), [2, 2], [0.5, 0.5]),
        (lambda x: minmod(*x), [0, 0], [0, 0]),
        (lambda x: np.hypot(*x) + x[0], [0, 0], [1, 0]),
    ],
)
def test_the_derivative_at_a_kink_is_symmetric(make, h, x, J):
    flt = make("ekf", same, h, 1, 1, x, P)
    flt.update(h(np.array(x, float)) + 1)
    close(flt.x - x, P @ J / (J @ P @ J + 1))


@pytest.mark.parametrize("which", ["ekf", "sokf"])
@pytest.mark.parametrize(("origin", "sigma"), [(0, 1e5), (6.4e6, 1), (1e9, 1e-3)])
def test_steps_suit_a_vague_state_and_one_far_from_zero(make_numpy, which, origin, sigma):
    def S(sin):
        flt = make_numpy(which, same, lambda x: sin(x[0] - origin), 1, 0, origin + 1, sigma**2)
        return flt.update(0).S

    expected = (np.cos(1) * sigma) ** 2 + (which == "sokf") * (np.sin(1) * sigma**2) ** 2 / 2
    close(S(np.sin), [[expected]], 1e-6)
    with pytest.warns(fg.DerivativeWarning):
        close(S(lambda t: np.sin(float(t))), [[expected]], 1e-5)


def test_a_state_known_exactly_may_sit_where_the_slope_is_infinite(make_numpy, rule):
    flt = make_numpy(rule, same, lambda x: x[0] + np.sqrt(x[1]), 0, 1, [0, 0], [1, 0])
    close(flt.update(1).S, [[2]])


def test_a_model_may_write_into_its_argument_or_reuse_a_buffer(make_numpy, name):
    out = np.empty(2, object)

    def f(x):
        x[0] += np.sin(x[1])
        return x

    def h(x):
        out[:] = x[1], x[0]
        return out

    pure = (lambda x: np.array([x[0] + np.sin(x[1]), x[1]])), (lambda x: x[::-1])
    found, expected = (
        make_numpy(name, *fh, 1, 1, X, P).run(readings(3, 2)) for fh in ((f, h), pure)
    )
    same_track(found, expected)


class TestLongRuns:
    """The extended filter replays a trace of the model. It must not show."""

    @staticmethod
    def stepwise(make_numpy, model, zs, **inputs):
        """Each step by a new filter, on a function that no trace gets through."""
        f, *rest, x, P = model
        rest = [lambda x, u: f(x, u) * int(np.tanh(x[0]) / 4 + 1.5), *rest]
        for k, z in enumerate(zs):
            flt = make_numpy("ekf", *rest, x, P)
            flt.predict(inputs={name: values[k] for name, values in inputs.items()})
            flt.update(z)
            x, P = flt.x, flt.P
        return x, P

    @pytest.mark.parametrize(
        "f",
        [
            lambda x, u: np.array([x[0] * abs(x[1]) / 3 + u, np.clip(np.hypot(*x), 0.6, 0.9)]),
            lambda x, u: np.sin(x[::-1]) if x[0] > 0.6 else x**2 / (1 + u * u),
            lambda x, u: np.array([np.maximum(x[0] - x[0] * (u > 0.4), 0), x[1] % 0.5]),
            lambda x, u: np.array([math.sin(x[1]), x[0] * u]),
        ],
    )
    @pytest.mark.slow
    def test_run(self, make_numpy, f):
        model, zs, u = (f, same, 1, 0.1, X, P), readings(2, 150, 2), readings(2, 150, seed=1)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fg.DerivativeWarning)
            flt = make_numpy("ekf", *model)
            one, batch = flt.run(zs[1], inputs={"u": u[1]}), flt.run(zs, inputs={"u": u})
            x, _ = self.stepwise(make_numpy, model, zs[1], u=u[1])
        close(one.x[-1], x)
        same_track(batch, one, index=1)

    def test_a_closure_that_changes_the_slope_but_not_the_value(self, make_numpy):
        gain = [1.0]
        flt = make_numpy("ekf", lambda x: gain[0] * x, same, 0, 1, 0, 1)
        for _ in range(100):
            flt.predict()
        gain[0] = 1.000001
        flt.predict()
        close(flt.P, [[1.000001**2]], 1e-14)

    @pytest.mark.parametrize(
        "f",
        [
            lambda x, u: np.array([[0.5, u], [np.sin(x[0]), 0.1]]) @ x,
            lambda x, u: np.sin(x[::-1]) if x[0] > -1 else x / (1 + u * u),
            lambda x, u: np.array([math.hypot(*x), abs(x[0]) * u]),
            lambda x, u: x / 2 * ((x > -0.9) + (x > 1.4)),  # True + True is True, but not traced
        ],
    )
    def test_real_points_in_a_run_and_online(self, make_numpy, f):
        flt, zs, u = make_numpy("ukf", f, same, 1, 0.3, X, P), readings(150, 2), readings(150)
        for z, value in zip(zs, u, strict=True):
            flt.predict(inputs={"u": value})
            flt.update(z)
        track = flt.run(zs, inputs={"u": u})
        close(track.x[-1], flt.x, 1e-13)
        close(track.P[-1], flt.P, 1e-13)

    @pytest.mark.parametrize("modes", [("free", "braked"), (np.zeros(200), np.ones(200))])
    def test_an_input_that_is_no_small_array_and_matters_to_one_track(self, make_numpy, modes):
        def f(x, mode):
            return np.where(x > 0, x / 2, x) if np.array_equal(mode, modes[1]) else x

        zs, inputs = np.full((20, 75, 1), -5.0), {"mode": [modes[0]] * 72 + [modes[1]] * 3}
        zs[3] = 5
        flt = make_numpy("ekf", f, same, 0.01, 1, 0, 1)
        same_track(flt.run(zs, inputs=inputs), flt.run(zs[3], inputs=inputs), index=3)
