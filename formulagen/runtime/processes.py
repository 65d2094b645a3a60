"""Worker processes: new interpreters that get the user's code by value, afresh for each call.

A fork hangs if the user's code has started threads, as OpenMP and JAX do. multiprocessing's other
start methods run the script again, and see its modules as they are on disk and not as they are now.
"""

import atexit
import functools
import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from types import ModuleType
from typing import IO, Any

import numpy as np

from .errors import FormulagenError
from .pickling import Unpicklable, pickled

_PACKAGE = __name__.removesuffix(".runtime.processes")  # formulagen, or an emitted filter
_READY = b"formulagen worker\n"  # whatever comes before it was printed as Python started
_CHUNKS = 16  # for each worker, so that slow items even out
_IDLE_TIMEOUT = 60.0  # seconds for which a worker waits for another call, as from an optimiser

# This package is loaded by its path, which sys.path may not hold.
_BOOTSTRAP = """
import importlib.util, pickle, sys
sys.path[:], sys.argv[:], package, path = pickle.load(sys.stdin.buffer)
spec = importlib.util.spec_from_file_location(package, path)
sys.modules[package] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules[package])
importlib.import_module(package + ".runtime.processes").serve()
"""

Modules = dict[str, dict[str, Any]]  # by name, the attributes of a module that starts blank


class WorkerError(Exception):
    """The workers did not do some of the work. This process may still be able to."""


class Pool:
    """The workers of one call. They join as they are needed, and each gets a function once."""

    def __init__(self, size: int) -> None:
        self._size, self._blank = size, _users_modules()
        self._workers: list[_Worker] = []
        self._idle: SimpleQueue[_Worker] = SimpleQueue()
        self._threads = ThreadPoolExecutor(size)  # each waits for one worker
        self._function: object = None
        self._pickled = b""
        self._unfinished = 0  # maps that were given up, and may have left workers busy

    def map(self, function: Callable[[Any], Any], items: list[Any]) -> Iterator[Any]:
        step = 1 + len(items) // (_CHUNKS * self._size)
        chunks = [pickled(items[i : i + step], self._blank) for i in range(0, len(items), step)]
        try:
            if function is not self._function:
                self._pickled = pickled((function, _warning_filters(), np.geterr()), self._blank)
                self._function = function
            while len(self._workers) < min(self._size, len(chunks)):
                self._workers.append(_spare_worker() or _Worker())
                self._idle.put(self._workers[-1])
        except (Unpicklable, OSError) as error:
            raise WorkerError(error.__cause__ or error) from None
        self._unfinished += 1
        for results in self._threads.map(self._run, [self._pickled] * len(chunks), chunks):
            yield from results
        self._unfinished -= 1

    def _run(self, function: bytes, chunk: bytes) -> list[Any]:
        worker = self._idle.get()
        try:
            return worker.run(self._blank, function, chunk)
        finally:
            self._idle.put(worker)

    def close(self) -> None:
        workers, self._workers = self._workers, []
        if self._unfinished:
            for worker in workers:
                worker.process.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in workers:
            if not self._unfinished and worker.release():
                _spares.append(worker)
            else:
                worker.end()


class _Worker:
    """It is sent the blank modules, then any number of chunks, then None; and so for each call."""

    def __init__(self) -> None:
        if getattr(sys, "frozen", False) or not sys.executable:
            raise WorkerError("this program has no Python interpreter to start")
        self._environment, self._last_use = _environment(), time.monotonic()
        self._function: bytes | None = None
        self._started = False
        command = [sys.executable, "-P", "-c", _BOOTSTRAP]
        self.process: Any = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def run(self, blank: Modules, function: bytes, chunk: bytes) -> list[Any]:
        requests, replies = self.process.stdin, self.process.stdout
        try:
            if not self._started:
                _send(requests, (sys.path, sys.argv, _PACKAGE, sys.modules[_PACKAGE].__file__))
                if not any(line.endswith(_READY) for line in replies):
                    raise WorkerError("Python did not start")
                self._started = True
            if self._function is None:
                _send(requests, blank)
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

    def release(self) -> bool:
        """End the call. False if the worker cannot serve another."""
        if self._function is None:  # the others did all the work
            return self._started
        self._function, self._last_use = None, time.monotonic()
        try:
            _send(self.process.stdin, None)
        except OSError:
            return False
        return True

    def is_current(self) -> bool:
        """Whether it is as a new one would be, and not about to give up waiting."""
        recent = time.monotonic() - self._last_use < _IDLE_TIMEOUT / 2
        return recent and self.process.poll() is None and self._environment == _environment()

    def end(self) -> None:
        self.process.kill()
        with suppress(OSError), self.process:  # closes the pipes, and waits
            pass


def _environment() -> tuple[Any, ...]:
    """What a process takes over at its start, and the age of an emitted filter's code."""
    affinity = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    written = os.path.getmtime(str(sys.modules[_PACKAGE].__file__))
    return dict(os.environ), os.getcwd(), sys.path.copy(), sys.argv.copy(), affinity, written


_spares: list[_Worker] = []


def _spare_worker() -> _Worker | None:
    with suppress(IndexError):  # none is left; another thread may take the last at any time
        while not (worker := _spares.pop()).is_current():
            worker.end()
        return worker
    return None


@atexit.register
def _end_spares() -> None:
    while _spares:
        _spares.pop().end()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_spares.clear)


def serve() -> None:
    """A worker's life, which ends when the parent kills it, is gone or has no more calls."""
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C is for the parent to handle
    with open(os.dup(0), "rb") as requests, open(os.dup(1), "wb") as replies:
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)  # what the function prints must not mix with the replies
        with suppress(EOFError, OSError):
            replies.write(_READY)
            replies.flush()
            while True:
                timer = threading.Timer(_IDLE_TIMEOUT, os._exit, [0])
                timer.start()
                blank = pickle.load(requests)
                timer.cancel()
                _serve_call(blank, requests, replies)
                for name in {*blank, *_users_modules()}:
                    sys.modules.pop(name, None)
                gc.collect()  # cloudpickle would reuse a class that is still alive
        os._exit(0)  # whatever threads the function has left running


def _serve_call(blank: Modules, requests: IO[bytes], replies: IO[bytes]) -> None:
    for name, attributes in blank.items():
        sys.modules[name] = ModuleType(name)
        vars(sys.modules[name]).update(attributes)
    content, function = b"", None
    while request := pickle.load(requests):
        new, chunk = request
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


def _users_modules() -> Modules:
    """The loaded Python modules that no installer put there, each with what an import reads."""
    loaded = {
        name: vars(module)
        for name, module in sys.modules.copy().items()
        if type(module) is ModuleType and not _is_within(name, ("formulagen", _PACKAGE))
    }
    found: Modules = {"__main__": {}}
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
