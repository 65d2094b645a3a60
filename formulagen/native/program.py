"""A routine of the filter, recorded and built for one form of its arguments."""

import ctypes
import functools
import threading
from collections.abc import Callable, Sequence
from ctypes import c_int, c_longlong, c_void_p
from typing import Any, Self

import numpy as np

from .. import toolchain
from ..codegen.c import source
from ..codegen.c.backend import RecordingBackend
from ..codegen.c.library import Column, Layout, record_row
from ..codegen.c.recorder import Numbers
from ..codegen.c.tracing import Samples
from ..runtime.filters.model import Model
from ..runtime.model.trace import signature_of
from . import cache

SIMD_WIDTH = DUAL_WIDTH = 4  # the doubles in one real
_SECONDS_PER_OPERATION = 1e-9  # roughly, and rather too much


class Program:
    """`scan` and `step` are the two entry points of templates/c/library.c.jinja, once loaded."""

    def __init__(self, model: Model, layout: Layout, samples: Samples, numbers: Numbers) -> None:
        vectorised = functools.partial(source.has_vector_form, toolchain.vector_function)
        sizes = [size for _, shape in layout.inputs for size in shape]
        op = RecordingBackend(
            model,
            samples,
            [len(samples.x), *sizes],
            numbers,
            True,
            vectorised if numbers == "plain" else None,
        )
        with np.errstate(all="ignore"):
            values = record_row(op, layout)
        values |= source.variables(op, toolchain.vector_function)
        self.numbers, self.traced = numbers, op.traced
        self.columns: Sequence[Column] = values["columns"]
        self.seconds = _SECONDS_PER_OPERATION * op.code.work  # for one row
        self.tracks = SIMD_WIDTH if numbers == "simd" else 1  # that go side by side

        values["columns"] = [column._replace(key=None) for column in self.columns]
        self._values, self._lock = values, threading.Lock()
        self._library: ctypes.CDLL | None = None

    def load(self) -> Self:
        """Build it, or take it from the cache."""
        with self._lock:
            if self._library is None:
                library = cache.rendered(self._values, sources)
                scan_type = ctypes.CFUNCTYPE(None, c_void_p, c_void_p, *[c_longlong] * 4)
                self.scan = scan_type(("formulagen_scan", library))
                # One step is too short to be worth releasing the interpreter's lock.
                self.step = ctypes.PYFUNCTYPE(c_int, c_void_p)(("formulagen_step", library))
                self._library = library
        return self

    def is_current(self, model: Model, samples: Samples, frozen: bool) -> bool:
        with np.errstate(all="ignore"):
            return all(term.is_current(model, samples, frozen) for term in self.traced.values())


class Programs:
    """Those of one filter, and of the filters that differ from it only in their parameters.

    frozen: whether the user promises that the functions' globals and closures will not change.
    """

    def __init__(self, frozen: bool) -> None:
        self.frozen = frozen
        self._built: dict[Any, Program] = {}
        self._lock = threading.RLock()  # threads wait for one build, rather than each make its own

    def __reduce__(self) -> tuple[Any, ...]:
        return Programs, (self.frozen,)  # the cache has the libraries

    def get(
        self, model: Model, layout: Layout, samples: Callable[[int], Samples], numbers: Numbers
    ) -> Program:
        """`samples(k)` has the arguments of up to k rows. The model is traced again each time."""
        first = samples(1)
        key = layout, numbers, tuple(model.params), signature_of(first.arguments[0], model.params)
        with self._lock:
            program = self._built.get(key)
            if program is None or not program.is_current(model, first, self.frozen):
                program = self._built[key] = Program(model, layout, samples(8), numbers)
        return program


def sources(values: dict[str, Any]) -> list[str]:
    from ..render import render  # jinja2 takes longer to load than a cached filter does

    texts = [render("c/library.c.jinja", **values)]
    if values["in_simd"]:
        texts.append(render("c/simd_points.c.jinja", **values["in_simd"]))
    return texts
