"""Finding a C compiler and running it."""

import ctypes
import errno
import functools
import os
import platform
import re
import shlex
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from .runtime.errors import DiskError, NotCompilable

_HOW_TO_GET_ONE = (
    "Install gcc or clang, or get one through pip: pip install ziglang. "
    "The numpy filter needs none."
)
# No contraction into fused operations, so that the model rounds as it does in numpy.
_ARITHMETIC = ("-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math")
_FLAGS = ("-std=gnu11", *_ARITHMETIC, "-fno-strict-aliasing", "-shared", "-pipe", "-w")
_SPEED = ("-O2", "-ftree-vectorize")
# Some of these would also make the whole process flush tiny numbers to zero.
_UNSAFE = {"-Ofast", "-ffast-math", "-ffinite-math-only", "-funsafe-math-optimizations"}
_CPU_INFO = Path("/proc/cpuinfo")


def _cpu_features() -> list[str]:
    features = getattr(import_module("numpy._core._multiarray_umath"), "__cpu_features__", {})
    return [name for name, present in features.items() if present]


@functools.cache
def _has_avx2() -> bool:
    return "AVX2" in _cpu_features()


def flags() -> list[str]:
    """They name the instructions that they use, so unlike machines can share a cache."""
    for variable in ("CC", "CFLAGS"):
        if unsafe := _UNSAFE.intersection(_words(variable)):
            raise NotCompilable(
                f"A compiled filter needs NaN and IEEE rounding. Take {min(unsafe)} out of "
                f"{variable}."
            )
    return [*_FLAGS, *_SPEED, *["-mavx2"] * _has_avx2(), *_words("CFLAGS")]


def _system_flags() -> list[str]:
    """Windows needs neither of these, and clang for MSVC refuses both."""
    return [] if sys.platform == "win32" else ["-fPIC", "-lm"]


def _words(variable: str) -> list[str]:
    """As the system's shell splits them. The path of a file needs no quotes around its spaces."""
    text = os.environ.get(variable, "")
    if os.path.isfile(text):
        return [text]
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if sys.platform == "win32":
        lexer.escape, lexer.quotes = "", '"'
    try:
        return list(lexer)
    except ValueError as error:
        raise NotCompilable(f"The variable {variable} cannot be read: {error}.") from None


def target() -> str:
    """All but the source that decides what a library computes, and where it can run."""
    options = [*_words("CC")[1:], *flags()]
    native = any("=native" in option for option in options)
    return " ".join([sys.platform, platform.machine(), *options, *(_processor() if native else [])])


def _processor() -> list[str]:
    """What -march=native stands for here. Linux lists more instructions than numpy looks for."""
    listed = None
    with suppress(OSError):
        listed = re.search(r"^(flags|Features)\s*:.*", _CPU_INFO.read_text("utf-8"), re.MULTILINE)
    return [listed[0] if listed else platform.processor(), *_cpu_features()]


@functools.cache
def vector_function(name: str, arguments: int) -> str | None:
    """The symbol of glibc's function for four doubles at once, if this machine has it."""
    symbol = f"_ZGVdN4{'v' * arguments}_{name}"
    try:
        library = ctypes.CDLL("libmvec.so.1", ctypes.RTLD_GLOBAL)
    except OSError:
        return None
    return symbol if _has_avx2() and hasattr(library, symbol) else None


def compilers() -> list[list[str]]:
    import shutil
    from importlib.util import find_spec

    if chosen := _words("CC"):
        return [chosen]
    found = [[path] for path in map(shutil.which, ("cc", "gcc", "clang")) if path]
    if find_spec("ziglang"):
        # Zig would first spend many seconds on building a libc, which this process already has.
        bare = ["-nostdlib", "-fcx-limited-range"] * (sys.platform == "linux")
        options = ["-mcpu=baseline", "-g0", "-fno-sanitize=undefined", *bare]
        found.append([sys.executable, "-m", "ziglang", "cc", *options])
    return found


def build(sources: list[str]) -> bytes:
    """A shared library, from the first compiler that works."""
    import tempfile

    try:
        with tempfile.TemporaryDirectory(prefix="formulagen-", ignore_cleanup_errors=True) as path:
            return _build_in(Path(path), sources)
    except OSError as error:
        raise DiskError(
            f"The compiler's files cannot be written ({error.strerror or error}). Free some disk "
            "space, or set TMPDIR to a folder that has room."
        ) from None


def _build_in(folder: Path, sources: list[str]) -> bytes:
    import subprocess

    paths = [folder / f"filter{i}.c" for i in range(len(sources))]
    for path, source in zip(paths, sources, strict=True):
        path.write_text(source, "utf-8")
    library = folder / "filter.so"
    arguments = [*flags(), *map(str, paths), "-o", str(library), *_system_flags()]
    complaints = []
    for compiler in compilers():
        try:
            done = subprocess.run(
                [*compiler, *arguments], capture_output=True, text=True, errors="replace"
            )
        except OSError as error:
            complaints.append(f"{compiler[0]}: {error.strerror}")
            continue
        if done.returncode == 0 and library.exists():
            return library.read_bytes()
        for code in (errno.ENOSPC, errno.EDQUOT):
            if os.strerror(code).lower() in done.stderr.lower():
                raise OSError(code, os.strerror(code))
        complaints.append(f"{compiler[0]}: {done.stderr.strip()[:1000] or 'it failed'}")
    if not complaints:
        raise NotCompilable(f"Compiling a filter needs a C compiler. {_HOW_TO_GET_ONE}")
    raise NotCompilable(f"The C compiler does not work ({complaints[0]}). {_HOW_TO_GET_ONE}")
