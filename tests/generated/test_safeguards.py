"""A step or an f that does not suit a formula gives the right number, a warning or an error."""

import contextlib
import math
import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import special

from formulagen.generated import arc8, central, cs60, cs90

pytestmark = pytest.mark.filterwarnings("error")

# f, x, and the exact first and second derivatives
SCALES = {
    "log at 1e-5": (np.log, 1e-5, 1e5, -1e10),
    "log at 1e-20": (np.log, 1e-20, 1e20, -1e40),
    "log at 1e10": (np.log, 1e10, 1e-10, -1e-20),
    "exp at 1e-16": (np.exp, 1e-16, 1, 1),
    "exp at 1e-300": (np.exp, 1e-300, 1, 1),
    "exp at 300": (np.exp, 300, math.exp(300), math.exp(300)),
    "sin at 1e4": (np.sin, 1e4, math.cos(1e4), -math.sin(1e4)),
    "a power at 1e-10": (lambda x: x**5, 1e-10, 5e-40, 2e-29),
    "saturation": (lambda x: x / (x + 1e-9), 2e-8, 1e9 / 21**2, -2e18 / 21**3),
    "a pole nearby": (lambda x: 1 / (x - 1), 1 + 2**-12, -(2.0**24), 2.0**37),
    "a fast wave": (lambda x: np.sin(1e9 * x + 1), 0, 1e9 * math.cos(1), -1e18 * math.sin(1)),
    "an even bump": (lambda x: 1 / (1 + 1e8 * x * x), 0, 0, -2e8),
    "a whole period": (
        lambda x: np.sin(2 * np.pi * x + 1),
        4096,
        2 * np.pi * math.cos(1),
        -4 * np.pi**2 * math.sin(1),
    ),
}


def tolerance(module):
    return {cs90: 1e-4, central: 1e-6}.get(module, 1e-9)


@pytest.mark.parametrize("case", SCALES)
def test_default_steps_find_the_scale_of_f(module, case):
    f, x, *exact = SCALES[case]
    found = [module.derivative(f, x, order) for order in (1, 2)]
    assert found == pytest.approx(exact, rel=tolerance(module), abs=0 if exact[0] else 1e-9)


@pytest.mark.parametrize("factor", [1e-19, 1e-16, 1e-13])
@pytest.mark.parametrize("case", ["saturation", "a fast wave"])
def test_a_small_f_is_not_taken_for_round_off(module, case, factor):
    f, x, _, exact = SCALES[case]
    found = module.derivative(lambda x: factor * f(x), x, 2)
    assert found / factor == pytest.approx(exact, rel=1e-4)


def test_the_search_stops_above_the_round_off_inside_f(module):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = module.derivative(lambda x: (1 - np.cos(x)) / x**2, 1e-3, 2)
    assert caught if module is cs90 else found == pytest.approx(-1 / 12, abs=0.1)


@pytest.mark.parametrize("module", [cs60, arc8, central])
def test_a_mixed_term_that_no_axis_shows_gets_its_own_step(module):
    found = module.hessian(lambda p: [np.tanh(1e6 * p[0] * p[1]), p[1] * p[2]], [0, 0, 1])
    exact = [[[0, 1e6, 0], [1e6, 0, 0], [0, 0, 0]], [[0, 0, 0], [0, 0, 1], [0, 1, 0]]]
    np.testing.assert_allclose(found, exact, 1e-6, 1e-6)


def test_doubtful_elements_of_a_long_vector_repeat_only_their_block():
    x, longest = np.append(np.linspace(2, 3, 32_000), [1e-20, -1]), []

    def f(x):
        longest.append(x.real.max() if x.size > 10 else np.inf)
        return [np.log(x), x]

    exact = [np.where(x > 0, 1 / x, np.nan), np.ones(x.size)]
    np.testing.assert_allclose(cs90.derivative(f, x), exact, 1e-13)
    assert sum(top < 2.6 for top in longest) == 1


