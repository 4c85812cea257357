"""The model of the paper's section 3, from which it derives Krugman's law.

f = χ ∇ln(w l)        k+ and k− are the same everywhere        γ = χ / D
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from numpy.typing import ArrayLike

from economy.arrays import Floats
from economy.errors import InputError, require_between
from economy.formulas.curves import l
from economy.model.law import Law


@dataclass(frozen=True, eq=False)
class IncomeModel:
    """Migrants who seek the total income w l, in regions on a ring or torus.

    `wages` are an array by region, or a function from the array of shares to one. `start` is the
    shares at t = 0, in any unit: even by default, but a wage function needs it for its shape.
    At the start there are `abundance` unemployed for each employed agent, evenly spread, and
    `hiring_ratio` hirings for each firing. `firing` is k−, and `spacing` the width of a region.
    `rate` is a constant ρ for Krugman's own law, in the place of k− / w̄.
    """

    wages: ArrayLike | Callable[[Floats], ArrayLike]
    start: ArrayLike | None = None
    gamma: float = 1.0
    diffusion: float = 1.0
    firing: float = 1.0
    abundance: float = 1.0
    hiring_ratio: float = 1.0
    spacing: float = 1.0
    rate: float | None = None

    def __post_init__(self) -> None:
        for name in ("diffusion", "firing", "abundance", "hiring_ratio", "spacing"):
            require_between(name, getattr(self, name), 0)
        if self.gamma != 0:
            require_between("gamma", self.gamma, 0)
        if self.rate is not None:
            require_between("rate", self.rate, 0)
        if not callable(self.wages):
            object.__setattr__(self, "wages", _as_array("wages", self.wages))
        self.wages_at(self.shares)

    @cached_property
    def shares(self) -> Floats:
        """At the start, summing to 1."""
        if self.start is None and callable(self.wages):
            raise InputError("Wages that are a function need a start, to give the regions.")
        given = np.ones_like(self.wages) if self.start is None else _as_array("start", self.start)
        if not (np.isfinite(given).all() and given.min() >= 0 and given.any()):
            raise InputError("The start's shares must be finite, at least 0, and not all 0.")
        return given / given.max() / (given / given.max()).sum()

    @property
    def hiring(self) -> float:
        """k+."""
        return self.hiring_ratio * self.firing / self.abundance

    def wages_at(self, shares: Floats) -> Floats:
        wages = np.asarray(self.wages(shares) if callable(self.wages) else self.wages, dtype=float)
        if wages.shape != shares.shape:
            raise InputError(f"The wages have the shape {wages.shape}, the shares {shares.shape}.")
        if not (wages.min() > 0 and wages.max() < math.inf):
            raise InputError("Every wage must be finite and above 0, since agents follow ln(w l).")
        return wages

    def law(self, least: float = 0.0) -> Law:
        """The force and rates for either solver, on boxes that are the regions.

        An l below `least` is sensed as `least`, so that an empty box repels with a finite force.
        """
        if callable(self.wages):
            raise InputError("A law needs wages that are given, and not a function of the shares.")
        chi, wages = self.gamma * self.diffusion, self.wages_at(self.shares)

        def landscape(*position: Floats) -> Floats:
            return chi * np.log(wages[tuple((x // self.spacing).astype(int) for x in position)])

        sensed = sympy.Piecewise((least, l < least), (l, True)) if least else l
        return Law(
            chi * sympy.log(sensed), self.hiring, self.firing, self.diffusion, landscape=landscape
        )


def _as_array(name: str, given: Any) -> Floats:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers.") from None
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(f"{name} must have one axis for a ring or two for a torus, and values.")
    return values
