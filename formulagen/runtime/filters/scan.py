"""A routine applied to each row of a series in turn, with a state carried along, as in lax.scan."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ..arrays import Array
from ..arrays.dual import Dual
from ..arrays.system import Data
from ..errors import FormulagenError
from ..matrix import Divergence, Value, Values
from ..matrix.tracks import plain
from ..progress import progress
from .backend import EagerBackend
from .interface import Arguments, Backend
from .model import Model
from .sensors import Key

Outputs = Mapping[Key, Callable[[], Value]]  # each is computed only if it is wanted


class Row(NamedTuple):
    """What a routine is given for one row."""

    inputs: Mapping[Key, Value]  # its own, such as z
    arguments: Arguments  # the model's


Routine = Callable[[Backend, Model, Values, Row], tuple[Values, Outputs]]


@dataclass(frozen=True)
class Scan:
    """The arrays of a pass. The `carry` leads with the tracks, and the others with (tracks, rows).

    An input or argument that all tracks share has a single track. The matrices of the carry, the
    inputs and the outputs are stored transposed, which is the column-major order that C uses.
    `done` counts the rows that each track has finished; the carry is its state after those.
    It is −1 for a track that has failed beforehand.
    """

    routine: Routine
    description: str
    steps: Sequence[int]  # the number that messages give to each row
    estimate: tuple[Data, Data]  # an x and an L like those that it will meet
    carry: list[Data]
    inputs: dict[Key, Data]
    arguments: dict[str, Data]
    outputs: dict[Key, Data]
    done: Data = field(default_factory=lambda: np.zeros(0, np.int64))

    def __post_init__(self) -> None:
        if not self.done.size:
            object.__setattr__(self, "done", np.zeros(len(self.carry[0]), np.int64))

    def track(self, index: int) -> Self:
        """One track, on the same memory."""

        def cut(array: Data) -> Data:
            return array if len(array) == 1 else array[index : index + 1]

        tables: dict[str, Any] = {
            name: {key: cut(array) for key, array in getattr(self, name).items()}
            for name in ("inputs", "arguments", "outputs")
        }
        return replace(self, carry=list(map(cut, self.carry)), done=cut(self.done), **tables)


@np.errstate(all="ignore")
def run_in_numpy(scan: Scan, model: Model, stop: int | None = None) -> None:
    """Take tracks that are at the same row on to the row `stop`, or to the end.

    A track that diverges stays where it was. If all do, that raises `Divergence`.
    """
    tracks, start = len(scan.done), int(scan.done.max())
    op = EagerBackend(model, Dual(tracks) if tracks > 1 else None)
    op.failed = scan.done < 0
    carry: Values = [op.from_tracks(array.T.copy()) for array in scan.carry]
    rows = range(start, len(scan.steps) if stop is None else stop)
    try:
        for k in progress(rows, scan.description):
            carry, outputs = advance(op, model, scan, k, carry, model.params)
            for name, array in scan.outputs.items():
                value = outputs[name]()
                array[:, k] = plain(value).T if type(value) is Array else getattr(value, "T", value)
            scan.done[~op.failed if tracks > 1 else 0] = k + 1
    finally:
        for array, value in zip(scan.carry, carry, strict=True):
            array[...] = plain(value).T


def advance(
    op: EagerBackend, model: Model, scan: Scan, k: int, carry: Values, params: Arguments
) -> tuple[Values, Outputs]:
    """The routine on row k."""
    inputs = {name: _input(op, column, k) for name, column in scan.inputs.items()}
    arguments = {name: _argument(op, column, k) for name, column in scan.arguments.items()}
    try:
        return scan.routine(op, model, carry, Row(inputs, {**params, **arguments}))
    except Exception as error:
        locate(error, f"At step {scan.steps[k]}")
        raise


def _input(op: EagerBackend, column: Data, k: int) -> Value:
    return column[0, k].T if len(column) == 1 else op.from_tracks(column[:, k].T)


def _argument(op: EagerBackend, column: Data, k: int) -> Value:
    if len(column) == 1:
        return column[0, k].copy() if column.ndim > 2 else column[0, k]
    values = np.ascontiguousarray(np.moveaxis(column[:, k], 0, -1))
    assert op.system
    if values.dtype.kind == "f":
        return op.from_tracks(values)
    return Array(values[..., None, :], op.system)  # these keep their dtype, for the model alone


def locate(error: Exception, place: str) -> None:
    """Name the step in our own errors, and in a note on the user's."""
    if isinstance(error, FormulagenError):
        error.args = (f"{place}: {error}",)
    else:
        error.add_note(f"{place} of the filter.")


def is_divergence(error: Exception) -> bool:
    """Whether a track has failed by its numbers, so that the rest of a batch may go on."""
    misuse = isinstance(error, FormulagenError) and not isinstance(error, Divergence)
    return isinstance(error, ArithmeticError | ValueError) and not misuse
