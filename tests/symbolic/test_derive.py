"""The engine, against reference values, textbook formulas and sums in mpmath."""

import pickle
import shlex
from fractions import Fraction
from math import factorial

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import assume, given
from hypothesis import strategies as st

from formulagen import FormulagenError, derive
from formulagen.symbolic.evidence import observe_stencil
from formulagen.symbolic.options import THETA
from formulagen.symbolic.record import to_record
from formulagen.symbolic.rounding import error_model

mp = mpmath.mp.clone()
mp.dps = 70
PARTS = {"imag": mp.im, "real": mp.re, "complex": mp.mpc}

angles = st.fractions(-180, 360, max_denominator=4)
ratios = st.sampled_from([2, 3, Fraction(3, 2), Fraction(1, 2), Fraction(7, 5)])
coordinates = st.fractions(-3, 3, max_denominator=3).map(sp.Rational)
points = st.builds(lambda a, b: a + sp.I * b, coordinates, coordinates)


def numeric(number):
    real, imaginary = sp.N(number, mp.dps).as_real_imag()
    return mp.mpc(str(real), str(imaginary))


def rows(stencil):
    return [(numeric(z), PARTS[part], numeric(w)) for z, part, w in stencil.terms]


def assert_true_to_its_claims(stencil):
    """Every Taylor term up to the second of the error is what the stencil says."""
    claimed = {e.derivative: numeric(e.coefficient) for e in stencil.error} | {stencil.order: 1}
    assert len(claimed) == 3
    table = rows(stencil)
    for n in range(max(claimed) + 1):
        terms = [w * part(z**n) for z, part, w in table]
        size = sum(abs(w * z**n) for z, _, w in table)
        assert abs(sum(terms) - factorial(n) * claimed.get(n, 0)) <= 1e-45 * size, n


def on_exp(stencil, h):
    return sum(w * part(mp.exp(z * h)) for z, part, w in rows(stencil)) / h**stencil.order


def test_reference_cases(reference):
    cases = reference("stencils")["cases"]
    assert cases
    for case in cases:
        words = shlex.split(case["args"])
        options = {k[2:]: v for k, v in zip(words[::2], words[1::2], strict=True)}
        stencil = derive(
            **{k: int(v) if k in ("order", "depth", "arc") else v for k, v in options.items()}
        )
        expected = sum(numeric(w) * PARTS[part](mp.exp(numeric(z))) for z, part, w in case["terms"])
        assert abs(on_exp(stencil, 1) - expected) < 1e-19, case["args"]
        for ours, theirs in zip(stencil.error, case["error"], strict=False):
            assert ours[:2] == (theirs["power"], theirs["derivative"]), case["args"]
            assert abs(numeric(ours.coefficient) / numeric(theirs["coefficient"]) - 1) < 1e-18


@pytest.mark.parametrize(
    ("theta", "order", "depth", "weights", "error"),
    [
        (45, 1, 1, "-sqrt(2)/6, 4*sqrt(2)/3", "4, 5, 1/480"),
        (45, 2, 1, "-1/15, 64/15", "8, 10, -1/29030400"),
        (60, 1, 2, "sqrt(3)/2835, -32*sqrt(3)/567, 4096*sqrt(3)/2835", "10, 11, -1/40874803200"),
        (60, 2, 1, "-2*sqrt(3)/9, 32*sqrt(3)/9", "6, 8, -1/64512"),
        (0, 1, 1, "-1/6, 4/3", "4, 5, -1/480"),
    ],
)
def test_weights_are_exact_and_tidy(theta, order, depth, weights, error):
    stencil = derive(theta=theta, order=order, depth=depth)
    assert tuple(term.weight for term in stencil.terms[::2]) == sp.S(weights)
    assert stencil.error[0] == sp.S(error)


@given(angles, st.integers(1, 4), st.integers(0, 2), ratios, st.sampled_from(["auto", "complex"]))
def test_pairs_meet_the_moment_conditions(theta, order, depth, ratio, part):
    assert_true_to_its_claims(derive(theta=theta, order=order, depth=depth, ratio=ratio, part=part))


