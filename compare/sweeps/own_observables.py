"""A user's own observables in a sweep: checking them, recognising them again, and calling them."""

import hashlib
import math
import pickle
import uuid
from collections.abc import Callable, Collection, Mapping
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from economy import InputError


class Observable(NamedTuple):
    function: Callable[[xr.Dataset], Any]
    stamp: str  # a stored value is reused only if it was computed by a function with this stamp


def checked_observables(given: Any, taken: Collection[str]) -> dict[str, Observable]:
    """`taken` are the names that the sweep's dataset already uses."""
    given = {} if given is None else given
    if not (isinstance(given, Mapping) and all(map(callable, given.values()))):
        raise InputError('observables must map names to functions, as in {"peak": peak_of}.')
    for name in given:
        if not (isinstance(name, str) and name.isidentifier()):
            raise InputError(f"An observable's name must be letters, digits and _, not {name!r}.")
        if name in taken:
            raise InputError(f"Every sweep already has {name}. Give the observable another name.")
    return {name: Observable(function, _stamp(function)) for name, function in given.items()}


def measured(observables: Mapping[str, Observable], result: xr.Dataset) -> dict[str, Any]:
    """For each name: its `value` and `stamp`, or the `error` that its function raised."""
    outcomes: dict[str, Any] = {}
    for name, (function, stamp) in observables.items():
        try:
            value = np.asarray(function(result.copy(deep=True)))
            if value.size != 1 or value.dtype.kind not in "fiub":
                raise TypeError(
                    f"it must return one number, not {value.size} of type {value.dtype}"
                )
            outcomes[name] = {"value": float(value.item()), "stamp": stamp}
        except Exception as error:  # the run's other numbers are still good
            outcomes[name] = {"value": math.nan, "error": f"{type(error).__name__}: {error}"}
    return outcomes


def _stamp(function: Any) -> str:
    try:
        return hashlib.sha256(pickle.dumps(_contents(function, function, set()))).hexdigest()[:16]
    except Exception:  # what cannot be recognised is computed again
        return uuid.uuid4().hex


def _contents(value: Any, root: Any, seen: set[int]) -> Any:
    """A function's code and the values that it refers to. Other modules count by name only."""
    parts: list[Any]
    if isinstance(value, CodeType):
        parts = [value.co_code, value.co_names, *value.co_consts]
    elif isinstance(value, partial):
        return [_contents(p, value.func, seen) for p in (value.func, value.args, value.keywords)]
    elif isinstance(value, FunctionType):
        if id(value) in seen or value.__module__ != getattr(root, "__module__", None):
            return f"{value.__module__}.{value.__qualname__}"
        seen.add(id(value))
        used = {n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__}
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__, closure, used]
    elif value is root:  # an object that can be called, whose code cannot be followed
        raise TypeError
    elif isinstance(value, list | tuple | dict | frozenset | set):
        parts = list(value.items() if isinstance(value, dict) else value)
        parts = sorted(parts, key=repr) if isinstance(value, frozenset | set) else parts
    else:
        return value.__name__ if isinstance(value, ModuleType) else pickle.dumps(value)
    return repr([_contents(part, root, seen) for part in parts])


def _names(code: CodeType) -> list[str]:
    inner = (name for one in code.co_consts if isinstance(one, CodeType) for name in _names(one))
    return sorted({*code.co_names, *inner})
