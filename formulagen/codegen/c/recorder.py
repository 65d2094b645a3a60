"""The matrix operations, recorded as calls to the kernels of templates/c/kernels.c.jinja."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np

from ...runtime.matrix import Algebra, Reason, Value, Values
from .code import Code
from .values import Recorded, concatenate, elementwise

# What a real is in C: a double, four tracks, or a value with derivatives in the parameters.
Numbers = Literal["plain", "simd", "dual"]


class Recorder(Algebra):
    """A failed requirement clears the C variable `sound`.

    Tracks side by side compute every branch that any of them takes, and a mask says whose count.
    """

    eager = False

    def __init__(self, numbers: Numbers, unrolled: bool) -> None:
        self.code, self.numbers = Code(numbers == "plain", unrolled), numbers
        self.has_derivatives = numbers == "dual"
        self._active: Any = True

    def lift(self, value: Value) -> Recorded:
        return Recorded.of(self.code, value)

    def pointer(self, value: Value) -> str:
        return "0" if value is None else str(self.lift(value).stored().pointer)

    def tria(self, blocks: Values, root: Value = None, least: Value = None) -> Value:
        if root is not None and not blocks:
            return root
        n, count = len(blocks[0]), sum(block.shape[1] for block in blocks)
        L = self.lift(np.zeros((n, n)) if root is None else root).copy()
        columns = concatenate(self.code, blocks, axis=1)
        if least is not None:  # the columns cannot then go in blocks
            self.code.longest = max(self.code.longest, count)
        arguments = n, L.pointer, count, columns.pointer, self.pointer(least)
        self.code.call("absorb", *arguments, work=n * n * count)
        return L

    def condition(self, root: Value, A: Value, L: Value, least: Value = None) -> Values:
        (m, count), n = A.shape, len(L)
        root, A, L = (self.lift(value).copy() for value in (root, A, L))
        gain, self.code.longest = Recorded.empty(self.code, (n, m)), max(self.code.longest, count)
        arrays = root.pointer, A.pointer, L.pointer, gain.pointer, self.pointer(least)
        self.code.call("condition", m, n, count, *arrays, work=2 * m * count * (m + n))
        return root, gain, L

    def cholesky(self, P: Value, whole: Value = None) -> Value:
        L, sizes = self.lift(P + P.T) * 0.5, (P if whole is None else whole).diagonal()
        L = L.copy()
        self.code.call("cholesky", len(P), L.pointer, self.pointer(sizes), work=len(P) ** 3)
        return L

    def solve(self, L: Value, b: Value) -> Value:
        x, count = self.lift(b).copy(), math.prod(b.shape[1:])
        self.code.call("solve", len(L), self.pointer(L), count, x.pointer, work=len(L) ** 2 * count)
        return x

    def square(self, L: Value) -> Value:
        P = Recorded.empty(self.code, L.shape)
        self.code.call("square", len(L), self.pointer(L), P.pointer, work=len(L) ** 3 / 3)
        return P

    def log_determinant(self, L: Value) -> Value:
        total = Recorded.empty(self.code, ())
        self.code.call("log_determinant", len(L), self.pointer(L), total.pointer, work=20 * len(L))
        return total

    def wrap(self, value: Value, angles: Sequence[int]) -> Value:
        if not angles:
            return value
        found, apply = self.lift(value).copy(), self.code.graph.apply
        for i in angles:
            found[i].assign(elementwise(self.code, lambda a: apply("wrapped", a), found[i]))
        return found

    def detach(self, value: Value) -> Value:
        if not (self.has_derivatives and isinstance(value, Recorded)):
            return value
        apply = self.code.graph.apply
        return elementwise(self.code, lambda a: a if a.is_constant else apply("detach", a), value)

    def deviations(self, columns: Value) -> Value:
        entries = self.lift(self.detach(columns))
        return np.sqrt((entries * entries).sum(axis=1)).stored()

    def largest(self, value: Value, axis: int | None = None) -> Value:
        sizes = np.abs(self.lift(self.detach(value)))
        return np.where(sizes < np.inf, sizes, np.inf).max(axis)

    def finite(self, *values: Value) -> Value:
        total = sum(self.lift(self.detach(value)).sum() for value in values)
        return total - total == 0  # NaN for NaN and for infinity

    def worst(self, number: Value) -> Value:
        assert self.numbers != "simd"
        return number

    def require(self, truth: Value, reason: Reason) -> None:
        needed = truth if self._active is True else truth | ~self._active
        self.code.line(f"sound &= {self._test(needed)};")

    def when(self, truth: Value, compute: Callable[[], Values], otherwise: Values) -> Values:
        if not isinstance(truth, Recorded):
            return compute() if truth else otherwise
        chosen = (truth if self._active is True else truth & self._active).stored()
        results: list[Recorded] = []
        taken = set(self.code.sizes)
        with self.code.block(f"if (any({self._test(chosen)}))"), self._only(chosen):
            for new, old in zip(compute(), otherwise, strict=True):
                # An array that was made in this branch can serve as the result without a copy.
                result = self.lift(self._merged(new, old)).broadcast(self.lift(old).shape)
                free = self.code.owns(result.pointer) and result.pointer not in taken
                results.append(result if free else result.copy())
                taken.add(str(result.pointer))
        with self.code.block("else"):
            for result, old in zip(results, otherwise, strict=True):
                result.assign(old)
        return results

    def repeat(self, body: Callable[..., tuple[Value, Values]], state: Values) -> Values:
        carried, going = (
            [self.lift(value).copy() for value in state],
            self.lift(self._active).copy(),
        )
        with self.code.loop(), self._only(going):
            again, found = body(*carried)
            # All are computed before any is written, since each may read the others.
            fresh = [
                self.lift(self._merged(*pair)).copy() for pair in zip(found, carried, strict=True)
            ]
            going.assign(going & again)
            for target, value in zip(carried, fresh, strict=True):
                target.assign(value)
        self.code.line(f"while (any(sound & ({self._test(going)})));")
        return carried

    def attempt(self, compute: Callable[[], Values], otherwise: Values, excused: Value) -> Values:
        if excused is False:
            return compute()
        before = self._soundness()
        self.code.line("sound = ALWAYS;")
        found = compute()
        passed = self._soundness()
        self.code.line(f"sound = {self._test(before & (passed | excused))};")
        return [np.where(passed, *pair) for pair in zip(found, otherwise, strict=True)]

    def subroutine(self, function: Callable[..., Values]) -> Callable[..., Values]:
        code, visible = self.code, dict(self.code.stored)
        slots: dict[str, list[Recorded]] = {}
        shared: list[str] = []
        name = f"part{len(code.sizes)}_{len(code.functions)}"

        def parameters(role: str, values: Values) -> list[Recorded]:
            shapes = enumerate(self.lift(value).shape for value in values)
            slots[role] = [Recorded.empty(code, shape, f"{role}_{name}_{i}") for i, shape in shapes]
            return slots[role]

        def call(*arguments: Value) -> Values:
            if not slots:
                with code.function(name, visible), self._only(True):
                    found = function(*parameters("in", arguments))
                    for slot, value in zip(parameters("out", found), found, strict=True):
                        slot.assign(value)
                shared.extend(code.functions[-1].parameters)
            results = [Recorded.empty(code, slot.shape) for slot in slots["out"]]
            pairs = zip([*slots["in"], *slots["out"]], [*arguments, *results], strict=True)
            actual = {slot.pointer: self.pointer(value) for slot, value in pairs}
            passed = Recorded.empty(code, ())
            invocation = f"{name}({', '.join(actual.get(array, array) for array in shared)})"
            code.line(f"{passed.pointer}[0] = as_real({invocation});")
            self.require(passed, "")
            return results

        return call

    def commit(self, targets: Sequence[Recorded], values: Values) -> None:
        """Write the values of the tracks that have not failed."""
        found = [self.lift(value).stored() for value in values]
        with self._only(self._soundness() if self.numbers == "simd" else True):
            for target, value in zip(targets, found, strict=True):
                if value is not target:
                    target.assign(self._merged(value, target))

    def _test(self, truth: Value) -> str:
        return f"value({self.pointer(truth)}[0]) != 0"

    def _soundness(self) -> Value:
        now = Recorded.empty(self.code, ())
        self.code.line(f"{now.pointer}[0] = as_real(sound);")
        return now

    def _merged(self, new: Value, old: Value) -> Value:
        return new if self._active is True else np.where(self._active, new, old)

    @contextmanager
    def _only(self, tracks: Any) -> Iterator[None]:
        """A single track that gets here is active, so only tracks side by side need the mask."""
        before, self._active = self._active, tracks if self.numbers == "simd" else True
        try:
            yield
        finally:
            self._active = before
