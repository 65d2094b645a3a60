"""Formulas beyond one derivative of one variable, against reference values and sums in sympy."""

import itertools
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.signal
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from formulagen import FormulagenError, derive
from formulagen.symbolic.evidence import observe_stencil
from formulagen.symbolic.moments import combination_of
from formulagen.symbolic.operators import Operator, parse_operator
from formulagen.symbolic.stencil import stencil_for, stencil_of
from formulagen.symbolic.terms import Term

a, b = sp.symbols("a b", positive=True)
HEXAGON = [(0, 0), *((sp.cos(k * sp.pi / 3), sp.sin(k * sp.pi / 3)) for k in range(6))]
PARTS = {"imag": sp.im, "real": sp.re, "complex": lambda z: z}
quick = settings(max_examples=25)


def entries(value):
    return tuple(value) if isinstance(value, tuple | sp.Tuple) else (value,)


def weights(terms):
    return {offset: weight for offset, _, weight in terms}


def errors(stencil):
    return {e.derivative: e.coefficient for e in stencil.error if e.power == stencil.accuracy}


def assert_true_to_its_claims(stencil):
    """On each monomial up to the error's degree, right side - left side is the stated error."""
    at, claimed = entries(stencil.at), {entries(e.derivative): e.coefficient for e in stencil.error}
    last = max(map(sum, claimed))

    def monomial(offset, powers):
        factors = zip(entries(offset), at, powers, strict=True)
        return sp.expand(sp.Mul(*((z - centre) ** n for z, centre, n in factors)))

    for powers in itertools.product(range(last + 1), repeat=stencil.variables):
        if sum(powers) > last:
            continue
        total = sum(w * PARTS[part](monomial(z, powers)) for z, part, w in stencil.terms)
        for z, _, w in stencil.implicit or [(stencil.at, None, 1)]:
            for index, c in stencil.operator.partials:
                counts = list(zip(powers, entries(index), strict=True))
                if falling := math.prod(math.perm(n, k) for n, k in counts):
                    total -= w * c * falling * monomial(z, [n - k for n, k in counts])
        expected = claimed.get(powers, 0) * math.prod(map(math.factorial, powers))
        assert sp.expand(total - expected) == 0, powers