@given(
    st.lists(points, min_size=1, max_size=5, unique=True),
    st.integers(1, 3),
    st.integers(0, 1),
    st.sampled_from(["auto", "imag", "real", "both", "complex"]),
)
def test_point_sets_meet_the_moment_conditions(offsets, order, depth, part):
    try:
        stencil = derive(points=offsets, order=order, depth=depth, part=part)
    except FormulagenError:
        assume(False)
    assert stencil.exact
    assert_true_to_its_claims(stencil)


@given(angles, st.integers(1, 2), st.integers(0, 2), ratios)
def test_richardsons_recursion_agrees_with_the_direct_solution(theta, order, depth, ratio):
    before, after = (derive(theta=theta, order=order, depth=depth + k, ratio=ratio) for k in (0, 1))
    q, h = mp.mpf(ratio.numerator) / ratio.denominator, mp.mpf(1) / 3
    gain = q**before.accuracy
    extrapolated = (gain * on_exp(before, h / q) - on_exp(before, h)) / (gain - 1)
    assert abs(extrapolated - on_exp(after, h)) < 1e-55


@given(st.lists(coordinates, min_size=4, max_size=7, unique=True), st.integers(1, 3))
def test_real_points_give_fornbergs_weights(offsets, order):
    weights = sp.finite_diff_weights(order, offsets, 0)[order][-1]
    ours = {z: w for z, _, w in derive(points=offsets, order=order, part="real").terms}
    assert ours == {z: w for z, w in zip(offsets, weights, strict=True) if w}


@pytest.mark.parametrize(
    "options",
    [
        {"theta": "pi/7", "order": 7},
        {"theta": 37, "order": 2, "depth": 1, "part": "both"},
        {"theta": 30, "order": 2, "depth": 1, "part": "real"},
        {"theta": "sqrt(2)", "order": 2},
        {"theta": 0.001, "order": 3},
        {"arc": 3, "order": 5},
        {"arc": 6, "order": 2, "part": "complex"},
        {"arc": 4, "order": 2, "depth": 2},
        {"points": "0, pi, -1"},
        {"points": "exp(i*pi/5), sqrt(2)*i, -1", "order": 3},
    ],
    ids=str,
)
def test_odd_choices_stay_exact(options):
    stencil = derive(**options)
    assert stencil.exact
    assert_true_to_its_claims(stencil)


def test_extrapolation_reaches_far_into_the_series():
    assert derive(arc=20, depth=6).accuracy == 166


def test_unrelated_irrational_points_give_fifty_digits():
    stencil = derive(points="0, sqrt(2), pi, e", order=2)
    assert not stencil.exact
    assert "50 digits" in str(stencil)
    assert_true_to_its_claims(stencil)


def test_a_symbolic_angle_holds_the_numerical_ones():
    general, special = (derive(theta=theta, order=2, depth=1) for theta in ("any", 50))
    for ours, theirs in zip(general.terms, special.terms, strict=True):
        weight = ours.weight.subs(THETA, 5 * sp.pi / 18)
        assert abs(numeric(weight) - numeric(theirs.weight)) < 1e-60


@pytest.mark.parametrize(("order", "degrees"), [(1, "0 180"), (2, "0 90 180"), (3, "0 60 120 180")])
def test_a_symbolic_angle_names_where_it_is_singular(order, degrees):
    assert to_record(derive(theta="any", order=order))["singular"] == degrees.split()


@pytest.mark.parametrize("wanted", [1, 4, 5, 10, 11, 17, 52])
def test_accuracy_takes_the_least_depth(wanted):
    every = (derive(theta=60, depth=depth) for depth in range(17))
    assert derive(theta=60, accuracy=wanted) == next(s for s in every if s.accuracy >= wanted)