@pytest.mark.parametrize("factors", [lambda x: np.arange(32_000), lambda x: np.arange(x.size)])
def test_an_f_that_holds_an_array_gets_the_whole_of_x(factors):
    x = np.linspace(2, 3, 32_000)
    np.testing.assert_allclose(cs60.derivative(lambda x: factors(x) * x**2, x), 2 * factors(x) * x)


def test_each_element_finds_its_own_scale(module):
    x = np.logspace(-12, 12, 9)
    np.testing.assert_allclose(module.derivative(np.log, x, 2), -(x**-2), tolerance(module))


def test_mixed_scales(module):
    found = module.hessian(lambda p: np.log(p[0]) * np.log(p[1]), [1e-4, 1e4])
    exact = [[-921034037.19761819, 1], [1, 9.2103403719761827e-8]]
    np.testing.assert_allclose(found, exact, tolerance(module))


def test_the_search_evaluates_no_point_twice(module):
    points = []

    def f(p):
        points.append(tuple(p))
        return np.log(p[0]) * np.log(p[1]) + p[2]

    module.hessian(f, [1e-5, 1e5, 0])
    assert len(set(points)) == len(points)


def test_a_closer_look_evaluates_no_point_twice(module):
    points = []
    module.expand(lambda p: points.append(tuple(p)) or p @ p, [0, 0])
    assert len(set(points)) == len(points)


def test_outputs_may_need_different_steps(module):
    found = module.hessian(lambda p: [np.log(p[0]) * p[1], np.exp(p[0]) * p[1]], [1e-12, 1])
    np.testing.assert_allclose(found[:, 0], [[-1e24, 1e12], [1, 1]], tolerance(module))


@pytest.mark.parametrize(
    ("module", "radius"), [(cs90, 7e6), (central, 7e6), (cs60, 7e6), (cs60, 3e-20)]
)
def test_a_zero_coordinate_borrows_the_scale_of_the_others(module, radius):
    found = module.hessian(lambda r: np.sqrt(r @ r), [radius, 0])
    np.testing.assert_allclose(found * radius, [[0, 0], [0, 1]], atol=1e-4)


@pytest.mark.parametrize(
    ("f", "x", "exact"),
    [
        (lambda x: x**3, 0, [0, 0]),
        (lambda x: x**10, 0, [0, 0]),
        (lambda x: 1 + x**3, 0, [0, 0]),
        (lambda x: 3 * x - 6, 2, [3, 0]),
        (lambda x: np.exp(x) - 1 - x, 0, [0, 1]),
        (lambda x: 1 - np.cos(x), 1e-8, [1e-8, 1]),
        (lambda x: np.sin(x) - x, 0, [0, 0]),
        (lambda x: np.cos(x) - 1 + x * x / 2, 0, [0, 0]),
        (lambda x: x**3 - 3 * x * x + 3 * x - 1, 1.001, [3e-6, 6e-3]),
    ],
)
def test_zeros_and_cancellation_raise_no_alarm(module, f, x, exact):
    found = [module.derivative(f, x, order) for order in (1, 2)]
    assert found == pytest.approx(exact, abs=tolerance(module))


@pytest.mark.parametrize(
    "call",
    [
        lambda: cs60.derivative(lambda x: np.maximum(x, 0), 0, 2),
        lambda: central.derivative(np.abs, 0, 2),
        lambda: central.derivative(lambda x: np.float32(np.sin(x)), 1, 2),
        lambda: cs90.derivative(lambda x: special.jv(0, x), 2.5),
        lambda: arc8.derivative(np.exp, 0.3, 16),
        lambda: central.hessian(lambda p: np.sqrt(np.abs(p[0] * p[1])), [0, 0]),
    ],
    ids=["kink", "real kink", "single precision", "noisy imaginary part", "high order", "mixed"],
)
def test_what_no_step_settles_is_warned_of(call):
    with pytest.warns(RuntimeWarning, match="depends on the step") as caught:
        call()
    assert caught[0].filename == __file__


