"""`formulagen filter` on a long table: time and peak memory, beside pandas copying its output.

Run with: python tests/benchmarks/fitting_tables.py [ROWS]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

MODEL = """
import numpy as np
measurements = ["x", "y"]
f = lambda x, dt: np.concatenate([x[:2] + dt * x[2:], x[2:]])
h = np.eye(2, 4)
Q = lambda dt: dt
R, x0, P0 = 1, np.zeros(4), 1
"""
SIMULATE = """
import sys, numpy as np
from formulagen.tables import write_table
rows, dated = int(sys.argv[1]), sys.argv[2] == "dates"
times = 10 * np.arange(rows)
x, y = np.random.default_rng(0).normal(size=(2, rows)).round(6)
times = times.astype("datetime64[ms]").astype(str) if dated else times / 1000
write_table("data.csv", {"t": times, "x": x, "y": y})
"""
COPY = "import pandas; pandas.read_csv('out.csv').to_csv('copy.csv', index=False)"
FILTER = ["-m", "formulagen", "filter", "model.py", "data.csv", "--time", "t", "-o", "out.csv"]


def cost(folder, *arguments):
    """CPU seconds and peak megabytes of a Python process."""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, *arguments]
    child = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def main(most):
    cases = [
        (most // 10, "numbers", []),
        (most, "dates", ["--smooth", "--plot", "out.png"]),
        (most, "numbers", []),
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.py").write_text(MODEL)
        for rows, times, flags in cases:
            cost(folder, "-c", SIMULATE, str(rows), times)
            seconds, peak = cost(folder, *FILTER, *flags)
            print(f"{rows:9,} rows, {times} {' '.join(flags[:2])}: {seconds:.1f} s, {peak:.0f} MB")
        peer, peak = cost(folder, "-c", COPY)
        print(
            f"pandas copies that output in {peer:.1f} s, {peak:.0f} MB; ratio {peer / seconds:.2f}"
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000)
