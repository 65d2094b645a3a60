"""A filter whose steps run in C. A row that C cannot do is left to numpy, errors and all."""

import copy
import functools
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from .. import toolchain
from ..codegen.c.recorder import Numbers
from ..runtime.arrays.system import Data
from ..runtime.errors import FormulagenError, NotCompilable
from ..runtime.filters import GaussianFilter, engine_of, with_engine
from ..runtime.filters.engine import Engine
from ..runtime.filters.model import Model
from ..runtime.filters.online import Online
from ..runtime.filters.scan import Scan, is_divergence, run_in_numpy
from ..runtime.filters.series import Series
from ..runtime.progress import progress
from .fallback import or_numpy
from .guessing import guessed_program, guessed_samples, possible_vectors
from .job import Job, layout_of, samples_of
from .online import CompiledOnline
from .program import Programs

Filter = TypeVar("Filter", bound=GaussianFilter)

_MOST_IN_SIMD = 24  # states; beyond, one track fills the vector registers by itself


def compile(flt: Filter, *, frozen: bool = False) -> Filter:
    """A copy of the filter that runs in C, with the same interface and the same results.

    The model is traced, so it must compute with numpy or math. Parameters and inputs stay
    variables. `fg.fit` and `fg.energy` take the result too. Libraries are cached in
    ~/.cache/formulagen, or in the folder that FORMULAGEN_CACHE names.

    Each series traces the model again and each online step compares it with a plain call, so that
    a changed global is noticed. `frozen=True` promises that none will change, and skips both.

    >>> from formulagen.generated import ekf
    >>> fast = compile(ekf.Filter(lambda x: x, lambda x: x, Q=1, R=1, x0=0, P0=1))
    >>> fast.run([1.0]).x.round(4)
    array([[0.6667]])
    """
    model = engine_of(flt, "compile").model
    if frozen not in (True, False):
        raise FormulagenError(f"frozen must be True or False, not {frozen!r}.")
    engine = CompiledEngine(copy.copy(model), Programs(bool(frozen)))
    try:
        program = guessed_program(engine.model, engine.programs)
        if not (possible_vectors(model, guessed_samples(model)) and toolchain.compilers()):
            program.load()  # else the first use shows what to build
    except NotCompilable:
        raise
    except FormulagenError:  # as for a vector input, whose length only the first use shows
        pass
    return with_engine(flt, engine)  # type: ignore[no-any-return]


class CompiledEngine(Engine):
    compiled = True

    def __init__(self, model: Model, programs: Programs) -> None:
        super().__init__(model)
        self.programs = programs

    def online(self, x: Data, L: Data) -> Online:
        return CompiledOnline(self.model, x, L, self.programs)

    def execute(self, scan: Scan, batch: bool) -> None:
        job = None
        with or_numpy():
            samples = functools.partial(samples_of, scan, self.model)
            layout = layout_of(scan, True)
            program = self.programs.get(self.model, layout, samples, self._numbers(scan))
            job = Job(program, scan, self.model.params)
        if job is None:
            return super().execute(scan, batch)
        job.finish(0, len(scan.done))
        if scan.done.min() == (rows := len(scan.steps)):
            return None
        stuck = np.flatnonzero((scan.done >= 0) & (scan.done < rows)).tolist()
        for track in progress(stuck, "Filtering in numpy"):
            try:
                while scan.done[track] < rows:
                    run_in_numpy(scan.track(track), self.model, stop=scan.done[track] + 1)
                    job.finish(track, track + 1)
            except (ArithmeticError, ValueError) as error:
                if not (batch and is_divergence(error)):
                    raise
        return None

    def _numbers(self, scan: Scan) -> Numbers:
        """Tracks go side by side unless they choose their own steps, or need complex numbers."""
        if len(scan.done) == 1:
            return "plain"
        settings = self.model.settings
        alone = settings.continuous and settings.substeps is None
        vectors = (array for array in scan.inputs.values() if array.ndim > 2)
        size = max(array.shape[-1] for array in (scan.estimate[0], *vectors))
        return (
            "plain"
            if alone or size > _MOST_IN_SIMD or self.model.rule.takes_complex_points
            else "simd"
        )

    def energy(
        self, series: Series, free: Sequence[str], order: int
    ) -> tuple[float, Data, Data] | None:
        from .energy import energy

        with or_numpy():
            return energy(self.model, self.programs, series, free, order)
        return None

    def __copy__(self) -> "CompiledEngine":
        return CompiledEngine(self.model, self.programs)

    def __deepcopy__(self, memo: dict[int, Any]) -> "CompiledEngine":
        other = memo[id(self)] = copy.copy(self)
        other.model = copy.deepcopy(self.model, memo)
        other.programs = Programs(self.programs.frozen)
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        """Functions go by value, so that lambdas travel."""
        from .pickling import by_value

        return object.__new__, (CompiledEngine,), by_value(vars(self), CompiledEngine)
