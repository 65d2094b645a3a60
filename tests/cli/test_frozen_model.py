"""The example model file of release 0.1.0."""

import io
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from formulagen.cli.modelfile import load_model

FROZEN = Path(__file__).parent / "frozen" / "model-format-1.txt"
READINGS = [0.93, 1.21, 0.64, 1.02, 0.85]


def textbook_ekf(steps):
    """Each row's state and standard deviations, for the pendulum that the file describes."""
    x, P = np.array([1.5, 0]), 0.1 * np.eye(2)
    for z, dt in zip(READINGS, steps, strict=True):
        F = np.array([[1, dt], [-9.81 * dt * np.cos(x[0]), 1]])
        x = x + dt * np.array([x[1], -9.81 * np.sin(x[0])])
        P = F @ P @ F.T + 0.01 * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        H = np.array([np.cos(x[0]), 0])
        K = P @ H / (H @ P @ H + 0.1)
        x, P = x + K * (z - np.sin(x[0])), P - np.outer(K, H @ P)
        yield [*x, *np.sqrt(P.diagonal())]


@pytest.mark.parametrize(
    ("flags", "steps"), [([], [0.01] * 5), (["--time", "t"], [0, 0.1, 0.3, 0.5, 0.7])]
)
def test_it_filters_as_the_textbook_does(cli, flags, steps):
    Path("model.py").write_bytes(FROZEN.read_bytes())
    rows = [f"{k * k / 10},{z}" for k, z in enumerate(READINGS)]
    Path("data.csv").write_text("\n".join(["t,y", *rows]))
    status, out, err = cli("filter", "model.py", "data.csv", *flags)
    assert status == 0 and "Warning" not in err, err
    assert out.splitlines()[0].endswith("angle,rate,angle_std,rate_std")
    found = np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1)[:, -4:]
    assert_allclose(found, list(textbook_ekf(steps)), rtol=1e-12, atol=1e-15)


def test_a_newer_option_does_not_take_a_name_that_the_file_uses_itself(tmp_path):
    model = "f, Q, R, x0, P0 = 1, 0, 1e-6, 1, 1\nmeasurements = ['z']\niterations = 10\n"
    for h, expected in ("x**2", 2), ("x ** (iterations / 5)", 2.5):
        (tmp_path / "model.py").write_text(f"{model}h = lambda x: {h}")
        track = load_model(tmp_path / "model.py").filter("ekf").run([4.0])
        assert track.x[0, 0] == pytest.approx(expected, abs=1e-4)
