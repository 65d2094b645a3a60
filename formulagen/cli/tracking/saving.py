"""The files of --state and --save-state: a filter's `state` as JSON, with all the digits of t."""

import json
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson

from ...files import read_text, write_file
from ...runtime.errors import FormulagenError
from ...runtime.filters.clocks import Instant
from ...runtime.filters.model import Model
from ...runtime.filters.spaces import Space
from ...runtime.filters.states import read_state


class Saved(NamedTuple):
    path: Path
    state: dict[str, Any]
    instant: Instant
    t: Decimal | None


def load_state(path: Path, model: Model, space: Space) -> Saved:
    text = read_text(path)
    try:
        state = json.loads(text)
    except (ValueError, RecursionError):
        state = None
    if not isinstance(state, dict) or "format" not in state:
        raise FormulagenError(f"{path} is not a state, such as --save-state writes.")
    instant = read_state(model, space, state, str(path)).instant
    t = json.loads(text, parse_float=Decimal)["t"]
    return Saved(path, state, instant, None if t is None else Decimal(t))


def save_state(path: Path, state: Mapping[str, Any]) -> None:
    def in_full(number: Decimal) -> orjson.Fragment:
        return orjson.Fragment(f"{number.normalize():f}")

    write_file(path, orjson.dumps(state, in_full, orjson.OPT_APPEND_NEWLINE))


def date_of(seconds: Decimal) -> str:
    """Seconds since 1970 in ISO 8601, to the nanosecond."""
    whole, nanoseconds = divmod(round(seconds.scaleb(9)), 10**9)
    return str(np.datetime64(whole, "s")) + f".{nanoseconds:09}".rstrip("0").rstrip(".")


def seconds_of(date: np.datetime64) -> Decimal:
    whole = date.astype("M8[s]")
    nanoseconds = (date - whole).astype("m8[ns]")
    return int(whole.astype(np.int64)) + Decimal(int(nanoseconds.astype(np.int64))).scaleb(-9)