@pytest.mark.parametrize(
    ("options", "evaluations"),
    [
        ({"theta": 90}, 1),
        ({"theta": 90, "order": 2}, 2),
        ({"theta": 60, "depth": 1}, 4),
        ({"points": "1+i, 1-i, 2i", "part": "both"}, 2),
        ({"points": "i, -i", "part": "complex"}, 2),
        ({"points": "-1, 0, 1"}, 2),
        ({"points": "0, 1, 2", "depth": 1}, 4),
    ],
    ids=str,
)
def test_evaluations_count_distinct_calls(options, evaluations):
    assert derive(**options).evaluations == evaluations


def test_the_best_step_of_a_central_difference_is_the_textbook_one():
    step = error_model(derive(theta=0)).best_step()
    assert step == pytest.approx((3 * 2.0**-53) ** (1 / 3), rel=0.02)


@pytest.mark.parametrize("options", [{"theta": 60, "order": 2}, {"arc": 16}, {"points": "0,1"}])
def test_the_evidence_matches_the_error_term(options):
    stencil = derive(**options)
    seen = observe_stencil(stencil)
    assert seen.accuracy == pytest.approx(stencil.accuracy, abs=0.01)
    assert seen.constant / stencil.error[0].coefficient == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    "theta", [22.5, "45/2", "pi/8", "π/8", "22.5°", Fraction(45, 2), np.float32(22.5), sp.pi / 8]
)
def test_spellings_of_an_angle(theta):
    assert derive(theta=theta) == derive(theta="22.5")


@pytest.mark.parametrize(
    "offsets",
    ["[0, 0.1, 1+2j,]", [0, 0.1, 1 + 2j], np.array([0, 0.1, 1 + 2j]), ("0", "1e-1", "1+2*I")],
)
def test_spellings_of_points(offsets):
    assert derive(points=offsets, part="both") == derive(points="0,1/10,1+2i", part="both")


def test_a_stencil_is_a_value():
    stencil = derive(theta="pi/7", order=np.int64(2))
    assert {stencil, pickle.loads(pickle.dumps(stencil))} == {derive(theta="pi/7", order=2)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one"),
        ({"theta": 60, "arc": 3}, "exactly one"),
        ({"theta": "sixty"}, "Unknown name 'sixty'"),
        ({"theta": np.pi / 3}, 'Write "pi/3" or 60'),
        ({"theta": np.deg2rad(37.3)}, "looks like radians"),
        ({"theta": 1.047}, 'Write "pi/3" or 60'),
        ({"theta": "1.57"}, 'Write "pi/2" or 90'),
        ({"theta": 1j}, "real angle"),
        ({"theta": np.nan}, "finite"),
        ({"theta": sp.oo}, "finite"),
        ({"points": "1, 2/2"}, "Duplicate"),
        ({"points": "sqrt(2)/2, cos(pi/4)"}, "Duplicate"),
        ({"points": "0, 1", "order": 3}, "Too few points"),
        ({"points": []}, "no points"),
        ({"points": 3}, "must be a list"),
        ({"points": range(10**9)}, "too many points"),
        ({"points": "0, 1e99"}, "units of the step"),
        ({"theta": 90, "order": 2, "part": "imag"}, "imaginary parts .* cannot see"),
        ({"theta": 90, "part": "real"}, "real parts .* cannot see"),
        ({"theta": 60, "part": "whole"}, "part must be"),
        ({"theta": 60, "ratio": 1}, "ratio of 1"),
        ({"theta": 60, "ratio": "sqrt(2)"}, "positive fraction"),
        ({"theta": 60, "order": 0}, "from 1 to 32"),
        ({"theta": 60, "order": 1.5}, "whole number"),
        ({"theta": 60, "depth": 10**9}, "from 0 to 16"),
        ({"theta": 60, "depth": 1, "accuracy": 6}, "not both"),
        ({"theta": 60, "accuracy": 53}, "reach accuracy 52"),
        ({"arc": 65}, "from 1 to 64"),
    ],
    ids=str,
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(FormulagenError, match=message):
        derive(**options)


def test_a_fraction_is_degrees_however_near_to_pi():
    assert "sin(11*pi/630)" in str(derive(theta="22/7"))
