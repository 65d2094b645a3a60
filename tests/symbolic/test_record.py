import json
from pathlib import Path

import pytest

from formulagen import FormulagenError, derive
from formulagen.symbolic.record import from_record, to_record

FROZEN = Path(__file__).parent / "frozen" / "stencil-format-1.json"


def test_a_stored_format_1_stencil_still_opens():
    """The file is never to be regenerated: users hold others like it."""
    assert from_record(json.loads(FROZEN.read_text())) == derive(theta=60, order=2)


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
