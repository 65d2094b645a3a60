import json
import pickle
from pathlib import Path

import pytest

from formulagen import FormulagenError, Stencil, audit, derive
from formulagen.symbolic.record import from_record, to_record

FROZEN = Path(__file__).parent / "frozen" / "stencil-format-1.json"


def test_a_stored_format_1_stencil_still_opens():
    """The file is never to be regenerated: users hold others like it."""
    assert from_record(json.loads(FROZEN.read_text())) == derive(theta=60, order=2)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("", {"grid": "-1..1", "operator": "xx+yy", "implicit": "(1,0),(-1,0),(0,1),(0,-1)"}),
        ("-letters", {"points": "-a,0,b", "at": "1/2"}),
    ],
)
def test_a_stored_format_2_stencil_still_opens_and_is_still_written(name, options):
    """These files are never to be regenerated either."""
    frozen = json.loads(FROZEN.with_name(f"stencil-format-2{name}.json").read_text())
    assert from_record(frozen) == derive(**options)
    assert frozen.items() <= to_record(derive(**options)).items()


@pytest.mark.parametrize(
    ("options", "format"),
    [
        ({"points": "-3..3", "accuracy": 2, "minimise": "noise"}, 1),
        ({"grid": "-1..1", "operator": "xx", "at": 0, "implicit": "0"}, 1),
        ({"theta": "any"}, 1),
        ({"points": "-1,1", "order": 0}, 2),
        ({"points": "0,a"}, 2),
        ({"points": "0,1", "at": 1}, 2),
        ({"theta": "any", "operator": "xy"}, 2),
        ({"theta": 60, "operator": "sqrt(2)xx"}, 2),
        ({"grid": "0,1", "at": "(0,0,0)", "operator": "x/3-y", "depth": 1}, 2),
        ({"points": "(i,1),(i,-1)", "operator": "xy", "part": "imag"}, 2),
        ({"points": "0..2", "implicit": "1", "at": "-1/2"}, 2),
    ],
    ids=str,
)
def test_the_oldest_format_holds_a_formula_and_its_flags_make_it_again(options, format, cli):
    stencil = derive(**options)
    code, out, _ = cli("derive", *stencil.recipe.flags(), "--format", "json")
    assert (code, json.loads(out)["format"]) == (0, format)
    assert from_record(json.loads(out)) == stencil


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"at": ["0"]}, "an entry for each variable"),
        ({"at": ["i", "0"]}, "must be real"),
        ({"order": 1}, "has order 2, not 1"),
        ({"operator": []}, "is zero"),
        ({"variables": 9}, "from 1 to 4"),
    ],
)
def test_damage_to_format_2_is_named(change, message):
    with pytest.raises(FormulagenError, match=message):
        from_record(to_record(derive(grid="-1,1", operator="xy")) | change)


def test_a_figure_that_is_not_a_number_is_no_repeated_field():
    assert audit(FROZEN.read_text().replace('"value_gain": 0.0', '"value_gain": NaN')).passed


def test_format_1_keeps_its_fields():
    frozen, today = json.loads(FROZEN.read_text()), to_record(derive(theta=60, order=2))
    for field in ("format", "exact", "order", "accuracy", "evaluations", "terms", "error"):
        assert today[field] == frozen[field]


@pytest.mark.parametrize(
    "options",
    [
        {"theta": "any"},
        {"theta": 37.5, "depth": 1},
        {"arc": 4},
        {"points": "1,i", "part": "complex"},
    ],
    ids=str,
)
def test_round_trip(options):
    stencil = derive(**options)
    assert from_record(json.loads(json.dumps(to_record(stencil)))) == stencil


def test_rounded_weights_keep_their_digits():
    stencil = derive(points="0, sqrt(2), pi, e")
    again = from_record(to_record(stencil))
    assert not again.exact
    for ours, theirs in zip(stencil.terms, again.terms, strict=True):
        assert abs(ours.weight / theirs.weight - 1) < 1e-48


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 3}, "Upgrade"),
        ({"terms": []}, "from 1 to"),
        ({"terms": [{"offset": "1"}]}, "lacks the field"),
        ({"terms": [{"offset": "1", "part": "half", "weight": "1"}]}, "not 'half'"),
        ({"terms": 3}, "lists of objects"),
    ],
)
def test_damage_is_named(change, message):
    with pytest.raises(FormulagenError, match=message):
        from_record(to_record(derive(theta=90)) | change)


def test_a_pickle_with_the_fields_of_the_first_release_opens():
    stencil, old = derive(points="0,1,2"), object.__new__(Stencil)
    vars(old).update(order=1, terms=stencil.terms, error=stencil.error, _recipe=stencil.recipe)
    assert str(pickle.loads(pickle.dumps(old))) == str(stencil)
