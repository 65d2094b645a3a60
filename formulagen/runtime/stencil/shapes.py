"""The two ways to lay out f's arguments: elementwise, and as vectors."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .caller import Caller, generic_direction, joined
from .formula import Array, Function, Numbers, Samples, Sampling
from .inputs import scale_of

# Two orders of the same arithmetic agree to these shares of a value, or of the largest.
_SAME, _SAME_OF_LARGEST = 1e-9, 1e-12
BATCH = 8000  # coordinates in one batch of points, which then stays in the cache


class Elementwise(Caller):
    """For an f of one variable, which may be applied to many values of it at once."""

    def around(self, offsets: Numbers, h: Array) -> Samples:
        return {z: self.fitted(self.shifted(z, h)) for z in offsets}

    def blocks(self) -> list["Elementwise"]:
        """A long vector in parts that stay in the cache, and are retried apart."""
        if self.x.ndim != 1 or self.x.size < 4 * BATCH or not self.works_on_parts():
            return [self]
        parts = np.array_split(self.x, self.x.size // (2 * BATCH))
        return [Elementwise(self.f, part, self.args, self.sampling) for part in parts]

    def works_on_parts(self) -> bool:
        """An f that holds an array as long as x fails on a part of x, or differs."""
        few = self.x[:: self.x.size // 7]
        # It may fail in any way. If the fault is real, the whole of x shows it again.
        with suppress(Exception), np.errstate(all="ignore"):
            values, later = self.at(few.copy()), self.at(few[1:].copy())
            return values.shape[-1] == few.size and _close(values[..., 1:], later)
        return False

    def shifted(self, z: complex, h: Array) -> Array:
        if z == 0:
            return self.centre()
        point = np.empty(self.x.shape, type(z))
        np.add(self.x, z.real * h if z.real else 0.0, out=point.real)
        if z.imag:
            np.multiply(z.imag, h, out=point.imag)
        return self.at(point)

    def fitted(self, value: Array) -> Array:
        shape = self.x.shape
        if value.shape[value.ndim - len(shape) :] == shape:
            return value
        if value.ndim == 0 and value == self.centre():  # a constant
            return np.broadcast_to(value, shape)
        raise ValueError(
            f"f returned shape {value.shape} for x of shape {shape}, so it does not "
            "work elementwise. Use gradient, jacobian or hessian."
        )


class Multivariate(Caller):
    """For an f of a vector."""

    def __init__(
        self,
        f: Function,
        x: Array,
        args: Sequence[Any],
        sampling: Sampling,
        vectorized: bool,
    ) -> None:
        super().__init__(f, x, args, sampling)
        self.vectorized, self.columns_checked = vectorized, False
        self.columns_only = False  # as for an f that subtracts centre[:, None]

    def at(self, point: Array) -> Array:
        if self.columns_only and point.ndim == 1:
            return super().at(point[:, None])[..., 0]
        return super().at(point)

    def defined(self) -> Array:
        return super().defined()[..., None]

    def around(self, offsets: Numbers, h: Array) -> Samples:
        axes = np.arange(self.x.size)
        return self.along(offsets, axes[None], h[None])

    def along(self, offsets: Numbers, axes: Array, h: Array) -> Samples:
        """f with coordinates axes[:, k] moved by offset * h[:, k]; k comes last."""
        moving, count = np.array([z for z in offsets if z]), axes.shape[1]
        axes = np.tile(axes, moving.size)
        moved = self.x[axes] + np.repeat(moving, count) * np.tile(h, moving.size)
        if self.vectorized:
            values = self.columns(axes, moved)
        else:
            points = (p for batch in self.batches(axes, moved) for p in batch.T)
            values = np.moveaxis(joined(self.each(points), np.array), 0, -1)
        values = values.reshape(*values.shape[:-1], moving.size, count)
        samples = {z: values[..., k, :] for k, z in enumerate(moving.tolist())}
        if 0 in offsets:
            samples[0] = np.repeat(self.centre()[..., None], count, axis=-1)
        return samples

    def batches(self, axes: Array, moved: Array) -> Iterator[Array]:
        """Copies of x as columns. In column k, entries axes[:, k] are moved[:, k]."""
        width = min(max(BATCH // self.x.size, 16), moved.shape[1])
        order: Any = "C" if self.vectorized else "F"
        blank = np.empty((self.x.size, width), moved.dtype, order)
        blank[:] = self.x[:, None]
        columns = np.arange(width)
        for start in range(0, moved.shape[1], width):
            span, count = slice(start, start + width), moved.shape[1] - start
            batch = blank[:, :count].copy(order)
            batch[axes[:, span], columns[:count]] = moved[:, span]
            yield batch

    def columns(self, axes: Array, moved: Array) -> Array:
        """A vectorized f at every point. One is checked against a plain call."""
        found = self.each(self.batches(axes, moved))
        matches = sum(v.shape[-1] if v.ndim else 0 for v in found) == moved.shape[1]
        if matches:
            values = joined(found, lambda found: np.concatenate(found, axis=-1))
            if self.columns_checked or self.acts_on_columns(values, axes, moved):
                self.columns_checked = True
                return values
        raise ValueError(
            "f is not vectorized: for x of shape (n, k) it must return (..., k), each "
            "column as a plain call would. Give sums and norms axis=0, or leave out "
            "vectorized=True."
        )

    def acts_on_columns(self, values: Array, axes: Array, moved: Array) -> bool:
        last = self.x.astype(moved.dtype)
        last[axes[:, -1]] = moved[:, -1]
        try:
            alone = self.at(last.copy())
        except (IndexError, ValueError):
            alone = None
        if alone is None or alone.shape != values.shape[:-1]:
            self.columns_only = True
            alone = super().at(last[:, None])
            if alone.shape != (*values.shape[:-1], 1):
                return False
            alone = alone[..., 0]
        if _close(values[..., -1], alone):
            return True
        # Near a zero of f, rounding alone can differ: look elsewhere too.
        shifts = (
            np.outer(scale_of(self.x) * generic_direction(self.x), [1, -2, 3])
            * 2.0**-16
        )
        others = self.x[:, None] + shifts
        plain = self.at(others[:, -1].copy())
        return _close(self.at(others)[..., -1], plain)


def _close(a: Array, b: Array) -> bool:
    """Whether a and b differ only by rounding, in each of their two parts."""
    for p, q in ((a.real, b.real), (a.imag, b.imag)):
        floor = _SAME_OF_LARGEST * np.max(np.abs(q), initial=0, where=np.isfinite(q))
        if p.shape != q.shape or not np.allclose(p, q, _SAME, floor, equal_nan=True):
            return False
    return True
