"""What becomes of a row that cannot be read: it stops the run, or is skipped and reported."""

from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from ..runtime.errors import FormulagenError

_MAX_LISTED = 200  # runs of lines in the report


class BadRows:
    def __init__(self, source: str, skip: bool) -> None:
        self.source = source
        self.skip = skip
        self._lines: set[int] = set()
        self._first: tuple[int, str] | None = None

    def error(self, line: int, problem: str, column: str = "") -> FormulagenError:
        """For a fault that leaving out the row does not cure."""
        return FormulagenError(f"{self.source}, {_located(line, column, problem)}")

    def reject(self, line: int, problem: str, cure: str, column: str = "") -> None:
        if not self.skip:
            cure += " To leave out such rows, give --bad-rows skip."
            raise self.error(line, f"{problem} {cure.strip()}", column)
        self._lines.add(line)
        if self._first is None or line < self._first[0]:
            self._first = line, _located(line, column, f"{problem} {cure}".strip())

    def kept(self, lines: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Which of these lines have not been rejected. There has to be one."""
        kept = ~np.isin(lines, list(self._lines))
        if self._first and not kept.any():
            raise FormulagenError(f"No row of {self.source} can be read. At {self._first[1]}")
        return kept

    def report(self) -> list[str]:
        if self._first is None:
            return []
        numbered = enumerate(sorted(self._lines))
        runs = [[n for _, n in run] for _, run in groupby(numbered, lambda pair: pair[1] - pair[0])]
        listed = ", ".join(
            f"{run[0]} to {run[-1]}" if len(run) > 3 else ", ".join(map(str, run))
            for run in runs[:_MAX_LISTED]
        )
        if unlisted := sum(map(len, runs[_MAX_LISTED:])):
            listed += f" and {unlisted} more, up to line {runs[-1][-1]}"
        s = "s" * (len(self._lines) > 1)
        return [
            f"Skipped {len(self._lines)} bad row{s} of {self.source}: line{s} {listed}. "
            f"At {self._first[1]}"
        ]


def _located(line: int, column: str, problem: str) -> str:
    return f"line {line}{f', column {column}' * bool(column)}: {problem}"
