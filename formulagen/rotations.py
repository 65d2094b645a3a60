"""Rotations as unit quaternions, in plain numpy that filters can differentiate and compile.

A quaternion is Hamilton's, (w, x, y, z), and turns body vectors into the world frame. Components
lie along the last axis, so stacks broadcast.

>>> import numpy as np
>>> quarter_turn = exp([0, 0, np.pi / 2])
>>> rotate(quarter_turn, [1, 0, 0]).round(12)
array([0., 1., 0.])
"""

from .runtime.rotations import conjugate, exp, log, matrix, multiply, rotate

__all__ = ["conjugate", "exp", "log", "matrix", "multiply", "rotate"]
