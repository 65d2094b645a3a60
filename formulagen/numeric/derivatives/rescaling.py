"""The radius at which the error should be least, from the series at another radius.

Noise and truncation each go with a power of the radius, and the sum is least where their slopes
cancel (Gill, Murray and Wright, Practical Optimization, section 8.6).
"""

from typing import NamedTuple

import numpy as np

from .lines import Data

# Noise within so many rounding errors of the largest term grows with that term.
_ROUNDINGS_IN_IMAGINARY_PARTS, _ROUNDINGS = 6, 30
_MIN_POWER = 0.25  # keeps the optimum above 0 where a longer radius does not reduce the noise
_NOISY_GROWTH = 30  # the limit on growth where the head is close to the noise
_HIDDEN_GROWTH = 1e4  # the growth where no term shows at all
_DOMINANCE = 10  # a later term this much above the wanted ones sets the rounding


class ErrorBudget(NamedTuple):
    """The error, in Taylor terms, is noise + truncation. Each field ends in an axis of entries."""

    terms: Data  # the sizes of the first terms; zero where noise hides them
    noise: Data
    truncation: Data
    rounding: Data  # of the largest term
    base: Data  # the size of f up to the wanted order; zero if a shorter radius cannot help
    proportional: Data  # the noise is that of imaginary parts, which shrink with the radius


def rescaling(budget: ErrorBudget, order: int, power: int) -> tuple[Data, Data, Data]:
    """Factors on the radius: the most that truncation allows, and the best. Then its gain.

    The truncation error goes with the radius to this `power`.
    """
    terms, noise, truncation, rounding, base, proportional = budget
    degrees = np.arange(1.0, len(terms) + 1)[:, None]
    size, leading = terms.max(axis=0), terms.argmax(axis=0) + 1.0
    rounded = noise < np.where(proportional, _ROUNDINGS_IN_IMAGINARY_PARTS, _ROUNDINGS) * rounding
    growth = np.where(rounded, leading, 1.0 * proportional)  # the noise's own power of the radius
    # The factor at which each later term would overtake the leading one.
    later = (degrees > leading) & (terms > 0)
    crossovers = np.where(later, (size / terms) ** (1 / (degrees - leading)), np.inf)

    # Balance truncation against noise. If the series ends in noise, assume a pole as near as the
    # visible terms suggest, but no nearer than the first hidden one allows.
    excess = np.maximum(order - growth, _MIN_POWER) / (power - order) / 2
    balance = (excess * noise / truncation) ** (1 / np.maximum(power - growth, 1))
    first_hidden, relative = (degrees * (terms > 0)).max(axis=0) + 1, noise / size
    pole = np.maximum(crossovers.min(axis=0), relative ** (-1 / (first_hidden - leading)))
    max_growth = np.where(size > 0, np.maximum(relative**-0.5, _NOISY_GROWTH), _HIDDEN_GROWTH)
    guess = np.where(
        size > 0, np.minimum(pole * relative ** (1 / (power - 1)), max_growth), max_growth
    )
    max_radius = np.where((first_hidden < len(terms)) | (truncation == 0), guess, balance)

    # Growth is futile once the wanted term sets the noise, and harmful once a later one does.
    crossover = np.where(leading < order, crossovers[order - 1 :].min(axis=0), 1.0)
    limit = np.maximum(crossover, np.where(growth < order, noise / rounding, 1.0) ** (1 / leading))
    dominated = rounded & (base > 0) & (base < size / _DOMINANCE)
    growth = np.where(dominated, np.maximum(growth, order + 1), np.minimum(growth, order))
    factor = np.fmin(max_radius, np.where(dominated, (base / size) ** (1 / growth), limit))

    then = noise * factor**growth + truncation * np.minimum(factor, 1.0) ** power
    return max_radius, factor, (noise + truncation) / then * factor**order
