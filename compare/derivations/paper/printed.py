"""The paper's formulas as it prints them, in one dimension.

They are typed in apart from `economy` on purpose: they are what is being checked.
"""

from dataclasses import dataclass

import sympy
from sympy import Function, exp, log, sqrt

x, t, Z, a0, a1, a2, q = sympy.symbols("x t Z a0 a1 a2 q", real=True)
A, beta, D, dt, ds, total_rate = sympy.symbols("A beta D dt ds total_rate", positive=True)
labour = sympy.Symbol("l", positive=True)  # l as the argument of Y

# Fields. `slope` is w'(l(x)).
l, n, f, hiring, firing, slope = (
    Function(name)(x) for name in ("l", "n", "f", "hiring", "firing", "slope")
)
wage_at, survival = Function("w"), Function("P")(t)

# Three regions stand for any number, and a formula for one region is for the first.
wage = Function("wage")(x)
wages, employed, unemployed = (sympy.symbols(f"{name}1:4", positive=True) for name in "wln")
k_plus, k_minus = sympy.symbols("k_plus k_minus", positive=True)
_share = employed[0] / sum(employed)
_income = sum(w * own for w, own in zip(wages, employed, strict=True))
_log_income = log(wage * l)
_mean_wage = _income / sum(employed)

_boost = exp(a1 * labour + a2 * labour**2)


@dataclass(frozen=True)
class Printed:
    """Each formula's right-hand side, by the number of its equation."""

    eq7: sympy.Expr = hiring * n - firing * l
    eq8: sympy.Expr = -(f * n).diff(x) + D * n.diff(x, 2) - hiring * n + firing * l
    eq12: sympy.Expr = exp(sympy.Integral(f / D, x))
    eq13: sympy.Expr = sympy.diff(_log_income, x)
    eq14: sympy.Expr = sum(unemployed) / 3 * wages[0] * employed[0] / (_income / 3)
    eq15: sympy.Expr = k_plus * unemployed[0] - k_minus * employed[0]
    eq16: sympy.Expr = k_minus * _share * (k_plus / k_minus * unemployed[0] / employed[0] - 1)
    eq17: sympy.Expr = sum(employed) / sum(unemployed)  # k+ / k−
    eq18: sympy.Expr = k_minus / _mean_wage * _share * (wages[0] - _mean_wage)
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
