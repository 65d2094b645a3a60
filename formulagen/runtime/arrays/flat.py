"""The stand-in for numpy's flat iterator."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .array import Array


class Flat:
    """`a.flat`: the elements in C order, whatever their order in memory."""

    def __init__(self, array: Array) -> None:
        self._array = array if array.shape else array.holding(array.data[None])

    def _places(self, key: Any) -> Any:
        return np.unravel_index(np.arange(len(self))[key], self._array.shape)

    def __len__(self) -> int:
        return self._array.size

    def __iter__(self) -> Iterator[Array]:
        return map(self._array.__getitem__, np.ndindex(self._array.shape))

    def __getitem__(self, key: Any) -> Array:
        return self._array[self._places(key)]

    def __setitem__(self, key: Any, value: Any) -> None:
        places, values = self._places(key), self._array.lift(value).ravel()
        turns = np.arange(np.size(places[0])).reshape(np.shape(places[0]))
        self._array[places] = values[turns % len(values)]  # too few values repeat

    def __eq__(self, other: object) -> Any:
        return self[:] == other

    def __ne__(self, other: object) -> Any:
        return self[:] != other

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return self._array.ravel().__array__(dtype, copy)
