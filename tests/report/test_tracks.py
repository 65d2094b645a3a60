import numpy as np

from formulagen.report.tracks import Band, Innovation, draw


def test_a_long_run_shows_typical_innovations_and_the_worst():
    values = np.random.default_rng(0).normal(size=100_000)
    values[12_345] = 50
    time, std, none = np.arange(1e5), np.ones(len(values)), np.zeros(len(values), bool)
    innovation = Innovation("z", time, values, std, none, none)
    figure = draw(time, "t", [Band("z", values, std)], [[innovation]])
    dots = figure.axes[1].lines[0].get_ydata()
    assert len(dots) < 5000 and dots.max() == 50
    assert 0.92 < np.mean(abs(dots) < 2) < 0.97
