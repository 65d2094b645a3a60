"""Online steps in C, on memory that is kept from one step to the next."""

import contextlib
import ctypes
from typing import Any

import numpy as np

from ..codegen.c.tracing import Samples
from ..runtime.arrays.system import Data
from ..runtime.errors import FormulagenError
from ..runtime.filters.model import Model, Sensor
from ..runtime.filters.online import Online
from ..runtime.filters.replay import nudge
from ..runtime.filters.results import Update
from ..runtime.filters.terms import Term
from ..runtime.matrix.factors import is_regular
from ..runtime.model.trace import signature_of
from .fallback import or_numpy
from .guessing import forward_layout, guessed_program
from .job import address, steady_array, table_of
from .program import Program, Programs

_MOST_CHANGES = 10  # a global that is set before each step must not cost a build each time
_REPORTED = ("innovation", "S", "nis", "gated")


class _Step:
    """A program with its arrays, set up for predictions or for updates."""

    def __init__(self, online: Online, program: Program, terms: tuple[Term, Term], predicts: bool):
        self.traced = [program.traced[term] for term in terms if term in program.traced]
        size, params = online.sizes[0], online.model.params
        carry = np.split(online.memory, [size, -1])
        self.arrays: dict[tuple[str, Any], Any] = {}
        for column in program.columns:
            array: Any = np.zeros(column.size)
            if column.role == "carry":
                array = carry[column.key]
            elif column.steady:
                array = steady_array(column, params)
            elif column.role == "output" and (predicts or column.key not in _REPORTED):
                array = None
            self.arrays[column.role, column.key] = array
        self.inputs = {key: a for (role, key), a in self.arrays.items() if role == "input"}
        self.inputs.get("predicts", np.zeros(1))[...] = predicts
        self.z = self.inputs.get("z", np.zeros(0))
        self.z[...] = np.nan
        slots = [(key, a) for (role, key), a in self.arrays.items() if role == "argument"]
        slots += [("t", self.inputs["start"])] if "start" in self.inputs else []
        self._slots = [(key, a.data, a) for key, a in slots if key not in params]
        if not predicts:
            self.innovation, S, nis, gated = (self.arrays["output", name] for name in _REPORTED)
            self.S, self.nis, self.gated = S.reshape(len(self.z), -1), nis.data, gated.data
        self._table = table_of([a if a is None else a[None, None] for a in self.arrays.values()])
        self._call, self._address = program.step, ctypes.c_void_p(address(self._table))

    def __call__(self, given: dict[str, Any]) -> bool:
        for name, memory, array in self._slots:
            value = given.get(name, 0.0)
            if type(value) is float:
                memory[0] = value
            else:
                array[:] = np.ravel(value)
        return self._call(self._address)  # type: ignore[no-any-return]


class CompiledOnline(Online):
    """A step that C cannot do is left to numpy."""

    def __init__(self, model: Model, x: Data, L: Data, programs: Programs) -> None:
        super().__init__(model, x, L)
        self._programs, self._frozen, self._changes = programs, programs.frozen, 0
        self._prepared: dict[Any, _Step | None] = {}

    def move(self, given: dict[str, Any]) -> None:
        step = self._step(None, given)
        if not (step and step(given)):
            super().move(given)

    def correct(self, sensor: Sensor, z: Data, given: dict[str, Any]) -> Update:
        own = sensor is self.model.sensor
        step = self._step(len(z), given) if own or self._differs_in_r(sensor, len(z)) else None
        if step:
            step.z[:] = z
            with _NOTHING if own else self._with_root(step, sensor.R):
                done = step(given)
            if done:
                return Update(
                    step.innovation.copy(), step.S.copy(), step.nis[0], step.gated[0] != 0
                )
        return super().correct(sensor, z, given)

    def _differs_in_r(self, sensor: Sensor, size: int) -> bool:
        """Whether only a constant R is its own. Another h might be new, and built, each time."""
        own = self.model.sensor
        if sensor.h is not own.h or own.h.takes_noise or own.R.function or sensor.R.function:
            return False
        space = sensor.space(size)
        return space == own.space(size) and is_regular(sensor.R.root(space.dimension))

    @contextlib.contextmanager
    def _with_root(self, step: _Step, R: Term) -> Any:
        root = step.arrays["root", self.model.sensor.R]
        kept, root[...] = root.copy(), R.root(len(root)).T
        try:
            yield
        finally:
            root[...] = kept

    def _step(self, size: int | None, given: dict[str, Any]) -> _Step | None:
        """For a prediction, or with a `size` for an update."""
        key = (size, signature_of(given, ())) if given else size
        if key not in self._prepared:
            self._prepared[key] = self._prepare(size, given)
        step = self._prepared[key]
        if self._frozen or step is None or self._is_current(step, given):
            return step
        self._changes += 1
        step = self._prepare(size, given) if self._changes < _MOST_CHANGES else None
        self._prepared[key] = step
        return step

    def _samples(self, given: dict[str, Any]) -> Samples:
        arguments = self.arguments(given)
        read = {name: arguments[name] for name in sorted(given) if self.model.reads(name)}
        return Samples(*self.estimate(), [self.model.params | read])

    def _prepare(self, size: int | None, given: dict[str, Any]) -> _Step | None:
        """The program that `compile` built serves if it guessed these arguments right."""
        model, samples, predicts = self.model, self._samples(given), size is None
        terms = (model.f, model.Q) if predicts else (model.sensor.h, model.sensor.R)

        def forms(samples: Samples) -> list[Any]:
            available = samples.arguments[0]
            timed = predicts and model.settings.continuous and "dt" in available
            return [timed, *(signature_of(term.arguments(available), ()) for term in terms)]

        with contextlib.suppress(FormulagenError):
            program, guess = guessed_program(model, self._programs)
            step = _Step(self, program, terms, predicts)
            if forms(guess) == forms(samples) and size in (None, len(step.z)):
                return step
        with or_numpy():
            layout = forward_layout(samples, predicts, size)
            program = self._programs.get(model, layout, lambda _: samples, "plain")
            return _Step(self, program, terms, predicts)
        return None

    @np.errstate(all="ignore")
    def _is_current(self, step: _Step, given: dict[str, Any]) -> bool:
        """Compare with plain calls at the mean, just off it, and at the rule's own points."""
        samples = self._samples(given)
        x, L, _ = samples
        points = [x, x + L.dot(nudge(len(L)))]
        if radius := self.model.rule.radius(len(L)):
            points += [*(x + radius * L.T), *(x - radius * L.T)]
        try:
            return all(term.agrees_around(self.model, samples, points) for term in step.traced)
        except FormulagenError:
            return False


_NOTHING = contextlib.nullcontext()
