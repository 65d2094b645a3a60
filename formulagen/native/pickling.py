"""A value that any pickler can take, lambdas and all."""

import io
import pickle
from typing import Any

from ..runtime.pickling import Pickler


class _Pickled:
    """It unpickles as the value that it holds."""

    def __init__(self, content: bytes) -> None:
        self.content = content

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.content,)


class _Cycle(Exception):
    pass


def by_value(value: Any, owner: type) -> Any:
    """A value that leads back to an `owner` stays as it is: a cycle needs a single pickler."""

    class Nested(Pickler):
        def reducer_override(self, item: Any) -> Any:
            if isinstance(item, owner):
                raise _Cycle
            return super().reducer_override(item)

    content = io.BytesIO()
    try:
        Nested(content).dump(value)
    except _Cycle:
        return value
    return _Pickled(content.getvalue())
