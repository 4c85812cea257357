"""The one way that this project compiles a function."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

from economy.kernels.disk_cache import DiskCache
from economy.kernels.interpreting import interpreted
from economy.kernels.linking import ForLinking

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath as a rule: it would let results differ between runs, and fluxes cease to cancel.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# With NUMBA_DISABLE_JIT=1, as for a debugger or a coverage tool, every kernel runs as Python.
IS_COMPILING = not numba.config.DISABLE_JIT
# For numbers that kernels pass on. For each plain one, the callee would be compiled anew.
variable: Any = np.int64
variables: Any = np.arange


def kernel(function: Function, **options: Any) -> Function:
    """Compile with numba, and cache on disk wherever there is a place to write."""
    if not IS_COMPILING:
        return interpreted(function)
    # numba checks only the file that defines a kernel, and would go on running a stale copy of
    # anything called in another. Its cache is keyed by name, so the name carries all of them.
    folders = (_package(__file__), _package(function.__code__.co_filename))
    function.__qualname__ += f"_{_fingerprint(folders)}"
    compiled = numba.njit(**_OPTIONS, **options)(function)
    with suppress(RuntimeError):  # a read-only install with no home folder
        compiled._cache = DiskCache(function)
    return cast(Function, compiled)


def lean(function: Function) -> Function:
    """A kernel that makes no array, and so need not count references to those it is given.

    The counting is atomic, and for a small system costs as much as the work.
    """
    return on_demand(function, _nrt=False)


def on_demand(function: Function, **options: Any) -> Function:
    """A kernel whose Python entry is compiled only if Python calls it. Most of them it does not."""
    entry = kernel(function, **options)
    if not IS_COMPILING:
        return entry

    @wraps(function)
    def call(*given: Any) -> Any:
        return entry(*given)

    return _with_compiled_twin(cast(Function, call), function, **options)


def summing(function: Function) -> Function:
    """A kernel whose sums may be taken in any order, so that they vectorise."""
    return on_demand(function, fastmath={"reassoc"})


def helper(function: Function) -> Function:
    """Compiled for kernels, and plain for Python. With no Python entry, it compiles sooner."""
    return _with_compiled_twin(function, function, _nrt=True)


def shared(
    function: Function, pieces: Callable[..., int], join: Callable[..., Any], **options: Any
) -> Function:
    """For a kernel whose first argument is a part of its pieces, or None for all.

    Kernels call it with None. Python calls it with a `Crew`, whose threads each take a part of so
    many `pieces`, and gets their answers `join`ed.
    """
    entry = kernel(function, **options)

    def call(crew: Any, *given: Any) -> Any:
        if crew is None:  # from a kernel that runs as Python
            return entry(None, *given)
        return join(crew.share(entry, pieces(*given), *given))

    return _with_compiled_twin(cast(Function, call), function, **options)


def crewed(driver: Any, crew: Any, *given: Any) -> Any:
    """Run a kernel that calls `shared` ones: compiled for one thread, and as Python for a crew."""
    is_alone = crew is None or crew.threads == 1
    if is_alone or not IS_COMPILING:
        return driver(None, *given)
    return driver.py_func(crew, *given)


def is_cached(compiled: Any) -> bool:
    """Whether a kernel will not be compiled, or else cannot be shared with another process."""
    if not IS_COMPILING:
        return True
    cache = compiled._cache
    return bool(compiled.overloads) or not isinstance(cache, DiskCache) or cache.has_entries


def merged(function: Function) -> Function:
    """A large helper with one caller. Apart, its code would be optimised once more for each."""
    return _with_compiled_twin(function, function, inline="always")


def inlined(function: Function) -> Function:
    """A small `lean` helper that is compiled into its callers, so that their loops vectorise.

    LLVM does that. numba's own inlining would type it anew at every call, which takes far longer.
    """
    return on_demand(function, _nrt=False, forceinline=True)


def _with_compiled_twin(entry: Function, function: Function, **options: Any) -> Function:
    """numba takes a function for whatever its `_numba_type_` says."""
    if not IS_COMPILING:
        return interpreted(function) if entry is function else entry
    twin = numba.njit(no_cpython_wrapper=True, pipeline_class=ForLinking, **_OPTIONS, **options)(
        function
    )
    vars(entry).update(_twin=twin, _numba_type_=numba.typeof(twin))
    vars(entry).update(targetoptions=options, py_func=function)  # which its inlining looks for
    return entry


def _package(file: str) -> Path:
    folder = Path(file).parent
    return _package(str(folder)) if (folder.parent / "__init__.py").exists() else folder


@cache
def _fingerprint(folders: tuple[Path, ...]) -> str:
    digest = hashlib.sha256()
    for folder in folders:
        for source in sorted(folder.rglob("*.py")):
            text = source.read_bytes()
            if b"economy.kernels.compiling" in text:  # the files that hold kernels, and this one
                digest.update(text)
    return digest.hexdigest()[:10]
