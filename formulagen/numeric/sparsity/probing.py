"""The pattern of a black box, from which outputs change at all when some variables move.

Blocks of columns are halved until each is one column. The halves are coloured as columns are, so
a band takes a few calls for each halving.
"""

import numpy as np
from scipy import sparse

from ...runtime.errors import FormulagenError
from ...runtime.progress import progress
from ..derivatives.calling import Batching
from ..derivatives.lines import Data, axes
from ..derivatives.sampling import Sampler
from .colouring import Pattern, colour_columns, pattern_of
from .dependence import require_sparse

_MOVE = 1 / 64  # as a share of a variable's size
_CURE = "Give the pattern as sparsity."


def probed_pattern(sampler: Sampler) -> Pattern:
    """At x, and at a random point near it, where no product vanishes by chance."""
    region, rng = sampler.region, np.random.default_rng(0)
    x = region.x
    outward = _MOVE * np.copysign(1, x) * rng.uniform(0.5, 1, (2, *x.shape))
    near = region.moved(outward[0] * axes(x).scale.reshape(x.shape))
    far = region.moved(outward[1] * np.maximum(np.abs(x), 1) + (near - x))
    near = np.where(near == far, (x + far) / 2, near)  # both lie on one bound
    if not np.array_equal(_value(sampler, x), sampler.caller.value.ravel(), equal_nan=True):
        raise FormulagenError(f"f gives two results for one x, so it cannot be probed. {_CURE}")
    pattern = _bisected(sampler, x, near) + _bisected(sampler, near, far)
    return pattern.sorted_indices()


def _bisected(sampler: Sampler, base: Data, moved: Data) -> Pattern:
    centre, n = _value(sampler, base), base.size
    blocks = sparse.csr_array(np.ones((centre.size, 1), bool))
    for level in reversed(range(max(1, (n - 1).bit_length()))):
        block_of = np.arange(n).reshape(base.shape) >> level
        require_sparse(2 * blocks.nnz)
        halves = blocks[:, np.arange(block_of.max() + 1) // 2].sorted_indices()
        colours, rows, columns = colour_columns(halves)
        changed = np.zeros(len(rows), bool)
        for colour in progress(np.unique(colours[columns]).tolist(), "Probing"):
            value = _value(sampler, np.where(colours[block_of] == colour, moved, base))
            differs = (value != centre) & ~(np.isnan(value) & np.isnan(centre))
            changed |= differs[rows] & (colours[columns] == colour)
        blocks = pattern_of(rows[changed], columns[changed], halves.shape)
    return blocks


def _value(sampler: Sampler, point: Data) -> Data:
    sampler.log.evaluations += 1
    if sampler.caller.batching is Batching.COLUMNS:
        point = point[..., None]
    try:
        return np.array(sampler.caller.f(point.copy()), float).reshape(sampler.caller.value.size)
    except Exception as error:
        raise FormulagenError(
            f"f cannot be probed for its pattern, since near x it raises {error!r:.80}. "
            f"Give its bounds, or the pattern as sparsity."
        ) from error
