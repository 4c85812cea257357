"""Keeping the two forms of a right-hand side the same equation, when a subclass changes one.

py-pde calls `evolution_rate` on its numpy backend, and `make_evolution_rate` on the others.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from pde.backends import get_backend

from economy.arrays import Floats

_PLAIN = ("evolution_rate", "arrivals", "sensed")  # the rate, and the methods that it calls
_COMPILED = "make_evolution_rate"


def supply_other_form(equation: Any) -> None:
    """Give a class the form that it would inherit from further up than the other."""

    def depth(name: str) -> int:
        owners = (i for i, owner in enumerate(equation.__mro__) if name in vars(owner))
        return next(owners)

    # Each form calls this class's other one, so that super() finds a pair at every level.
    plain, compiled = min(map(depth, _PLAIN)), depth(_COMPILED)
    if plain < compiled:
        equation.make_evolution_rate = _from_plain(equation.evolution_rate)
    elif compiled < plain:
        equation.evolution_rate = _from_compiled(equation.make_evolution_rate)


def changes_rate(equation: Any, original: type) -> bool:
    """Whether the kernels of the class `original` would solve another equation than this one."""
    return any(
        getattr(getattr(equation, name), "__func__", None) is not getattr(original, name)
        for name in (*_PLAIN, _COMPILED)
    )


def is_only_plain(equation: Any) -> bool:
    """Whether compiling would gain nothing."""
    return hasattr(equation.make_evolution_rate, "calls_python")


def require_numba(equation: Any, backend: Any) -> None:
    if not backend.name.startswith("numba"):
        name = type(equation).__name__
        raise NotImplementedError(f"{name} runs on the numpy and numba backends.")


def _from_plain(evolution_rate: Callable[..., Any]) -> Callable[..., Any]:
    def make_evolution_rate(self: Any, state: Any, backend: Any) -> Callable[[Any, float], Any]:
        """`evolution_rate`, in a form that compiled code can call."""
        require_numba(self, backend)
        fields = state.copy()

        def in_python(data: Floats, t: float, change: Floats) -> None:
            fields.data = data
            change[...] = evolution_rate(self, fields, t).data

        def rate(data: Floats, t: float = 0) -> Floats:
            change = np.empty(data.shape)
            with numba.objmode():
                in_python(data, t, change)
            return change

        return numba.njit(rate)

    make_evolution_rate.calls_python = True  # type: ignore[attr-defined]
    return make_evolution_rate


def _from_compiled(make_evolution_rate: Callable[..., Any]) -> Callable[..., Any]:
    def evolution_rate(self: Any, state: Any, t: float = 0) -> Any:
        """What `make_evolution_rate` gives, as fields."""
        key = make_evolution_rate, state.grid.state_serialized
        if key not in self._cache:
            self._cache[key] = make_evolution_rate(self, state, get_backend("numba"))
        rate = state.copy()
        rate.data = self._cache[key](rate.data, float(t))
        return rate

    return evolution_rate
