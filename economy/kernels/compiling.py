"""The one way that this project compiles a function."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from economy.kernels.disk_cache import DiskCache

Function = TypeVar("Function", bound=Callable[..., Any])

# No fastmath as a rule: it would let results differ between runs, and fluxes cease to cancel.
_OPTIONS = {"nogil": True, "error_model": "numpy"}


def kernel(function: Function, **options: Any) -> Function:
    """Compile with numba, and cache on disk wherever there is a place to write."""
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
    return kernel(function, _nrt=False)


def summing(function: Function) -> Function:
    """A kernel whose sums may be taken in any order, so that they vectorise."""
    return kernel(function, fastmath={"reassoc"})


def helper(function: Function) -> Function:
    """For a function that only kernels call. It has no Python entry, so it compiles sooner."""
    return cast(Function, register_jitable(error_model="numpy")(function))


def inlined(function: Function) -> Function:
    """Compile a small helper into its callers, which saves passing arrays in a hot loop."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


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
