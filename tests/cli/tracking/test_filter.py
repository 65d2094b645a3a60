import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from formulagen.cli.tracking import estimates
from formulagen.generated import ekf, ukf

TIMED = "f = lambda x, t, dt, u=0: x + dt * np.cos(t) + u\nh = lambda x, t: x + np.sin(t)\n"


def timed(module=ekf, **options):
    def f(x, t, dt, u=0):
        return x + dt * np.cos(t) + u

    return module.Filter(f, lambda x, t: x + np.sin(t), 1, 1, 0, 1, **options)


def test_the_table_and_the_summary(run):
    outcome = run("filter", "z\n1\nNA\n")
    assert_allclose(outcome.table, [[2 / 3, (2 / 3) ** 0.5], [2 / 3, (5 / 3) ** 0.5]])
    assert list(outcome.table) == ["level", "level_std"]
    low, high = stats.chi2.interval(0.95, 1)
    assert outcome.err.splitlines() == [
        "Rows: 2 (1 missing, 0 gated)",
        f"Log-likelihood: {stats.norm.logpdf(1, 0, 3**0.5):.6f}",
        f"Mean NIS: 0.3333 (expected {low:.4f} to {high:.4f}, at 95%)",
    ]


@pytest.mark.parametrize(
    "options", [{}, {"t0": 4.5}, {"first": "skip"}, {"first": "update", "t0": 1}], ids=str
)
def test_times_and_inputs_are_those_of_the_library(run, options):
    extra = TIMED + "alpha = 0.9\n" + "".join(f"{k} = {v!r}\n" for k, v in options.items())
    data = "T;Z;U;note\n5;1;0,5;a\n5,25;;1;b\n7;3;-1;c\n"
    table = run("filter --time t --method ukf --smooth", data, extra).table
    flt = timed(ukf, alpha=0.9, **options)
    track = flt.smooth([1, np.nan, 3], times=[5, 5.25, 7], inputs={"u": [0.5, 1, -1]})
    assert_allclose(table, np.c_[[5, 5.25, 7], track.x, track.P[:, 0] ** 0.5], rtol=1e-12)


@pytest.mark.parametrize(
    ("flags", "data", "extra"),
    [
        ("--dt 2", "z\n1\n3\n", "dt = 5\n"),
        ("", "z,dt\n1,2\n3,2\n", "dt = 5\n"),
        ("", "z\n1\n3\n", "dt = 2\n"),
        (
            "--time t",
            "t,z\n2024-01-01 0:00:02,1\n2024-01-01 0:00:04,3\n",
            "t0 = np.datetime64('2024')",
        ),
    ],
)
def test_where_dt_comes_from(run, flags, data, extra):
    level = run(f"filter {flags}", data, TIMED + extra).table["level"]
    assert_allclose(level, timed().run([1, 3], dt=2).x[:, 0])


def test_large_times_lose_nothing(run):
    outcome = run("filter --time t", f"t,z\n{10**18},NA\n{10**18 + 3},NA\n", "Q = lambda dt: dt")
    assert outcome.out.splitlines()[2] == f"{10**18 + 3},0.0,2.0"


def test_a_long_table_in_stretches(run, monkeypatch):
    data, extra = "z,u\n1,0\n2,1\nNA,2\n4,0\n9,1\n", "first = 'skip'"
    whole = run("filter", data, extra)
    monkeypatch.setattr(estimates, "_MAX_ENTRIES", 4)
    cut = run("filter", data, extra)
    assert_allclose(cut.table, whole.table, rtol=1e-14)
    assert cut.err == whole.err
    assert "line 7, where column 'u' is missing" in run("filter", data + "1,\n").err


def test_files_and_a_gate(run, tmp_path):
    data = "=t,z\n0,1\n1,99\n2,2\n"
    outcome = run("filter --time =t -o out.csv --plot out.png", data, "gate = 0.99\nstates = '$^'")
    assert "1 gated" in outcome.out
    assert list(pd.read_csv(tmp_path / "out.csv")) == ["'=t", "$^", "$^_std"]
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_an_interrupt_leaves_no_file(run, tmp_path):
    outcome = run("filter -o out.csv", extra="def h(x): raise KeyboardInterrupt")
    assert outcome.code == 130
    assert {path.name for path in tmp_path.iterdir()} == {"data.csv", "model.py"}


