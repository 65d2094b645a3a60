"""Worker processes: new interpreters that serve one call and get the user's code by value.

A fork hangs if the user's code has started threads, as OpenMP and JAX do. multiprocessing's other
start methods run the script again, and see its modules as they are on disk and not as they are now.
"""

import functools
import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

import numpy as np

from .errors import FormulagenError
from .pickling import Unpicklable, pickled

_PACKAGE = __name__.removesuffix(".runtime.processes")  # formulagen, or an emitted filter
_READY = b"formulagen worker\n"  # whatever comes before it was printed as Python started
_CHUNKS = 16  # for each worker, so that slow items even out

# The user's modules start blank. This package is loaded by its path, which sys.path may not hold.
_BOOTSTRAP = """
import importlib.util, pickle, sys, types
sys.path[:], sys.argv[:], blank, package, path = pickle.load(sys.stdin.buffer)
for name, attributes in blank.items():
    sys.modules[name] = types.ModuleType(name)
    vars(sys.modules[name]).update(attributes)
spec = importlib.util.spec_from_file_location(package, path)
sys.modules[package] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules[package])
importlib.import_module(package + ".runtime.processes").serve()
"""


class WorkerError(Exception):
    """The workers did not do some of the work. This process may still be able to."""


class Pool:
    """Processes start as they are needed, and each receives a function once."""

    def __init__(self, size: int) -> None:
        self._size, self._blank = size, _users_modules()
        self._workers: list[_Worker] = []
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        self._threads = ThreadPoolExecutor(size)  # each waits for one worker
        self._function: object = None
        self._pickled = b""

    def map(self, function: Callable[[Any], Any], items: list[Any]) -> Iterator[Any]:
        step = 1 + len(items) // (_CHUNKS * self._size)
        chunks = [pickled(items[i : i + step], self._blank) for i in range(0, len(items), step)]
        try:
            if function is not self._function:
                self._pickled = pickled((function, _warning_filters(), np.geterr()), self._blank)
                self._function = function
            while len(self._workers) < min(self._size, len(chunks)):
                self._workers.append(_Worker(self._blank))
                self._idle.put(self._workers[-1])
        except (Unpicklable, OSError) as error:
            raise WorkerError(error.__cause__ or error) from None
        for results in self._threads.map(self._run, [self._pickled] * len(chunks), chunks):
            yield from results

    def _run(self, function: bytes, chunk: bytes) -> list[Any]:
        worker = self._idle.get()
        try:
            return worker.run(function, chunk)
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        for worker in self._workers:
            worker.process.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            with suppress(OSError), worker.process:  # closes the pipes, and waits
                pass


class _Worker:
    def __init__(self, blank: dict[str, Any]) -> None:
        if getattr(sys, "frozen", False) or not sys.executable:
            raise WorkerError("this program has no Python interpreter to start")
        command = [sys.executable, "-P", "-c", _BOOTSTRAP]
        self.process: Any = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._setup = sys.path, sys.argv, blank, _PACKAGE, sys.modules[_PACKAGE].__file__
        self._function: bytes | None = None

    def run(self, function: bytes, chunk: bytes) -> list[Any]:
        requests, replies = self.process.stdin, self.process.stdout
        try:
            if self._function is None:
                _send(requests, self._setup)
                if not any(line.endswith(_READY) for line in replies):
                    raise WorkerError("Python did not start")
            _send(requests, (None if function is self._function else function, chunk))
            self._function = function
            results, failure = pickle.load(replies)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise FormulagenError(
                "A worker process died. Run without workers to see why."
            ) from None
        if failure:
            raise WorkerError(failure)
        return pickle.loads(results)  # type: ignore[no-any-return]


def serve() -> None:
    """A worker's life, which ends when the parent kills it or is gone."""
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the parent to handle
    with open(os.dup(0), "rb") as requests, open(os.dup(1), "wb") as replies:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)  # what the function prints must not mix with the replies
        replies.write(_READY)
        replies.flush()
        content, function = b"", None
        while requests.peek(1):
            new, chunk = pickle.load(requests)
            if new:
                content, function = new, None
            try:
                if function is None:
                    function, filters, errors = pickle.loads(content)
                    np.seterr(**errors)
                    warnings.resetwarnings()
                    warnings.filters[:] = filters  # type: ignore[index]
                reply = pickle.dumps([function(item) for item in pickle.loads(chunk)]), ""
            except (Exception, SystemExit) as error:
                reply = b"", f"{type(error).__name__}: {error}"
            sys.stdout.flush()
            _send(replies, reply)


def _send(pipe: IO[bytes], message: Any) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _warning_filters() -> list[Any]:
    """But for other libraries' categories, since a worker would have to import each library."""
    return [
        entry
        for entry in warnings.filters
        if _is_within(entry[2].__module__, ("builtins", "numpy", _PACKAGE))
    ]


def _is_within(module: str, packages: tuple[str, ...]) -> bool:
    return any(f"{module}.".startswith(f"{package}.") for package in packages)


def _users_modules() -> dict[str, dict[str, Any]]:
    """The loaded Python modules that no installer put there, each with what an import reads."""
    loaded = {
        name: vars(module)
        for name, module in sys.modules.copy().items()
        if type(module) is type(sys) and not _is_within(name, ("formulagen", _PACKAGE))
    }
    found: dict[str, dict[str, Any]] = {"__main__": {}}
    for name, scope in loaded.items():
        file = str(scope.get("__file__"))
        if file.endswith(".py") and scope.get("__name__") == name and not _is_library(name, file):
            found[name] = {"__path__": list(scope["__path__"])} if "__path__" in scope else {}
    return found


@functools.cache
def _is_library(name: str, file: str) -> bool:
    folders = {"site-packages", "dist-packages"}
    if file.startswith(os.path.dirname(os.__file__) + os.sep) or folders & set(file.split(os.sep)):
        return True
    depth = name.count(".") + file.endswith("__init__.py")
    roots = Path(file).absolute().parents[depth : depth + 1]
    return any(any(root.glob("*.dist-info")) for root in roots)  # as after pip install --target
