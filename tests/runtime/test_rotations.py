import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import formulagen as fg
from formulagen import rotations

directions = st.lists(st.floats(-1, 1), min_size=3, max_size=3).map(np.array)
vectors = st.builds(np.multiply, directions, st.sampled_from([1e-20, 1e-8, 0.2, 0.7, 1.8]))


def of_scipy(rotation):
    return np.roll(rotation.as_quat(), 1, axis=-1)


@given(vectors, vectors, directions)
def test_they_agree_with_scipy(a, b, v):
    A, B, p, q = *Rotation.from_rotvec([a, b]), rotations.exp(a), rotations.exp(b)
    assert_allclose(p, of_scipy(A), rtol=1e-14, atol=1e-300)
    assert_allclose(rotations.matrix(rotations.multiply(p, q)), (A * B).as_matrix(), atol=2e-15)
    assert_allclose(rotations.rotate(rotations.conjugate(p), v), A.inv().apply(v), atol=2e-15)
    for same in p, -p, 3 * p:
        assert_allclose(rotations.log(same), a, rtol=1e-14, atol=1e-300)


def test_stacks_broadcast_and_the_long_way_is_not_taken():
    turns = np.random.default_rng(0).normal(size=(5, 3)) * 3
    q, expected = rotations.exp(turns), Rotation.from_rotvec(turns)
    assert_allclose(rotations.log(q), expected.as_rotvec(), atol=1e-14)
    assert_allclose(rotations.rotate(q, [1, 2, 3]), expected.apply([1, 2, 3]), atol=1e-14)
    assert_allclose(rotations.matrix(q), expected.as_matrix(), atol=1e-14)
    assert_allclose(rotations.log([0, 0, 1, 0]), [0, np.pi, 0])


@pytest.mark.parametrize("x", [0, 1e-9, 1e-3, 0.12, 0.13, 0.99, 1.01])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_derivatives_are_exact_at_and_near_zero(x, order):
    def close(ours, exact):
        with mp.workdps(60):
            expected = float(mp.diff(exact, mp.mpf(x) + mp.mpf(10) ** -25, order))
        assert fg.derivative(ours, x, order=order).value == pytest.approx(expected, abs=1e-10)

    close(lambda t: rotations.exp([t, 0, 0])[1], lambda t: mp.sin(t / 2))
    close(lambda t: rotations.exp([0, t, 0])[0], lambda t: mp.cos(t / 2))
    close(lambda t: rotations.log([1, 0, 0, t])[2], lambda t: 2 * mp.atan(t))


def test_a_wrong_length_is_named():
    with pytest.raises(fg.FormulagenError, match=r"quaternion .* has 4 entries.*\(3,\)"):
        rotations.rotate([1, 0, 0], [1, 0, 0])
