"""Verdicts, against sympy's own finite differences and series, and formulas with a known slip."""

import json

import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import formulagen as fg
from formulagen.symbolic.auditing.published import audit_published

point_sets = st.lists(st.integers(-4, 4), min_size=4, max_size=6, unique=True)
orders = st.integers(1, 2)


def difference(points, order):
    return sp.finite_diff_weights(order, points, 0)[order][-1]


def typed(weights, points, power):
    terms = (f"({weight}) f(x + ({z})h)" for weight, z in zip(weights, points, strict=True))
    return f"({' + '.join(terms)}) / h^{power}"


def kinds(verdict):
    return [fault.kind for fault in verdict.faults]


@settings(max_examples=15)
@given(point_sets, orders)
def test_the_error_is_that_of_the_formula_on_exp(points, order):
    weights, h = difference(points, order), sp.Symbol("h")
    taylor = sum(
        weight * (z * h) ** n / sp.factorial(n)
        for weight, z in zip(weights, points, strict=True)
        for n in range(14)
    )
    terms = sorted(sp.Poly(sp.expand(taylor / h**order - 1), h).terms())
    verdict = fg.audit(typed(weights, points, order), order)
    assert [((e.power,), e.coefficient) for e in verdict.error] == terms[:2]


@settings(max_examples=15)
@given(point_sets, orders, st.integers(0, 3), st.sampled_from(["1", "-1/3", "1/100"]))
def test_one_wrong_weight_is_found_and_put_right(points, order, place, slip):
    weights = difference(points, order)
    wrong = [weight + sp.Rational(slip) * int(k == place) for k, weight in enumerate(weights)]
    assume(0 not in weights + wrong)
    verdict = fg.audit(typed(wrong, points, order), order)
    [(kind, found, expected, where)] = verdict.faults
    assert (kind, found, expected) == ("weight", wrong[place], weights[place])
    assert where.offset == points[place]
    assert {t.offset: t.weight for t in verdict.best.terms} == dict(
        zip(points, weights, strict=True)
    )


@pytest.mark.parametrize(
    ("text", "faults"),
    [
        ("f'(x) = (f(x-h) - f(x+h))/2h", [("sign", -1, 1)]),
        ("f'(x) = (f(x+h) - f(x-h))/h", [("factor", 2, 1)]),
        ("f''(x) = (f(x+h) - 2f(x) + f(x-h))/h", [("power", 1, 2)]),
        ("f''(x) = (2f(x) - f(x+h) - f(x-h))/h^3", [("power", 3, 2), ("sign", -1, 1)]),
        ("f'(x) = f(x+h) - f(x)/h", [("power", None, 1)]),
        ("f''(x) = (f(x+h) - f(x-h))/2h", [("derivative", 1, 2)]),
        ("f'(x) = Re f(x+ih)/h", [("part", "real", "imag")]),
        ("f''(x) = (f(x+h) + f(x-h))/h^2", [("weight", 0, -2)]),
        ("f''(x) = (f(x+h) - f(x))/h^2", [("weights", None, None)]),
        ("f'(x) = Im f(x+ih)/h + O(h^4)", [("accuracy", 4, 2)]),
        ("f'(x) = (f(x+h) - f(x))/h + h f''(x)/2", [("constant", -sp.S.Half, sp.S.Half)]),
        # Not the best formula on its points, so only the repair finds the slip.
        ("(f(x+2h) + 2f(x+h) - 8f(x-h) - f(x-2h))/8h", [("weight", -1, -sp.Rational(1, 4))]),
        ("(f(x-2h) - 8f(x-h) + 8f(x+h))/12h", [("weight", 0, -sp.Rational(1, 12))]),
    ],
)
def test_the_fault_is_named(text, faults):
    verdict = fg.audit(text)
    assert not verdict
    assert [fault[:3] for fault in verdict.faults] == faults


def test_a_wrong_formula_says_what_it_converges_to():
    verdict = fg.audit("Im(f(x+wh) + f(x-wh))/(√3 h), w = exp(iπ/3)", order=2)
    assert (verdict.consistent, verdict.accuracy, verdict.error) == (False, None, ())
    assert verdict.leading == (1, 2, sp.S.Half)
    assert set(verdict.best.terms) == set(fg.derive(theta=60, order=2).terms)
    assert fg.audit("f(x) - f(x)").leading is None


