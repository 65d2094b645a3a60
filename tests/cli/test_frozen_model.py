"""The example model file of release 0.1.0, and one with the options that came after it."""

import io
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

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


def test_a_file_with_sensors_filters_as_the_textbook_does(cli):
    Path("model.py").write_bytes(FROZEN.with_stem("model-format-1-sensors").read_bytes())
    Path("cart.csv").write_text("t,left,right,rate\n0,0,0,1.1\n1,0.5,0.2,1.2\n2,0,0.4,\n")
    Path("beacon.csv").write_text("t,range,sigma\n0.25,0.4,0.5\n1.5,90,1\n2,2.1,0.1\n")
    command = "filter model.py cart.csv --sensor beacon=beacon.csv --time t"
    status, out, err = cli(*command.split())
    assert status == 0 and "Warning" not in err, err

    x, P, expected = np.array([0.0, 1]), np.eye(2), []
    # The step, the push, and what is read: the state's position, the reading and its deviation.
    steps = [(0, 0, 1, 1.1, 0.2), (0.25, 0.3, 0, 0.4, 0.5), (0.75, 0.3, 1, 1.2, 0.2)]
    for dt, push, i, z, sigma in [*steps, (0.5, -0.4, 0, 0, np.inf), (0.5, -0.4, 0, 2.1, 0.1)]:
        F = np.array([[1, dt], [0, 1]])
        x, P = F @ x + [0, dt * push], F @ P @ F.T + np.diag([0, 0.1 * dt])
        K = P[i] / (P[i, i] + sigma**2)
        x, P = x + K * (z - x[i]), P - np.outer(K, P[i])
        expected.append([*x, *np.sqrt(P.diagonal())])
    assert out.splitlines()[0] == "t,position,speed,position_std,speed_std"
    found = np.loadtxt(io.StringIO(out), delimiter=",", skiprows=1)[:, 1:]
    assert_allclose(found, expected[::2], rtol=1e-12, atol=1e-15)
