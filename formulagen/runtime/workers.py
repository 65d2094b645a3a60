"""What a `workers` argument means: one order-keeping map, wherever the work is done."""

import os
import pickle
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .errors import FormulagenError

Function = Callable[[Any], Any]

MAX_PROCESSES = 256  # unless there are more cores; a larger number is a slip that would fill memory


class Mapper(NamedTuple):
    """`map(function, items)` is the list of results, in order; `size` workers share the work."""

    map: Callable[[Function, Iterable[Any]], list[Any]]
    size: int
    own_processes: bool = False


def cores() -> int:
    """Those that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def mapper(workers: Any) -> Iterator[Mapper]:
    """The map for None, a number of processes, a map-like callable, an executor or a Dask client.

    The function may be a lambda or a closure; items and results must pickle. -1 means every core.
    Only processes that were started here are ended here.
    """
    if workers is None:
        yield SERIAL
    elif isinstance(workers, int | np.integer) and not isinstance(workers, bool):
        size, most = cores() if workers == -1 else int(workers), max(MAX_PROCESSES, cores())
        if not 1 <= size <= most:
            raise FormulagenError(
                f"workers must be from 1 to {most}, or -1 for every core, not {workers}."
            )
        if size == 1:
            yield SERIAL
        else:
            with closing(_Processes(size)) as processes:
                yield Mapper(processes.map, size, own_processes=True)
    elif hasattr(workers, "gather") and hasattr(workers, "nthreads"):
        yield Mapper(_Cluster(workers).map, max(1, sum(workers.nthreads().values())))
    elif callable(apply := getattr(workers, "map", workers)):
        yield Mapper(partial(_through, apply), getattr(workers, "_max_workers", cores()))
    else:
        raise FormulagenError(
            "workers must be a number of processes, a function like map, a concurrent.futures "
            f"executor or a Dask client, not {workers!r}."
        )


def _serial(function: Function, items: Iterable[Any]) -> list[Any]:
    return [function(item) for item in items]


SERIAL = Mapper(_serial, 1)


def warn_of_serial(reason: str) -> None:
    warnings.warn(
        f"Running without workers, since the function does not carry over to a new process "
        f"({reason}). Open files and set up libraries inside it, or give a ThreadPoolExecutor.",
        RuntimeWarning,
        stacklevel=2,
    )


class _Processes:
    """What fails in a worker is done here, so an error comes with its own type and traceback."""

    def __init__(self, size: int) -> None:
        from .processes import Pool  # slow to load, beside a short run

        self._pool, self._usable = Pool(size), True

    def map(self, function: Function, items: Iterable[Any]) -> list[Any]:
        from .processes import WorkerError

        if not self._usable:
            return _serial(function, items)
        items, results = list(items), list[Any]()
        try:
            results.extend(self._pool.map(function, items))
            return results
        except WorkerError as error:
            reason = str(error)
        results += _serial(function, items[len(results) :])
        self._usable = False
        self.close()
        warn_of_serial(reason)
        return results

    def close(self) -> None:
        self._pool.close()


class _Cluster:
    """The function is the result of a task, which Dask's scheduler keeps for a new worker too."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._function: Function | None = None
        self._future: Any = None

    def map(self, function: Function, items: Iterable[Any]) -> list[Any]:
        if function is not self._function:
            self._future = self._client.submit(bytes, _pickled(function), pure=False)
            self._function = function
        # As bytes, since Dask would search lists and tuples for tasks of its own.
        contents = [_pickled(item) for item in items]
        tasks = self._client.map(_call, [self._future] * len(contents), contents, pure=False)
        return list(self._client.gather(tasks))


def _call(function: bytes, item: bytes) -> Any:
    """Each task has its own copy of the function, since a Dask worker runs several at once."""
    return pickle.loads(function)(pickle.loads(item))


def _through(apply: Callable[..., Any], function: Function, items: Iterable[Any]) -> list[Any]:
    items = list(items)
    results = list(apply(_Portable(function), items))
    if len(results) != len(items):
        raise FormulagenError(
            f"workers gave {len(results)} results for {len(items)} items. It must act like map."
        )
    return results


class _Portable:
    """A function that pickles by value where plain pickling would fail, as for a lambda."""

    def __init__(self, function: Function) -> None:
        self.function = function

    def __call__(self, item: Any) -> Any:
        return self.function(item)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (_pickled(self.function),)


def _pickled(value: Any) -> bytes:
    from .pickling import pickled  # slow to load, beside a short run

    return pickled(value)