@pytest.mark.parametrize(
    ("claims", "faults"),
    [
        ({"accuracy": 2, "constant": "1/6"}, []),
        ({"accuracy": 1, "constant": -0.167}, []),
        ({"constant": "0.177"}, ["constant"]),
        ({"accuracy": 3, "constant": "1/24"}, ["accuracy"]),
    ],
)
def test_claims_are_checked(claims, faults):
    assert kinds(fg.audit("Im(f(x+I*h))/h", order=1, **claims)) == faults


def test_a_symbolic_angle_gives_a_symbolic_error():
    verdict = fg.audit("Im(f(x+wh) + f(x-wh))/(h^2 sin 2θ), w = exp(iθ)")
    assert str(verdict.error[0].coefficient) == "sin(4*theta)/(12*sin(2*theta))"
    assert fg.audit("f''(x) = Im(f(x+wh) + f(x-wh))/(2h^2 sinθ cosθ), w = exp(iθ)").accuracy == 2
    wrong = fg.audit("f''(x) = Im(f(x+wh) + f(x-wh))/h^2, w = exp(iθ)")
    assert (kinds(wrong), wrong.best) == (["factor"], fg.derive(theta="any", order=2))


def test_errors_are_exact_outside_number_fields():
    [first, _] = fg.audit("(f(x+πh) - f(x-√2h))/((π+√2)h)").error
    assert sp.simplify(first.coefficient - (sp.pi - sp.sqrt(2)) / 2) == 0


@settings(max_examples=15)
@given(point_sets, orders, st.integers(3, 17))
def test_rounded_weights_pass_and_a_slip_in_them_does_not(points, order, places):
    weights = difference(points, order)
    assume(all(abs(weight) > 0.01 for weight in weights))
    exact = fg.audit(typed(weights, points, order), order)
    rounded = [f"{weight.evalf(30):.{places}f}" for weight in weights]
    assert fg.audit(typed(rounded, points, order), order).error == exact.error
    slip = sp.Rational(1, 10 ** min(places - 1, 12))
    rounded[0] = f"{(weights[0] + slip).evalf(30):.{places}f}"
    assert kinds(fg.audit(typed(rounded, points, order), order)) == ["weight"]


def test_a_short_decimal_does_not_excuse_a_slip_in_a_long_one():
    weights = [-0.0018, 0.0254, -0.2, 1.6, -2.8472, 1.6, -0.2, 0.0254, -0.0018]
    assert fg.audit(typed(weights, range(-4, 5), 2)).accuracy == 8
    weights[4] = -2.8572
    assert kinds(fg.audit(typed(weights, range(-4, 5), 2))) == ["weight"]


def test_rounded_points_are_recognised_and_the_report_says_so():
    verdict = fg.audit("Im(f(x+(0.5+0.866i)h) - f(x-(0.5+0.866i)h))/(1.732h)")
    assert (verdict.accuracy, verdict.rounded) == (4, True)
    assert "0.866 is taken to mean sqrt(3)/2" in str(verdict)


@pytest.mark.parametrize("digits", [3, 16])
@pytest.mark.parametrize("options", [{"theta": 60, "order": 2, "depth": 2}, {"theta": 45}])
def test_a_stencil_with_every_number_rounded_still_passes(options, digits):
    record = json.loads(fg.derive(**options).report("json"))
    for term in record["terms"]:  # one of the weights comes out as 25.0
        term |= {key: str(sp.N(term[key], digits)) for key in ("offset", "weight")}
    assert fg.audit(record).passed


def test_a_rounded_least_squares_formula_has_a_rough_error():
    weights = [0.2857, -0.1429, -0.2857, -0.1429, 0.2857]  # Savitzky-Golay: (2, -1, -2, -1, 2)/7
    verdict = fg.audit(typed(weights, range(-2, 3), 2))
    assert verdict.accuracy == 2
    assert float(verdict.error[0].coefficient) == pytest.approx(31 / 84, rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"theta": 37, "order": 2, "depth": 2},
        {"theta": "any", "order": 2, "depth": 1},
        {"arc": 6, "order": 3},
        {"points": "1+i,-1-i,i/2", "order": 2, "part": "complex"},
        {"points": "0,pi,e,sqrt(2),log(3)", "order": 2},
    ],
)
def test_what_derive_writes_passes_as_json_and_as_printed(options):
    stencil = fg.derive(**options)
    printed = str(stencil).split("\n\n")[1]
    for given_as in (stencil, stencil.report("json"), printed):
        verdict = fg.audit(given_as)
        assert verdict.passed
        assert verdict.accuracy == stencil.accuracy