def test_a_given_step_is_taken_at_its_word():
    found = central.derivative(np.exp, 0, step=1)
    assert found == pytest.approx((8 * math.sinh(1) - math.sinh(2)) / 6, rel=1e-14)


def test_a_step_too_short_to_move_x_is_warned_of(module):
    with pytest.warns(RuntimeWarning, match="too short") as caught:
        module.derivative(np.sin, 1, 2, step=1e-20)
    assert caught[0].filename == __file__


def test_outside_the_domain_only_that_output_is_nan(module):
    found = module.jacobian(lambda v: [v[0] ** 2, np.sqrt(v[0] - 5)], [3.0])
    np.testing.assert_allclose(found, [[6], [np.nan]])
    np.testing.assert_allclose(
        module.derivative(np.log, [-1, 2, np.nan], 2), [np.nan, -0.25, np.nan], 1e-6
    )


def real_buffer(x):
    out = np.zeros(1)
    out[:] = x**2
    return out[0] + x


@pytest.mark.parametrize("step", [None, 1e-3, 1e-20])
@pytest.mark.parametrize(
    "f",
    [abs, np.real, math.sin, real_buffer, lambda x: np.arctan2(x, -2), lambda x: [x, abs(x)]],
)
def test_a_dropped_or_refused_imaginary_part_is_an_error(complex_module, f, step):
    with pytest.raises(ValueError, match=r"imaginary part.*real points"):
        complex_module.derivative(f, 3, step=step)


@pytest.mark.parametrize("action", ["ignore", "default", "error"])
def test_a_cast_is_noticed_whatever_the_filters_say_and_leaves_them_alone(action):
    def f(x):
        return x + float(x) ** 2

    with warnings.catch_warnings(record=True, action=action):
        before = list(warnings.filters)
        with contextlib.suppress(np.exceptions.ComplexWarning):
            f(np.complex128(3))  # after which "default" hides the warning
        with pytest.raises(ValueError, match="imaginary part"):
            cs90.derivative(f, 3)
        assert warnings.filters == before
    assert "__init__" not in vars(np.exceptions.ComplexWarning)


def test_calls_that_overlap_or_are_interrupted_leave_no_filter():
    before, inside = list(warnings.filters), threading.Barrier(4)

    def f(x):
        inside.wait()
        pickle.dumps(warnings.filters)
        raise KeyboardInterrupt

    with ThreadPoolExecutor(4) as pool:
        calls = [pool.submit(cs90.derivative, f, 3) for _ in range(4)]
    assert all(type(call.exception()) is KeyboardInterrupt for call in calls)
    assert warnings.filters == before


def test_a_cast_in_another_thread_or_one_that_f_means_is_let_through():
    def f(x):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(float, np.complex128(1j)).result()
        with warnings.catch_warnings(action="ignore"):
            return x * np.sign(float(x))

    with warnings.catch_warnings(action="ignore", category=np.exceptions.ComplexWarning):
        assert cs90.derivative(f, -3) == -1


def test_a_part_dropped_from_one_coordinate_is_an_error(complex_module):
    with pytest.raises(ValueError, match="drops the imaginary part"):
        complex_module.gradient(lambda x: abs(x[0]) + x[1] ** 2, [2, 3])


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    "f",
    [
        lambda x: x * abs(x),
        lambda x: np.sign(x) * x**2,
        lambda x: np.conj(x) ** 2,
        lambda x: np.exp(x) + 0.01 * abs(x),
    ],
)
def test_a_part_dropped_from_one_term_is_an_error(checked_module, f, order):
    with pytest.raises(ValueError, match="drops the imaginary part"):
        checked_module.derivative(f, -3, order)


def test_a_complex_valued_f_is_refused(complex_module):
    with pytest.raises(ValueError, match="not real"):
        complex_module.derivative(lambda x: np.exp(1j * x), 1)


def test_real_points_serve_any_of_these():
    assert central.derivative(lambda x: x * abs(x), -3) == pytest.approx(6)
    assert central.derivative(lambda x: np.exp(1j * x), 1) == pytest.approx(1j * np.exp(1j))
