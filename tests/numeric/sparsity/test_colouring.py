"""A colouring must give back every entry of a matrix from its product with the seeds."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from formulagen.numeric.sparsity.colouring import colour_columns, colour_symmetric


def recovered(matrix, colour):
    colouring = colour(sparse.csr_array(matrix != 0))
    compressed = matrix @ np.eye(colouring.size)[colouring.colours]
    return compressed[colouring.rows, colouring.colours[colouring.columns]]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 30), st.integers(1, 30))
def test_every_entry_is_recovered(seed, m, n):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(1, 1000, (m, n)) * (rng.random((m, n)) < rng.random((m, 1)) ** 4)
    assert np.array_equal(recovered(matrix, colour_columns), matrix[matrix != 0])
    square = matrix[:n, :m] + matrix[:n, :m].T
    assert np.array_equal(recovered(square, colour_symmetric), square[square != 0])


@pytest.mark.parametrize("colour", [colour_columns, colour_symmetric])
@pytest.mark.parametrize("width", [1, 3, 7])
def test_a_band_takes_its_width(colour, width):
    band = np.abs(np.subtract.outer(*2 * [np.arange(50)])) <= width // 2
    assert colour(sparse.csr_array(band)).size == width


@pytest.mark.parametrize("blocks", [1, 20])
def test_arrowheads_take_two_colours(blocks):
    arrow = np.eye(40, dtype=bool)
    arrow[7] = arrow[:, 7] = True
    assert (
        colour_symmetric(sparse.csr_array(sparse.block_diag([arrow] * blocks).toarray())).size == 2
    )