def test_an_edited_stencil_is_caught():
    record = json.loads(fg.derive(theta=45, depth=1).report("json"))
    assert kinds(fg.audit(record | {"accuracy": 6})) == ["accuracy"]
    assert kinds(fg.audit(record | {"error": [record["error"][0] | {"coefficient": "1/48"}]})) == [
        "constant"
    ]
    record["terms"][0]["weight"] = "1"
    assert kinds(fg.audit(record)) == ["weight"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_stencil_file_is_read_as_editors_save_it(tmp_path, encoding):
    term = {"offset": "I", "part": " Im", "weight": 1.0}
    record = {"format": 1.0, "order": "1", "terms": [term]}
    path = tmp_path / "edited.json"
    path.write_text(f"```json\r\n{json.dumps(record)}\r\n```", encoding=encoding)
    assert fg.audit(path).accuracy == 2


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (['{"order": 1, "terms": [}'], "not valid JSON"),
        (['{"order": 1, "order": 2}'], "given twice"),
        ([{"format": 3, "terms": []}], "Upgrade"),
        (["missing.json"], "Cannot read missing.json"),
        ([3.5], "Give a formula"),
        (["f''(x) = f(x)/h", 1], "order given is 1"),
    ],
)
def test_bad_input_is_explained(arguments, complaint):
    with pytest.raises(fg.FormulagenError, match=complaint):
        fg.audit(*arguments)


def test_each_source_answers_for_its_own_formulas():
    errata = audit_published()
    paper = {e.where: e.verdict for e in errata.entries if e.source == "Lai et al. 2005"}
    assert {where: (v.accuracy, kinds(v)) for where, v in paper.items()} == {
        "22": (8, ["constant"]),
        "26": (6, []),
        "27": (6, []),
        "28a": (6, ["accuracy"]),
        "28b": (6, ["accuracy"]),
    }
    assert "claimed 1/5376000, really 1/29030400 in size" in " ".join(str(paper["22"]).split())
    assert "Lai 2006: 10 of 30" in str(errata)


def test_the_catalogue_agrees_with_the_reference(reference):
    ours = {entry.where: entry.verdict for entry in audit_published().entries}
    for row in reference("published_formulas")["formulas"]:
        claims = {"accuracy": row["printed_accuracy"], "constant": row["printed_error_size"]}
        verdict = fg.audit(row["formula"], row["order"], **claims)
        assert verdict.leading == ours[row["where"]].leading
        assert verdict.error == ours[row["where"]].error
        assert verdict.passed == ours[row["where"]].passed == row["as_printed"]
        assert verdict.consistent == row["consistent"]
        if verdict.consistent:
            power, derivative, coefficient = verdict.error[0]
            assert (power, derivative, str(coefficient)) == tuple(row["error"].values())


@pytest.mark.parametrize(
    "choices", [{"theta": 60, "depth": 7, "ratio": 100_000}, {"arc": 4, "depth": 3}]
)
def test_an_extrapolated_stencil_passes_until_one_weight_changes(choices):
    stencil = fg.derive(**choices)
    record = json.loads(stencil.report("json"))
    assert fg.audit(record).error == stencil.error
    record["terms"][-1]["weight"] += "*1000001/1000000"
    assert not fg.audit(record).consistent


def test_json_may_have_more_terms_than_a_typed_formula():
    terms = [{"offset": "I", "part": "imag", "weight": "1/400"}] * 400
    assert fg.audit({"order": 1, "terms": terms}).accuracy == 2


def test_a_factor_is_not_taken_for_a_fraction_that_is_near_by_chance():
    [fault] = fg.audit("(f(x+h) - f(x-h))/(2.1h)").faults
    assert fault.found == pytest.approx(2 / 2.1, rel=1e-4)