@pytest.mark.parametrize(
    ("options", "expected", "error"),
    [
        (
            {"points": "(1,1),(1,-1),(-1,1),(-1,-1)", "operator": "xy"},
            "{(1,1): 1/4, (1,-1): -1/4, (-1,1): -1/4, (-1,-1): 1/4}",
            "{(3,1): 1/6, (1,3): 1/6}",
        ),
        (
            {"points": "(1,1),(-1,-1),(-1..1,0),(0,1),(0,-1)", "operator": "xy"},
            "{(1,1):1/2, (-1,-1):1/2, (1,0):-1/2, (-1,0):-1/2, (0,1):-1/2, (0,-1):-1/2, (0,0):1}",
            "{(3,1): 1/6, (2,2): 1/4, (1,3): 1/6}",
        ),
        (
            {"points": [(1j, 1), (1j, -1)], "operator": "xy"},
            "{(I,1): 1/2, (I,-1): -1/2}",
            "{(3,1): -1/6, (1,3): 1/6}",
        ),
        (
            {"grid": "-1..1", "operator": "xx+yy"},
            "{(1,0): 1, (-1,0): 1, (0,1): 1, (0,-1): 1, (0,0): -4}",
            "{(4,0): 1/12, (0,4): 1/12}",
        ),
        (
            {"points": HEXAGON, "operator": "laplacian"},
            {**dict.fromkeys(HEXAGON, "2/3"), (0, 0): -4},
            "{(4,0): 1/16, (2,2): 1/8, (0,4): 1/16}",
        ),
        (
            {"points": "-1..2", "at": "1/2", "order": 0},
            "{-1: -1/16, 0: 9/16, 1: 9/16, 2: -1/16}",
            "{4: -3/128}",
        ),
        ({"points": "-1..2", "at": 0.5}, "{-1: 1/24, 0: -9/8, 1: 9/8, 2: -1/24}", "{5: -3/640}"),
        (
            {"points": "-2..2", "accuracy": 2, "minimise": "noise"},
            "{-2: -2/10, -1: -1/10, 1: 1/10, 2: 2/10}",
            "{3: 17/30}",
        ),
        ({"points": "-1..1", "implicit": "-1,1"}, "{-1: -3/4, 1: 3/4}", "{5: -1/120}"),
        (
            {"points": "-1..1", "implicit": "-1..1", "order": 2},
            "{-1: 6/5, 0: -12/5, 1: 6/5}",
            "{6: -1/200}",
        ),
        (
            {"points": "-2..2", "implicit": [-1, 1]},
            "{-2: -1/36, -1: -7/9, 1: 7/9, 2: 1/36}",
            "{7: 1/1260}",
        ),
        # Lele's closure of fourth order, whose left side is f'(x) + 3 f'(x + h)
        ({"points": "0..3", "implicit": 1}, "{0: -17/6, 1: 3/2, 2: 3/2, 3: -1/6}", "{5: -1/20}"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_reference_formulas(options, expected, error):
    stencil = derive(**options)
    assert weights(stencil.terms) == dict(sp.S(expected))
    assert errors(stencil) == dict(sp.S(error))
    assert_true_to_its_claims(stencil)


@pytest.mark.parametrize(
    ("points", "order", "side"), [("-1..1", 1, "1/4"), ("-1..1", 2, "1/10"), ("-2..2", 1, "1/3")]
)
def test_the_left_sides_of_pade_schemes(points, order, side):
    stencil = derive(points=points, implicit="1,-1", order=order)
    assert list(weights(stencil.implicit).items()) == [(-1, sp.S(side)), (0, 1), (1, sp.S(side))]


@pytest.mark.parametrize(
    ("theta", "depth", "power", "mixed"),
    [
        (60, 0, 2, "-7/12"),
        (45, 0, 4, "-31/360"),
        (60, 1, 6, "-127/64512"),
        (45, 1, 8, "-511/29030400"),
    ],
)
def test_the_mixed_entry_of_a_hessian(theta, depth, power, mixed):
    stencil = derive(theta=theta, depth=depth, operator="xy")
    assert (stencil.accuracy, sum(errors(stencil).values())) == (power, sp.S(mixed))
    assert observe_stencil(stencil).constant == pytest.approx(float(sp.S(mixed)), rel=1e-3)
    assert stencil_for(derive(theta=theta, depth=depth).recipe, parse_operator("xy")) == stencil


def test_given_weights_have_their_own_error():
    shares = {0: "-10/3", 1: "2/3", 2: "1/6"}
    terms = [
        Term(sp.Tuple(x, y), "real", sp.S(shares[abs(x) + abs(y)]))
        for x, y in itertools.product((-1, 0, 1), repeat=2)
    ]
    laplacian = parse_operator("xx+yy")
    stencil = stencil_of(combination_of(terms, laplacian), laplacian)
    assert errors(stencil) == dict(sp.S("{(4,0):1/12,(2,2):1/6,(0,4):1/12}"))


@pytest.mark.parametrize(
    "options",
    [
        {"points": "-2..2", "implicit": "-1,1"},
        {"points": "-a,0,b", "at": "1/2"},
        {"points": "(i,1),(1,i),(0,0),(1,1)", "operator": "x-y", "part": "complex"},
    ],
    ids=str,
)
def test_a_derived_formula_is_found_again_from_its_weights(options):
    s = derive(**options)
    assert stencil_of(combination_of(s.terms, s.operator, s.at, s.implicit), s.operator) == s


def test_letters_are_positive_symbols():
    stencil = derive(points="-a,0,b")
    expected = [-b / (a * (a + b)), (b - a) / (a * b), a / (b * (a + b))]
    assert [sp.cancel(t.weight / w) for t, w in zip(stencil.terms, expected, strict=True)] == [
        1
    ] * 3
    assert stencil.error[0] == (2, 3, a * b / 6)


@pytest.mark.parametrize(
    "options",
    [
        {"points": "-a,0,b", "implicit": "-a,b"},
        {"points": "-a,0,b", "depth": 1},
        {"points": "-1..2", "at": "a", "order": 0},
        {"points": "i*a,b+i", "order": 2},
        {"grid": "-a,0,b", "operator": "xx+yy"},
    ],
    ids=str,
)
def test_letters_hold_every_number(options):
    values = {a: sp.Rational(2, 7), b: sp.Rational(5, 3)}
    texts = {
        k: v.replace("a", "(2/7)").replace("b", "(5/3)")
        for k, v in options.items()
        if k in ("points", "implicit", "at", "grid")
    }
    general, special = derive(**options), derive(**options | texts)
    assert [(z.subs(values), p, w.subs(values)) for z, p, w in general.terms] == list(special.terms)
    assert [(*e[:2], e[2].subs(values)) for e in general.error] == list(special.error)


@pytest.mark.parametrize(
    ("size", "order", "accuracy", "at"), [(7, 1, 4, 3), (9, 2, 2, 4), (11, 0, 4, 1)]
)
def test_least_noise_is_savitzky_and_golay(size, order, accuracy, at):
    stencil = derive(points=range(size), at=at, order=order, accuracy=accuracy, minimise="noise")
    theirs = scipy.signal.savgol_coeffs(size, order + accuracy - 1, order, pos=at, use="dot")
    ours = [float(weights(stencil.terms).get(k, 0)) for k in range(size)]
    assert ours == pytest.approx(theirs, abs=1e-12)


def test_least_noise_in_two_variables_is_prewitts_operator():
    stencil = derive(grid="-1..1", operator="x", at=(0, 0), accuracy=2, minimise="noise")
    assert weights(stencil.terms) == {
        (x, y): sp.Rational(x, 6) for x in (-1, 1) for y in (-1, 0, 1)
    }


@st.composite
def operators(draw, variables, most=3):
    order = draw(st.integers(1, most))
    every = [k for k in itertools.product(range(order + 1), repeat=variables) if sum(k) == order]
    coefficients = st.fractions(-2, 2, max_denominator=2).filter(bool)
    return Operator.of(
        draw(st.dictionaries(st.sampled_from(every), coefficients, min_size=1, max_size=3))
    )


@quick
@given(st.data(), st.integers(2, 4), st.sampled_from(["auto", "both", "complex"]), st.booleans())
def test_random_points_meet_the_moment_conditions(data, variables, part, off_axis):
    operator = data.draw(operators(variables, 2 if variables == 2 else 1))
    numbers = st.sampled_from([-2, -1, 0, 1, Fraction(1, 2), *[1j, 1 - 1j] * off_axis])
    points = data.draw(
        st.lists(st.tuples(*[numbers] * variables), min_size=7, max_size=9, unique=True)
    )
    at = data.draw(st.none() | st.tuples(*[st.sampled_from([0, 0.5])] * variables))
    try:
        stencil = derive(points=points, operator=operator, at=at, part=part)
    except FormulagenError as error:
        assert "No weights" in str(error)
        assume(False)
    assert_true_to_its_claims(stencil)


@quick
@given(
    st.lists(st.fractions(-2, 2, max_denominator=2), min_size=3, max_size=5, unique=True),
    st.lists(st.integers(-2, 2), min_size=1, max_size=2, unique=True),
    st.integers(1, 2),
)
def test_random_compact_schemes_meet_the_moment_conditions(points, implicit, order):
    try:
        stencil = derive(points=points, implicit=implicit, order=order)
    except FormulagenError as error:
        assert "add up to zero" in str(error)
        assume(False)
    assert_true_to_its_claims(stencil)


@settings(max_examples=8)
@given(operators(2), st.sampled_from([{"theta": 60}, {"arc": 3}, {"points": "0..3"}]))
def test_directions_give_any_operator(operator, line):
    assert_true_to_its_claims(derive(**line, operator=operator))


@quick
@given(
    operators(2, 2),
    st.lists(st.integers(-3, 3), min_size=3, max_size=4, unique=True),
    st.integers(0, 1),
)
def test_a_grid_agrees_with_the_list_of_its_points(operator, axis, depth):
    options = {"operator": operator, "at": ("1/3", 0), "depth": depth}
    assert derive(grid=axis, **options) == derive(points=itertools.product(axis, axis), **options)


@pytest.mark.parametrize(
    "options",
    [
        {"grid": "-2..2", "operator": "biharmonic"},
        {"grid": "-1,1", "operator": "xyzw"},
        {"grid": "0,1", "at": "1/3,1/2", "order": 0},
        {"grid": "-1..1", "operator": "xx+yy", "implicit": "(1,0),(-1,0),(0,1),(0,-1)"},
        {"theta": 90, "operator": "xx+yy+zz"},
        {"theta": 0, "operator": "-xx/2"},
        {"points": "0,1", "at": "1/4", "order": 0, "depth": 1},
    ],
    ids=str,
)
def test_odd_choices(options):
    stencil = derive(**options)
    assert_true_to_its_claims(stencil)
    assert observe_stencil(stencil).accuracy == pytest.approx(stencil.accuracy, abs=1e-3)
    assert pickle.loads(pickle.dumps(stencil)) == stencil


def test_conditions_that_conflict_keep_the_symmetry_of_the_points():
    """Three hexagons cannot cancel every term of order 6, yet each keeps one weight."""
    outer = [(x - sp.sqrt(3) * y, sp.sqrt(3) * x + y) for x, y in HEXAGON[1:]]
    between = [(-2 * y, 2 * x) for x, y in HEXAGON[1:]]
    stencil = derive(points=[*HEXAGON, *outer, *between], operator="laplacian")
    found = weights(stencil.terms)
    for ring in (HEXAGON[1:], outer, between):
        assert len({found.get(sp.Tuple(*map(sp.expand, point)), 0) for point in ring}) == 1


def test_least_squares_does_not_depend_on_the_order_of_the_variables():
    points = [(0, 0), (1, 0), (0, 1), (2, 1)]
    one = derive(points=points, operator="x")
    other = derive(points=[p[::-1] for p in points], operator="y")
    assert {z[::-1]: w for z, _, w in one.terms} == weights(other.terms)
    # One free weight t, and the three second moments as functions of it, by hand
    t = sp.Symbol("t")
    norm = (1 + 2 * t) ** 2 / 2 + (2 * t) ** 2
    assert weights(one.terms)[2, 1] == sp.solve(norm.diff(t))[0]


@pytest.mark.parametrize(
    "text", ["xx+2xy", "2*x*y + x^2", "f_xx + 2 f_{xy}", "u_xx+u_xy+u_yx", "x(x+2y)", "xx + 4/2 xy"]
)
def test_spellings_of_an_operator(text):
    assert parse_operator(text).partials == (((2, 0), 1), ((1, 1), 2))


@pytest.mark.parametrize(
    "points",
    [
        "(0..1, -1..0)",
        "[[0,-1],[0,0],[1,-1],[1,0]]",
        np.array([[0, -1], [0, 0], [1, -1], [1.0, 0]]),
    ],
    ids=str,
)
def test_spellings_of_points(points):
    expected = derive(points=[(0, -1), (0, 0), (1, -1), (1, 0)], operator="xy")
    assert derive(points=points, operator="xy") == expected


def test_ranges_step_by_one():
    assert derive(points="-3/2..3/2, i") == derive(points="-1.5,-0.5,0.5,1.5,i")


def test_a_plain_stencil_is_as_it_was():
    stencil = derive(points="-1..1", operator="xx", at=0)
    assert stencil == derive(points=[-1, 0, 1], order=2)
    assert repr(stencil).endswith("coefficient=1/360)))")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": "-1..1", "operator": "xq"}, "Cannot read the operator"),
        ({"grid": "-1..1", "operator": "x+xx"}, "mixes derivatives of order 1 and 2"),
        ({"grid": "-1..1", "operator": "xy-yx"}, "is zero"),
        ({"grid": "-1..1", "operator": "i*xy"}, "real numbers"),
        ({"grid": "-1..1", "operator": "x/y"}, "sum of partials"),
        ({"grid": "-1..1", "operator": "(x+y+z+w)^1000"}, "has order 1000"),
        ({"grid": "-1..1", "operator": "xy", "order": 1}, "has order 2, not 1"),
        ({"grid": "-1..1", "operator": "xxxy"}, "No weights"),
        ({"grid": "-1e9..1e9", "operator": "xy"}, "too many points"),
        ({"grid": "-30..30", "operator": "xyzw"}, "too many points"),
        ({"grid": "0..11,i", "operator": "xy"}, "too many for this kind"),
        ({"grid": "-4..4", "operator": "xyz", "depth": 9}, "the limit is 1,250"),
        ({"points": "(0..60,0..60,0..60,0..60)", "operator": "xy"}, "too many points"),
        ({"points": "(1,1),(2,2),(3,3)", "operator": "xy"}, "No weights"),
        ({"points": "(1,1),2", "operator": "xy"}, "different numbers of coordinates"),
        ({"points": "(1,1),(1,2)"}, "name the derivative with operator"),
        ({"points": "(1,1),(1,2)", "operator": "z"}, "have 2 coordinates"),
        ({"points": "(1,2,3,4,5)", "operator": "x"}, "from 1 to 4 coordinates"),
        ({"points": "2..1"}, "does not rise"),
        ({"points": "-h,0,h"}, "units of the step"),
        ({"points": "a+b,b+a"}, "Duplicate"),
        ({"points": "0,(a+b+c)^30"}, "short sum"),
        ({"points": "a,b,c,d,g,k,m"}, "6 letters"),
        ({"points": "0,1", "order": 0}, "nothing to interpolate"),
        ({"points": "0,1", "at": "i"}, "at must be real"),
        ({"points": "0,1", "at": 1, "operator": "xy"}, "needs a grid"),
        ({"points": "0,1", "implicit": "1", "depth": 1}, "not extrapolated"),
        ({"points": "0,1", "implicit": "1", "accuracy": 3}, "has accuracy 2"),
        ({"points": "0,1", "implicit": "1", "order": 2}, "Too few points"),
        ({"points": "-1..1", "accuracy": 3, "minimise": "noise"}, "accuracy 2 at most"),
        ({"points": "-1..1", "minimise": "error"}, 'must be "noise"'),
        ({"theta": 60, "implicit": "1"}, "needs points or grid"),
    ],
    ids=str,
)
def test_bad_input_is_explained(options, message):
    with pytest.raises(FormulagenError, match=message):
        derive(**options)
