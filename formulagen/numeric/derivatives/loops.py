"""Whether the user's code is testing a number inside a loop.

Such a test may end an iteration, as in `while abs(residual) > 1e-10`. The iteration then stops when
its value has converged, whatever its derivatives have done, and may not start at all. `abs`, `clip`
and `max` also compare, but they are continuous, so they are harmless in a loop.
"""

import bisect
import dis
import functools
import sys
from types import CodeType, FrameType
from typing import NamedTuple

_LIBRARIES = ("numpy.", __name__.partition(".")[0] + ".")  # whose loops are not iterations
_TRUTH_TESTS = ("POP_JUMP", "JUMP_IF", "TO_BOOL", "UNARY_NOT")


class _Layout(NamedTuple):
    offsets: list[int]  # of the instructions
    tests: list[bool]  # whether each compares, or gives a value whose truth is tested
    looped: frozenset[int]  # the lines that may run repeatedly


@functools.lru_cache(maxsize=256)
def _layout(code: CodeType) -> _Layout:
    steps = list(dis.get_instructions(code))
    names = [step.opname for step in steps]
    tests = [
        name == "COMPARE_OP" or name.startswith(_TRUTH_TESTS) or after.startswith(_TRUTH_TESTS)
        for name, after in zip(names, [*names[1:], ""], strict=True)
    ]
    # By lines, since the first test of a `while` is compiled to a copy ahead of the loop.
    loops = [(step.argval, step.offset) for step in steps if "BACKWARD" in step.opname]
    if code.co_name in code.co_names + code.co_freevars:  # it may call itself
        loops = [(0, steps[-1].offset)]
    looped = {
        line
        for start, end, line in code.co_lines()
        if line is not None and any(start <= last and end > first for first, last in loops)
    }
    return _Layout([step.offset for step in steps], tests, frozenset(looped))


def tests_in_loop(root: FrameType | None) -> bool:
    """Of the comparison that is being made now, in a call that `root` started."""
    frame: FrameType | None = sys._getframe(1)
    testing = False
    while frame is not None and frame is not root:
        if not f"{frame.f_globals.get('__name__')}.".startswith(_LIBRARIES):
            layout = _layout(frame.f_code)
            testing |= layout.tests[bisect.bisect_right(layout.offsets, frame.f_lasti) - 1]
            if testing and frame.f_lineno in layout.looped:
                return True
        frame = frame.f_back
    return False
