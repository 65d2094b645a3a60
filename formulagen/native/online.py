"""Online steps in C, on memory that is kept from one step to the next."""

import contextlib
import ctypes
from typing import Any

import numpy as np

from ..codegen.c.tracing import Samples
from ..runtime.arrays.system import Data
from ..runtime.errors import FormulagenError
from ..runtime.filters.model import Model
from ..runtime.filters.online import Online
from ..runtime.filters.passes import REPORTED
from ..runtime.filters.results import Update
from ..runtime.filters.sensors import Name, Sensor, key
from ..runtime.filters.terms import Term
from ..runtime.matrix.factors import is_regular
from ..runtime.model.trace import signature_of
from .fallback import or_numpy
from .guessing import forward_layout, guessed_program, guessed_samples, reading_sizes
from .job import address, steady_array, table_of
from .program import Program, Programs

_MOST_CHANGES = 10  # a global that is set before each step must not cost a build each time

Reading = tuple[Name, int] | None  # a sensor and the length of its z, or None for a prediction


class _Step:
    """A program with its arrays, set up for predictions or for updates."""

    def __init__(self, online: Online, program: Program, terms: tuple[Term, Term], of: Reading):
        self.traced = [each for t, each in program.traced.items() if t in terms or t.example]
        reported = [key(field, of[0]) for field in REPORTED] if of else []
        size, params = online.sizes[0], online.model.params
        carry = np.split(online.memory, [size, -1])
        self.arrays: dict[tuple[str, Any], Any] = {}
        for column in program.columns:
            array: Any = np.full(column.size, np.nan if column.role == "input" else 0.0)
            if column.role == "carry":
                array = carry[column.key]
            elif column.steady:
                array = steady_array(column, params)
            elif column.role == "output" and column.key not in reported:
                array = None
            self.arrays[column.role, column.key] = array
        self.inputs = {key: a for (role, key), a in self.arrays.items() if role == "input"}
        self.inputs.get("predicts", np.zeros(1))[...] = of is None
        slots = [(key, a) for (role, key), a in self.arrays.items() if role == "argument"]
        slots += [("t", self.inputs["start"])] if "start" in self.inputs else []
        self._slots = [(key, a.data, a) for key, a in slots if key not in params]
        if of:
            self.z = self.inputs[key("z", of[0])]
            self.innovation, S, *numbers = (self.arrays["output", name] for name in reported)
            self.S = S.reshape(len(self.innovation), -1)
            self.nis, self.gated, self.log_likelihood = (number.data for number in numbers)
        self._table = table_of([a if a is None else a[None, None] for a in self.arrays.values()])
        self._call, self._address = program.load().step, ctypes.c_void_p(address(self._table))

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

    def correct(self, name: Name, sensor: Sensor, z: Data, given: dict[str, Any]) -> Update:
        own: Any = self.model.sensors.get(name)
        compiled = sensor is own or (own and _differs_in_r(own, sensor, len(z)))
        if compiled and (step := self._step((name, len(z)), given)):
            step.z[:] = z
            if sensor is own:
                done = step(given)
            else:
                with _with_root(step, own.R, sensor.R):
                    done = step(given)
            if done:
                numbers = step.nis[0], step.gated[0] != 0, step.log_likelihood[0]
                return Update(step.innovation.copy(), step.S.copy(), *numbers)
        return super().correct(name, sensor, z, given)

    def _step(self, of: Reading, given: dict[str, Any]) -> _Step | None:
        form = (of, signature_of(given, ())) if given else of
        if form not in self._prepared:
            self._prepared[form] = self._prepare(of, given)
        step = self._prepared[form]
        if self._frozen or step is None or self._is_current(step, given):
            return step
        self._changes += 1
        step = self._prepare(of, given) if self._changes < _MOST_CHANGES else None
        self._prepared[form] = step
        return step

    def _samples(self, given: dict[str, Any]) -> Samples:
        arguments = self.arguments(given)
        read = {name: arguments[name] for name in sorted(given) if self.model.reads(name)}
        return Samples(*self.estimate(), [self.model.params | read])

    def _prepare(self, of: Reading, given: dict[str, Any]) -> _Step | None:
        """The program that `compile` built serves if it guessed these arguments right."""
        model, samples, sizes = self.model, self._samples(given), dict([of] if of else [])
        terms = (model.sensors[of[0]].h, model.sensors[of[0]].R) if of else (model.f, model.Q)

        def forms(samples: Samples) -> list[Any]:
            available = samples.arguments[0]
            timed = not of and model.settings.continuous and "dt" in available
            return [timed, *(signature_of(term.arguments(available), ()) for term in terms)]

        with contextlib.suppress(FormulagenError):
            guess = guessed_samples(model)
            if (
                forms(guess) == forms(samples)
                and sizes.items() <= reading_sizes(model, guess).items()
            ):
                return _Step(self, guessed_program(model, self._programs), terms, of)
        with or_numpy():
            layout = forward_layout(samples, not of, sizes)
            program = self._programs.get(model, layout, lambda _: samples, "plain")
            return _Step(self, program, terms, of)
        return None

    @np.errstate(all="ignore")
    def _is_current(self, step: _Step, given: dict[str, Any]) -> bool:
        samples = self._samples(given)
        try:
            return all(term.agrees_around(self.model, samples) for term in step.traced)
        except FormulagenError:
            return False


def _differs_in_r(own: Sensor, sensor: Sensor, size: int) -> bool:
    """Whether only a constant R is its own. Another h might be new, and built, each time."""
    if sensor.h is not own.h or own.h.takes_noise or own.R.function or sensor.R.function:
        return False
    space = own.space(size)
    return space.angles == sensor.space(size).angles and is_regular(sensor.R.root(space.dimension))


@contextlib.contextmanager
def _with_root(step: _Step, own: Term, R: Term) -> Any:
    root = step.arrays["root", own]
    kept, root[...] = root.copy(), R.root(len(root)).T
    try:
        yield
    finally:
        root[...] = kept
