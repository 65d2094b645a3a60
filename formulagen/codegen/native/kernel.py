"""A built filter, and the structures of templates/c/library.c.jinja through which it is called."""

import ctypes
import functools
from ctypes import c_longlong, c_void_p
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...runtime.arrays.system import Data
from ...runtime.filters.results import Update
from . import cache, toolchain
from .program import Numbers, program
from .stages import Stage


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class Column(ctypes.Structure):
    _fields_ = _fields(c_void_p, "data") + _fields(
        c_longlong, "track_stride row_stride place length"
    )


class Source(ctypes.Structure):
    _fields_ = _fields(c_void_p, "steady columns") + _fields(c_longlong, "count noise_varies")


class Job(ctypes.Structure):
    _fields_ = (
        _fields(c_longlong, "rows first")
        + _fields(Source, "f h")
        + _fields(c_void_p, "z states steps x P innovation S nis gated shifts")
    )


def address(array: Data, *shape: int, dtype: type = float) -> int:
    """C trusts what it is given, so every pointer comes from here."""
    flags = array.flags
    if array.shape != shape or array.dtype != dtype or not (flags.c_contiguous and flags.aligned):
        raise TypeError(f"C needs a plain array of shape {shape}, not {array.dtype} {array.shape}.")
    quick = flags.writeable and array.size
    return ctypes.addressof(ctypes.c_char.from_buffer(array.data)) if quick else array.ctypes.data


class Kernel:
    """The C code of these stages, for one kind of number."""

    def __init__(self, f: Stage | None, h: Stage | None, numbers: Numbers, smoothing: bool) -> None:
        values = program(f, h, numbers, smoothing)
        self.stages = [stage for stage in (f, h) if stage]
        self.numbers, self.smoothing = numbers, smoothing
        self.n, self.m = values["n"], values["m"]
        self.tracks = 4 if numbers == "lanes" else 1  # that go side by side
        self.depth = 4 if numbers == "dual" else 1  # doubles in one track's number
        self.state_size = self.n + self.n**2 + 1  # x, L and the energy
        self.cost = _cost(values)

        description = repr([values, toolchain.target(), _templates()])
        self._library = cache.library(description, lambda: toolchain.build(sources(values)))
        self.advance = self._function("advance", c_void_p, *[c_longlong] * 4)
        if numbers == "plain":
            self._step = self._function("step", c_void_p, ctypes.c_int)

    def _function(self, name: str, *arguments: Any) -> Any:
        return ctypes.CFUNCTYPE(ctypes.c_int, *arguments)((f"formulagen_{name}", self._library))

    def deepened(self, values: Data) -> Data:
        """Numbers with no derivatives."""
        numbers = np.zeros((*values.shape, self.depth))
        numbers[..., 0] = values
        return numbers

    def probe(self, stage: Stage, packed: Data, point: Data) -> tuple[Data, Data]:
        """The stage's function at one point, and the factor of its noise."""
        size, arguments = stage.trace.noise_size, self.deepened(packed)
        results = np.empty((stage.size + size**2, self.depth))
        self._function(f"probe_{stage.name}", *[c_void_p] * 3)(
            address(arguments, stage.packed_size, self.depth),
            address(point, len(stage.trace.x)),
            address(results, *results.shape),
        )
        return results[: stage.size, 0], results[stage.size :, 0].reshape(size, size).T

    def step(
        self, stage: Stage, packed: Data, x: Data, L: Data, z: Data | None
    ) -> tuple[Data, Data, Update] | None:
        """A prediction, or with z an update. None if C cannot do it."""
        n, m, start = self.n, self.m, self.state_size
        end = start + 2 * m + m * m + 2  # z, the innovation, S, nis and gated
        buffer = np.zeros(end + stage.packed_size)
        buffer[:n], buffer[n : start - 1] = x, L.T.ravel()
        buffer[start : start + m], buffer[end:] = np.nan if z is None else z, packed
        if not self._step(address(buffer, len(buffer)), z is not None):
            return None
        S = buffer[start + 2 * m : end - 2].reshape(m, m)
        nis, gated = buffer[end - 2 : end].tolist()
        update = Update(buffer[start + m : start + 2 * m], S, nis, bool(gated))
        return buffer[:n].copy(), buffer[n : start - 1].reshape(n, n).T, update


def _cost(values: dict[str, Any]) -> float:
    """Roughly, and rather too much: the seconds that one step takes."""
    operations = 0
    for code in filter(None, (values["f"], values["h"])):
        work = (code.width + values["size"]) * (values["size"] ** 2 + 5 * code.value.length)
        operations += work * (4 * (values["substeps"] or 100) if code.continuous else 1)
    return 3e-10 * operations


def sources(values: dict[str, Any]) -> list[str]:
    from ...render import render  # jinja2 takes longer to load than a cached filter does

    texts = [render("c/library.c.jinja", **values)]
    if values["abreast"]:
        texts.append(render("c/abreast.c.jinja", **values | values["abreast"]))
    return texts


@functools.cache
def _templates() -> list[bytes]:
    (folder,) = import_module("formulagen.templates").__path__
    return [path.read_bytes() for path in sorted(Path(folder, "c").rglob("*.jinja"))]
