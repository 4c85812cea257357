"""Uniform stationary states: k+ n = k− l with no gradient anywhere."""

import numpy as np
import sympy
from scipy.optimize import brentq

from economy.law import Law

_SAMPLES = 20_001


def uniform_employment(law: Law, density: float) -> list[float]:
    """Every l, in rising order, at which a uniform state with l + n = `density` is at rest."""
    # The rate constant cancels in the ratio, so the answer holds for α = 0 too.
    ratio = law.curve(sympy.powsimp(law.firing / law.hiring))

    def excess(l: float | np.ndarray) -> np.ndarray:
        return l - density / (1 + ratio(l))

    l = np.linspace(0, density, _SAMPLES)
    signs = np.sign(excess(l))
    crossings = np.flatnonzero(signs[:-1] * signs[1:] < 0)
    roots = [brentq(excess, l[i], l[i + 1], xtol=1e-300, rtol=1e-15) for i in crossings]
    return sorted(float(root) for root in [*roots, *l[signs == 0]])
