"""Options whose names the first model files were free to use for anything.

Such a file must keep its results, and an option must not be passed over in silence. So a name is an
option if it has an option's form and the file has no other use for it, and doubt gets a warning.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from ..runtime.filters.options import SENSOR_OPTIONS
from ..runtime.filters.robust import TAILS
from ..runtime.filters.terms import Term

SENSOR_PARTS = ("h", "R", "measurements")
Defined = Mapping[str, Any]


class Form(NamedTuple):
    description: str
    fits: Callable[[Any, Defined], bool]  # given the value, and all that the file defines


def _is_dict(value: Any, fits: Callable[[Any, Any], bool]) -> bool:
    return isinstance(value, Mapping) and all(fits(*item) for item in value.items())


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (
        isinstance(value, np.ndarray) and value.ndim > 0
    )


def _is_sensor(_: Any, sensor: Any) -> bool:
    return isinstance(sensor, Mapping) and set(SENSOR_PARTS) <= sensor.keys()


def _are_inputs(value: Any, defined: Defined) -> bool:
    sensors = defined.get("sensors")
    owners = [defined, *(sensors.values() if sensors and _is_dict(sensors, _is_sensor) else ())]
    terms = [Term(k, each[k]) for each in owners for k in "fhQR" if callable(each.get(k))]
    return _is_dict(
        value, lambda name, columns: _is_list(columns) and any(term.uses(name) for term in terms)
    )


def _is_tolerance(value: Any, defined: Defined) -> bool:
    integrates = defined.get("continuous") and defined.get("substeps") is None
    return bool(integrates) and _is_fraction(value)


def _is_fraction(value: Any) -> bool:
    return isinstance(value, Real) and 0 < float(value) < 1


_POSITIONS = Form(
    "a list of positions, such as [0]",
    lambda value, _: _is_list(value) and all(isinstance(item, Integral) for item in value),
)
_MANIFOLD = Form(
    "one of two functions, plus(x, error) and minus(y, x)",
    lambda _, defined: callable(defined.get("plus")) and callable(defined.get("minus")),
)
FORMS = {
    "sensors": Form(
        'a dict such as {"gps": dict(h=position, R=4.0, measurements=["east", "north"])}',
        lambda value, _: _is_dict(value, _is_sensor),
    ),
    "inputs": Form(
        'a dict that lists the columns of an argument, such as {"gyro": ["gx", "gy", "gz"]}',
        _are_inputs,
    ),
    "state_quaternions": _POSITIONS,
    "quaternions": _POSITIONS,
    "plus": _MANIFOLD,
    "minus": _MANIFOLD,
    "bounds": Form(
        "a dict such as {0: (low, high)}",
        lambda value, _: _is_dict(value, lambda at, _: isinstance(at, Integral)),
    ),
    "rtol": Form("a number below 1, beside continuous = True and no substeps", _is_tolerance),
    "gate_each": Form("a probability, such as 0.999", lambda value, _: _is_fraction(value)),
    "robust": Form('"huber" or "student"', lambda value, _: str(value) in TAILS),
    "iterations": Form(
        "a whole number from 1 on", lambda value, _: isinstance(value, Integral) and int(value) > 0
    ),
}


def has_only_sensors(defined: Defined) -> bool:
    """Whether h is left out for named sensors, which none of the first files could do."""
    return "sensors" in defined and not all(part in defined for part in SENSOR_PARTS)


def judged(defined: Defined, used: Collection[str]) -> Iterator[tuple[str, bool, str | None]]:
    """Each of these names that the file defines, whether it is an option, and any warning.

    used: the names that the file's own code reads, or may read.
    """
    new = has_only_sensors(defined)
    for name, form in FORMS.items():
        if (value := defined.get(name)) is None:
            continue
        fits = form.fits(value, defined)
        together = {"plus", "minus"} if form is _MANIFOLD and fits else {name}
        if new and name == "sensors":
            yield name, True, None
        elif together.isdisjoint(used):
            if fits or new:
                yield name, True, None
            elif not (name in ("sensors", "inputs") and isinstance(value, Integral)):  # a count
                yield name, False, f"{name} is ignored. As an option it is {form.description}."
        elif fits and not new:
            warning = (
                f"{name} is not taken as an option, since the model's own code may use it. Give "
                f"that code another name for it, and then set {name} here if it is one."
            )
            yield name, False, warning
        elif fits and name not in SENSOR_OPTIONS:
            doubt = f"{name} is taken as the filter's option. If it is a constant, rename it."
            yield name, True, doubt if name == "rtol" else None
