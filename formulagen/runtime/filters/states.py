"""A filter's state as it is stored: a dict for JSON, whose format docs/forecasting.md describes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays.system import Data
from ..errors import FormulagenError
from ..matrix.factors import wrap
from .clocks import Instant, Timing, initial
from .inputs import finite_reals
from .manifolds import Manifold
from .model import Model
from .options import number
from .spaces import Space

FORMAT = 1
_REQUIRED = ("x", "factor", "t")


class State(NamedTuple):
    estimate: tuple[Data, Data] | None  # x and L, unless the track has failed
    instant: Instant


class Ending(NamedTuple):
    """What a run keeps for `Track.state`. The arrays lead with the tracks, and L is transposed."""

    x: Data
    L: Data
    timing: Timing

    def state(self, track: int, failed: bool) -> State:
        return State(None if failed else (self.x[track], self.L[track].T), self.timing.end(track))


def layout(space: Space) -> dict[str, Any]:
    """What tells two spaces of one size apart."""
    quaternions = space.quaternions if isinstance(space, Manifold) else ()
    return {
        "angles": list(space.angles),
        "quaternions": list(quaternions),
        "manifold": space.curved and not quaternions,
    }


def written(state: State, space: Space) -> dict[str, Any]:
    x, L = (None, None) if state.estimate is None else (a.tolist() for a in state.estimate)
    clock = state.instant._asdict()
    clock |= {name: str(clock[name]) for name in ("date", "origin") if clock[name] is not None}
    return {"format": FORMAT, "x": x, "factor": L, **clock, **layout(space)}


def read_states(model: Model, space: Space, given: Any, tracks: int | None) -> list[State]:
    """One for all tracks, or in a batch of so many `tracks` one for each."""
    if not isinstance(given, list | tuple):
        return [read_state(model, space, given, failed_too=tracks is not None)]
    if len(given) != tracks:
        raise FormulagenError(
            f"state is a list of {len(given)}, one for each track of a batch, but zs holds "
            f"{'a single series' if tracks is None else f'{tracks} tracks'}."
        )
    return [
        read_state(model, space, each, f"state[{i}]", failed_too=True)
        for i, each in enumerate(given)
    ]


def read_state(
    model: Model, space: Space, given: Any, name: str = "state", failed_too: bool = False
) -> State:
    if not isinstance(given, Mapping) or "format" not in given:
        raise FormulagenError(
            f'{name} must be a dict with a "format", as flt.state and track.state give, not '
            f"{given!r:.60}. Read JSON text with json.loads first; of a batch's list, choose one."
        )
    if type(given["format"]) is not int or given["format"] != FORMAT:
        raise FormulagenError(
            f"{name} has format {given['format']!r}, but this version of formulagen reads only "
            f"format {FORMAT}."
        )
    for field in (field for field in _REQUIRED if field not in given):
        raise FormulagenError(f'{name} lacks "{field}".')
    own = layout(space)
    for field in (field for field in given if field not in {"format", *_REQUIRED, *own}):
        if field not in Instant._fields:
            raise FormulagenError(f"{name} holds {field!r}, which is no part of format {FORMAT}.")
    failed = given["x"] is None and given["factor"] is None
    if failed and not failed_too:
        raise FormulagenError(f"{name} is that of a track that failed, so it holds no estimate.")
    estimate = None if failed else _estimate(space, given, name)
    for field, value in own.items():
        if not isinstance(saved := given.get(field, value), type(value)) or saved != value:
            raise FormulagenError(
                f'{name} is from another model: its "{field}" is {saved!r}, but this filter\'s is '
                f"{value}."
            )
    if estimate:
        model.require_states(f"{name}'s x", estimate[0])
    return State(estimate, _instant(model, given, name))


def _estimate(space: Space, given: Mapping[str, Any], name: str) -> tuple[Data, Data]:
    x, L = (finite_reals(f"{name}'s {field}", given[field]) for field in ("x", "factor"))
    n = space.dimension
    if x.shape != (space.size,) or L.shape != (n, n):
        raise FormulagenError(
            f"{name} is from another model, or damaged: its x has shape {x.shape} and its factor "
            f"{L.shape}, but this filter needs {(space.size,)} and {(n, n)}."
        )
    if np.triu(L, 1).any() or (L.diagonal() < 0).any():
        raise FormulagenError(
            f"{name}'s factor must be lower triangular with no negative diagonal entry, as "
            "np.linalg.cholesky(P) is."
        )
    return wrap(x, space.angles), L


def _instant(model: Model, given: Mapping[str, Any], name: str) -> Instant:
    t, dt, started = given["t"], given.get("dt"), given.get("started", True)
    if t is not None and not (type(t) is int and abs(t) < 2**63):
        t = number(f"{name}'s t", t)
    dt = None if dt is None else number(f"{name}'s dt", dt, least=0)
    date, origin = (_date(f"{name}'s {field}", given.get(field)) for field in ("date", "origin"))
    if (date is None) != (origin is None) or (date is not None and t is None):
        raise FormulagenError(f'{name} must have "date", "origin" and "t" together, or no date.')
    if not isinstance(started, bool):
        raise FormulagenError(f"{name}'s started must be true or false, not {started!r}.")
    instant = Instant(t, dt, date, origin, False)
    return instant._replace(started=started or instant != initial(model.settings.t0))


def _date(name: str, text: Any) -> np.datetime64 | None:
    if text is None:
        return None
    try:
        date = np.datetime64(text if isinstance(text, str) else "NaT")
    except ValueError:
        date = np.datetime64("NaT")
    if np.isnat(date):
        raise FormulagenError(f'{name} must be a date such as "2024-05-01T12:00:00", not {text!r}.')
    return date
