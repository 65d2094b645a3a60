"""Whatever `derive` prints, the audit reads back as the same formula with the same error."""

import re

import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import formulagen as fg
from formulagen.symbolic.auditing.claim import generic

FORMATS = ("text", "latex", "equation", "markdown", "json")


def listed(values, least, most):
    return st.lists(st.sampled_from(values), min_size=least, max_size=most, unique=True).map(
        ",".join
    )


def choices(**strategies):
    return st.fixed_dictionaries(strategies)


among = st.sampled_from
REAL = ["-2", "-1", "-1/2", "0", "1", "3/2", "3"]
PLANE = [f"({x},{y})" for x in (-1, 0, 1) for y in (-1, 0, 1)]
OPERATORS = ["xy", "xx+yy", "y", "xx-2xy", "xy/2", "sqrt(2)xy"]
KINDS = {
    "pairs": choices(
        theta=among([0, 45, 60, 90, 37, "any"]), order=among([1, 2]), depth=among([0, 1])
    ),
    "arcs": choices(arc=among([2, 3, 4]), order=among([1, 2])),
    "complex": choices(
        points=listed(["0", "i", "1+i", "-1+i/2", "2", "sqrt(2)"], 3, 4),
        order=among([1, 2]),
        part=among(["auto", "both", "complex"]),
    ),
    "elsewhere": choices(
        points=listed(REAL, 3, 5), at=among(["1/2", "-1/3", "2"]), order=among([0, 1, 2])
    ),
    "compact": choices(
        points=listed(REAL, 3, 4),
        implicit=listed(["-1", "1", "2"], 1, 2),
        at=among([None, "1/4"]),
        order=among([0, 1, 2]),
    ),
    "letters": choices(
        points=listed(["-a", "0", "b", "h_1", "-h_1-h_2", "alpha", "2k", "i*c", "1"], 2, 3),
        at=among([None, None, "t"]),
        order=among([1, 2]),
    ),
    "least noise": choices(
        points=among(["-2..2", "-3..3"]), accuracy=among([2, 4]), minimise=st.just("noise")
    ),
    "grids": choices(
        grid=among(["-1..1", "0..2", "-a,0,b", "-1,0,i"]),
        operator=among([*OPERATORS, "xz"]),
        at=st.none(),
    ),
    "planes": choices(
        points=listed([*PLANE, "(i,1)", "(i,-1)"], 7, 9),
        operator=among(OPERATORS),
        at=among([None, "(1/2,0)"]),
    ),
    "compact planes": choices(
        grid=st.just("-1..1"),
        operator=among(["xx+yy", "x"]),
        implicit=among(["(1,0),(-1,0)", "(1,0),(-1,0),(0,1),(0,-1)"]),
    ),
    "directions": choices(
        theta=among([45, 60, "any"]), operator=among(["xy", "xx+yy", "xw"]), depth=among([0, 1])
    ),
}


def value(number):
    return complex(generic(number))


def assert_read_back(stencil, format):
    verdict = fg.audit(stencil.report(format))
    assert verdict.faults == ()
    assert (verdict.operator, verdict.at) == (stencil.operator, stencil.at)
    assert verdict.evaluations == stencil.evaluations
    assert [term[:2] for term in verdict.error] == [term[:2] for term in stencil.error]
    found, known = ([value(t.coefficient) for t in r.error] for r in (verdict, stencil))
    assert found == pytest.approx(known, rel=1e-12, abs=0)


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=3)
@given(data=st.data())
def test_a_printed_formula_is_read_back(kind, data):
    try:
        stencil = fg.derive(**data.draw(KINDS[kind]))
    except fg.FormulagenError:
        reject()
    for format in data.draw(st.permutations(FORMATS))[:2]:
        assert_read_back(stencil, format)


@pytest.mark.parametrize(
    "choices",
    [
        {"theta": 60, "depth": 12},  # LaTeX breaks its long numbers
        {"grid": "-5..5", "operator": "xy"},  # its error has partials such as f_{x^{11} y}
        {"points": "-a,0,b", "at": "mu"},  # which is not the point of a remainder here
    ],
)
@pytest.mark.slow
def test_rarer_spellings_of_derive_are_read_back(choices):
    assert_read_back(fg.derive(**choices), "latex")


@pytest.mark.parametrize(
    ("choices", "format"),
    [
        ({"points": "-1..1", "operator": "2xx"}, "text"),
        ({"points": "0..2", "operator": "-3sqrt(2)x", "at": 1, "implicit": "0"}, "latex"),
        ({"points": "0,a_1,2a_1", "at": "a_1/2", "implicit": "0"}, "markdown"),
    ],
)
def test_the_title_or_the_arguments_settle_the_scale_and_the_point(choices, format):
    stencil = fg.derive(**choices)
    assert_read_back(stencil, format)
    alone = fg.audit(stencil.report("equation"), operator=stencil.operator, at=stencil.at)
    assert alone.passed
    assert value(alone.error[0].coefficient) == value(stencil.error[0].coefficient)


@pytest.mark.parametrize("format", ["text", "latex", "markdown"])
def test_the_claims_of_a_whole_report_are_checked(format):
    report = fg.derive(grid="-1..1", operator="xy").report(format, steps=True)
    assert fg.audit(report).passed
    constant = re.sub(r"(true\}? =.*?)6", r"\g<1>7", report, count=1)
    assert [fault.kind for fault in fg.audit(constant).faults] == ["constant"]
    accuracy = re.sub(r"(O\(h\^\{?)2", r"\g<1>4", report, count=1)
    assert [fault.kind for fault in fg.audit(accuracy).faults] == ["accuracy"]
