"""The frozen, compiled EKF against EKFs written by hand: in C++ with Eigen, and in bare numpy.

python tests/benchmarks/by_hand.py

It needs g++ and Eigen's headers, in /usr/include/eigen3 or in the folder that EIGEN names.
"""

import ctypes
import os
import subprocess
import tempfile
from pathlib import Path

import filters as models
import numpy as np
from timing import best_times

import formulagen as fg
from formulagen.generated import ekf

STEPS, ONLINE_STEPS = 10_000, 200


def eigen_ekf(folder):
    library, source = Path(folder, "ekf.so"), Path(__file__).with_name("ekf.cpp")
    headers = os.environ.get("EIGEN", "/usr/include/eigen3")
    flags = ["-std=c++17", "-O3", "-march=native", "-DNDEBUG", "-shared", "-fPIC", f"-I{headers}"]
    subprocess.run(["g++", *flags, source, "-o", library], check=True)
    function = ctypes.CDLL(library).ekf
    function.restype = ctypes.c_double

    def run(model, zs):
        given = np.concatenate([np.ravel(a) for a in (model.x0, model.P0, model.Q, model.R)])
        x, P = np.empty((len(zs), len(model.x0))), np.empty((len(zs), *model.P0.shape))
        return x, P, function(len(model.x0), len(zs), *(a.ctypes for a in (zs, given, x, P)))

    return run


def series(model, peer):
    zs, fast = models.simulate(model, STEPS), fg.compile(models.ours(ekf, model), frozen=True)
    track = fast.run(zs)
    for mine, theirs in zip((track.x, track.P, track.log_likelihood), peer(model, zs), strict=True):
        np.testing.assert_allclose(mine, theirs, rtol=1e-6, atol=1e-9)
    mine, theirs = 1e6 / STEPS * best_times(lambda: fast.run(zs), lambda: peer(model, zs))
    print(f"  {model.name:<20}{mine:7.3f} us; Eigen {theirs:7.3f} us; {mine / theirs:5.2f}")


def online(model):
    zs = models.simulate(model, ONLINE_STEPS)
    fast = fg.compile(models.ours(ekf, model), frozen=True)

    def steps():
        fast.x, fast.P = model.x0, model.P0
        models.online(fast, zs)
        return fast.x

    np.testing.assert_allclose(steps(), models.bare_ekf(model, zs), rtol=1e-9)
    mine, theirs = 1e6 / ONLINE_STEPS * best_times(steps, lambda: models.bare_ekf(model, zs))
    print(f"  {model.name:<20}{mine:7.2f} us; numpy {theirs:7.2f} us; {theirs / mine:5.1f}x")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        peer = eigen_ekf(folder)
        print("a step of a series, and its time over Eigen's (target 1.6 or less):")
        for make in (models.pendulum, models.turn, models.navigator):
            series(make(), peer)
    print("an online predict and update (target 3x):")
    for make in (models.pendulum, models.turn):
        online(make())
