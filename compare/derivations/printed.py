"""The paper's formulas as it prints them, in one dimension.

They are typed in apart from `economy` on purpose: they are what is being checked.
"""

from dataclasses import dataclass

import sympy
from sympy import Function, exp, sqrt

x, t, Z, a0, a1, a2, q = sympy.symbols("x t Z a0 a1 a2 q", real=True)
A, beta, D, dt, ds, total_rate = sympy.symbols("A beta D dt ds total_rate", positive=True)
labour = sympy.Symbol("l", positive=True)  # l as the argument of Y

# Fields. `slope` is w'(l(x)).
l, n, f, hiring, firing, slope = (
    Function(name)(x) for name in ("l", "n", "f", "hiring", "firing", "slope")
)
wage_at, survival = Function("w"), Function("P")(t)

_boost = exp(a1 * labour + a2 * labour**2)


@dataclass(frozen=True)
class Printed:
    """Each formula's right-hand side, by the number of its equation."""

    eq7: sympy.Expr = hiring * n - firing * l
    eq8: sympy.Expr = -(f * n).diff(x) + D * n.diff(x, 2) - hiring * n + firing * l
    eq12: sympy.Expr = exp(sympy.Integral(f / D, x))
    eq19: sympy.Expr = hiring / firing * n
    eq21: sympy.Expr = slope * hiring / firing * n.diff(x)
    eq23: sympy.Expr = D - hiring / firing * slope * n
    eq30: sympy.Expr = A / 2 * (1 + _boost) * labour**beta
    eq31: sympy.Expr = (
        A / 2 * (1 + _boost) * beta * labour ** (beta - 1)
        + A / 2 * _boost * (a1 + 2 * a2 * labour) * labour**beta
    )
    eq33: sympy.Expr = exp(q * f)  # the factor for quitting
    eq34: sympy.Expr = f * dt + sqrt(2 * D * dt) * Z  # one step of eq. 2
    eq37: sympy.Expr = (wage_at(x - ds) - wage_at(x + ds)) / (2 * ds)
    eq38: sympy.Expr = total_rate * survival
    eq39: sympy.Expr = exp(-total_rate * t)