def test_prints_and_warnings_stay_out_of_the_table(run):
    outcome = run("filter", extra="print('hello')\nh = lambda x: float(x[0])")
    assert len(outcome.table) == 2
    assert re.search(r"hello\nWarning: h .*model.py, line 18", outcome.err)


def test_a_constant_with_the_name_of_an_option(run):
    extra = "from scipy.stats import beta\nalpha = 0.5\nf = lambda x: alpha * x"
    assert "Warning" not in run("filter", extra=extra).err
    outcome = run("filter --method ukf", extra=extra)
    assert outcome.code == 0 and "line 18: alpha is taken as the filter's option" in outcome.err


def test_a_misspelt_option_is_pointed_out(run):
    assert (
        "line 17: nothing uses Gate. Is it meant to be gate?" in run("filter", extra="Gate=1").err
    )
    assert "Warning" not in run("filter", extra="angle = 1\nQ = angle\nrate = 2").err


def test_the_input_is_safe_under_another_name(run, tmp_path):
    (tmp_path / "data.csv").touch()
    (tmp_path / "twin.csv").hardlink_to(tmp_path / "data.csv")
    assert "Cannot write twin.csv" in run("filter -o twin.csv").err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_model_file_as_windows_saves_it(run, encoding):
    assert "höhe" in run("filter", extra="states = ['höhe']", encoding=encoding).table


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("def f(x)\n    return x", r"line 17: SyntaxError.*\n +def f\(x\)"),
        ("Q = nope", "line 17: NameError.*nope"),
        ("raise SystemExit", "line 17: SystemExit"),
        ("def h(x):\n    return x * nope", "line 18: NameError.*data.csv, line 2"),
        ("def h(x):\n    x[0]", "line 17: .*h returned None"),
        ("h = lambda x: np.append(x, 1)", r"line 17: .*h returned shape \(2,\)"),
        ("P0 = [[1, 2], [3, 4]]", "line 17: P0 is not symmetric"),
        ("angles = [3]", "line 17: .*angles"),
        ("params = {'r': 1, 'gg': 2}", "line 17: params holds gg"),
        ("params = [1]", "line 17: params must be a dict"),
        ("measurement = measurements\ndel measurements", "line 17: .*Is measurement meant"),
        ("measurements = [0]", "line 17: measurements must list names"),
        ("states = ['a', 'b']", "line 17: states has 2 names"),
        ("h = lambda x, gain: x", "line 17: h takes gain.*data.csv, line 1, has 'z'"),
        ("Q = lambda dt: dt", "line 17: Q takes dt. Give --time"),
    ],
)
def test_a_mistake_in_the_model_is_shown_with_its_line(run, extra, message):
    outcome = run("filter", extra=extra)
    assert (outcome.code, outcome.out) == (2, "")
    assert re.search(f"model.py, {message}", outcome.err), outcome.err


@pytest.mark.parametrize(
    ("flags", "data", "message"),
    [
        ("--method kf", "z\n1\n", "no filter 'kf'"),
        ("-o data.csv", "z\n1\n", "Cannot write data.csv"),
        ("-o absent/out.csv", "z\n1\n", "folder does not exist"),
        ("-o out.xls", "z\n1\n", "written as .xlsx"),
        ("--plot out.doc", "z\n1\n", "--plot must end"),
        ("--time t --dt 1", "t,z\n0,1\n", "not both"),
        ("--time level", "level,z\n0,1\n", "two columns 'level'"),
        ("", "z,r\n1,2\n", "r, which is also a column"),
        ("", "z,u\n1,2\n1,x\n", "line 3, column 'u'"),
    ],
)
def test_refusals(run, flags, data, message):
    outcome = run(f"filter {flags}", data)
    assert outcome.code == 2 and message in outcome.err
