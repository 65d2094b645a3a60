"""The commands that write reports and plots: derive, audit, search and plot."""

import io
import json

import pytest


def test_audit_gives_json_and_its_verdict_as_the_exit_code(cli):
    code, out, _ = cli("audit", "Im(f(x+I*h))/h", "--order", "1", "--format", "json")
    found = json.loads(out)
    assert (code, found["consistent"], found["accuracy"]) == (0, True, 2)
    assert found["error"][0] == {"power": 2, "derivative": 3, "coefficient": "-1/6"}
    assert cli("audit", "Im(f(x+I*h))/h", "--accuracy", "4")[0] == 1


def test_the_operator_and_the_place_can_be_given(cli):
    cross = "(f(x+h,y+h) - f(x+h,y-h) - f(x-h,y+h) + f(x-h,y-h))/(4h^2)"
    code, out, _ = cli("audit", cross, "--operator", "xy", "--format", "json")
    assert code == 0
    assert json.loads(out)["error"] == [
        {"power": 2, "derivative": partial, "coefficient": "1/6"} for partial in ([3, 1], [1, 3])
    ]
    assert cli("audit", cross, "--operator", "laplacian")[0] == 1
    assert cli("audit", f"f_xy = {cross}", "--operator", "xx")[0] == 2
    assert cli("audit", "(f(x+h) - f(x))/h", "--at", "1/2", "--accuracy", "2")[0] == 0
    assert cli("audit", "(f(x+h) + f(x))/2", "--at", "1/2", "--order", "0")[0] == 0
    assert cli("audit", "f'(x) = (f(x+h) - f(x))/h", "--at", "1/2")[0] == 2


def test_a_formula_may_start_with_a_minus_sign(cli):
    code, out, _ = cli("audit", "-f(x+h)/h+f(x)/h", "--format", "json")
    assert (code, json.loads(out)["faults"][0]["kind"]) == (1, "sign")


def test_audit_reads_what_derive_wrote_from_a_file_or_a_pipe(cli, tmp_path, monkeypatch):
    assert cli("derive", "--arc", "3", "-o", "arc.json")[0] == 0
    assert "O(h^6)" in cli("audit", "arc.json")[1]
    piped = io.BytesIO((tmp_path / "arc.json").read_bytes())
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(piped))
    assert "O(h^6)" in cli("audit", "-")[1]


@pytest.mark.parametrize(
    ("arguments", "start"),
    [
        (["search", "--evaluations", "1", "-o", "out.tex"], b"\\documentclass"),
        (["audit", "Im f(x+ih)/h", "--format", "markdown", "-o", "out.tex"], b"## First"),
        (
            ["plot", "-cos(x)", "--formula", "(f(x+h)-f(x))/h", "--predict", "-o", "a.png"],
            b"\x89PNG",
        ),
        (["plot", "exp(x)", "--formula", "u_xy = u_{i+1,j+1}/h^2", "-o", "a.svg"], b"<?xml"),
        (["plot", "--angles", "--order", "1", "-o", "a.svg"], b"<?xml"),
    ],
)
def test_files_are_written_in_their_format(cli, tmp_path, arguments, start):
    assert cli(*arguments)[0] == 0
    assert (tmp_path / arguments[-1]).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["audit"], "Give a formula"),
        (["audit", "f(x)", "--published"], "takes no formula"),
        (["audit", "f(x)*f(x)", "-o", "out.txt"], "not linear"),
        (["search", "--evaluations", "2", "--format", "pdf"], "format must be"),
        (["plot", "x", "-o", "a.txt"], ".png, .svg or .pdf"),
        (["plot", "-o", "a.png"], "either a function"),
        (["plot", "x", "--theta", "any", "-o", "a.png"], "definite angle"),
        (["plot", "x", "--at", "i", "--arc", "2", "-o", "a.png"], "real number"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(cli, tmp_path, arguments, complaint):
    code, out, err = cli(*arguments)
    assert (code, out) == (2, "")
    assert complaint in err
    assert not list(tmp_path.iterdir())
