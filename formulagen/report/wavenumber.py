"""The modified wavenumber: what a formula makes of the wave exp(ikx).

The d-th derivative multiplies that wave by (ik)**d, and a formula by (ik')**d. The real part of
(k'h)**d shows how well short waves are resolved, and its imaginary part is dissipation (Lele,
J. Comput. Phys. 103, 1992).
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..symbolic.functions import double
from ..symbolic.terms import Term
from .curves import Curve

Complexes = NDArray[np.complex128]


def response(curve: Curve, kh: NDArray[np.float64]) -> Complexes:
    """(k'h)**order at each kh, with h = 1."""
    left = _on_wave(curve.implicit, kh) if curve.implicit else 1
    with np.errstate(all="ignore"):
        return np.asarray(_on_wave(curve.terms, kh) / left / 1j**curve.order)


def _on_wave(terms: Sequence[Term], kh: NDArray[np.float64]) -> Complexes:
    """A part is taken of the cosine and of the sine, each of which is real on the real axis."""
    total = np.zeros(len(kh), complex)
    with np.errstate(all="ignore"):
        for offset, part, weight in terms:
            z = complex(double(offset))
            value, mirrored = np.exp(1j * kh * z), np.exp(1j * kh * z.conjugate())
            parts = {"real": (value + mirrored) / 2, "imag": (value - mirrored) / 2j}
            total += double(weight) * parts.get(part, value)
    return total
