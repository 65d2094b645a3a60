"""Whether a run is done in numpy or in C."""

from collections.abc import Callable
from typing import TypeVar

from ...runtime.errors import NotCompilable
from ...runtime.filters import GaussianFilter

T = TypeVar("T")

_BREAK_EVEN_STEPS = 10_000  # steps that numpy takes about as long for as the compiler does to build


def on_best_engine(
    work: Callable[[GaussianFilter], T], flt: GaussianFilter, steps: int, compile: bool | None
) -> T:
    """`work` on the compiled filter if that is asked for, or if it is quicker and possible."""
    if compile or (compile is None and steps >= _BREAK_EVEN_STEPS):
        from ...native import engine

        try:
            return work(engine.compile(flt))
        except NotCompilable as obstacle:
            if compile:
                raise
            print(f"Note: running in numpy, which is slower. {obstacle}")
    return work(flt)
