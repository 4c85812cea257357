"""A user's formula as a sympy one, in a form whose slopes can be computed."""

from collections.abc import Mapping, Set
from functools import lru_cache

import numpy as np
import sympy
from numpy.typing import NDArray

from economy.arrays import Floats
from economy.errors import InputError
from economy.formulas.curves import Curve, l, logistic
from economy.formulas.evaluation import apply, value_of
from economy.formulas.finiteness import RULE_VARIABLES, check_text, not_finite, range_in_use
from economy.formulas.parser import Term, parse


@lru_cache(maxsize=256)
def own_curve(text: str, values: Mapping[str, float], lowest: float) -> Curve:
    """A production function that is used from l = `lowest` on. `values` must be hashable."""
    check_text(text, values, lowest, lowest)
    return _curve(text, values, {"l"})


@lru_cache(maxsize=256)
def own_rule(text: str, values: Mapping[str, float]) -> Curve:
    """A force or a rate, in l and a symbol w. Its parameters are named apart from Y's."""
    found = _curve(text, values, RULE_VARIABLES)
    apart = {sympy.Symbol(name): sympy.Symbol(f"rule.{name}") for name in found.parameters}
    return Curve(
        found.formula.xreplace(apart), {f"rule.{k}": v for k, v in found.parameters.items()}
    )


def _curve(text: str, values: Mapping[str, float], variables: Set[str]) -> Curve:
    formula = parse(text)
    used = {name: values[name] for name in sorted(formula.names - variables)}
    found = _symbolic(formula, values, variables).replace(
        lambda part: part.is_Pow, lambda power: _without_overflow(power, used, variables)
    )
    return Curve(found, used)


@lru_cache(maxsize=256)
def check_slopes(text: str, values: Mapping[str, float], lowest: float, highest: float) -> None:
    l = range_in_use(lowest, highest)
    if (wrong := ~has_slopes(own_curve(text, values, lowest), l)).any():
        raise InputError(
            f"{not_finite(l[wrong.argmax()], lowest, highest)} A part of the wage or of its slope "
            "overflows there. Write a step with tanh, or as 1 / (1 + exp(x))."
        )


def has_slopes(output: Curve, l: Floats) -> NDArray[np.bool_]:
    """Where w and w' can be computed in floating point."""
    wage = output.derivative()
    slope = wage.derivative()
    is_sound = np.isfinite(wage(l)) & np.isfinite(slope(l))
    # A power of a huge denominator rounds to 0, although a huge factor would have restored it.
    for power in slope.formula.atoms(sympy.Pow):
        if power.base.is_Add and power.exp.is_Number and power.exp < 0:
            is_sound &= np.abs(Curve(power, slope.parameters)(l)) > 1e-300
    return is_sound


def _symbolic(term: Term, values: Mapping[str, float], variables: Set[str]) -> sympy.Expr:
    if term.name:
        return sympy.Symbol(term.name)
    if not term.names:
        return _number(term, values)
    operands = [_symbolic(operand, values, variables) for operand in term.operands]
    may_vanish = operands[0] != l or variables == RULE_VARIABLES
    if term.kind == "^" and may_vanish and not variables & term.operands[1].names:
        # With a symbol there, the slope of (l − 3)^k is k (l − 3)^k / (l − 3), which can be 0/0.
        operands[1] = _number(term.operands[1], values)
    return apply(term, sympy, *operands)


def _number(term: Term, values: Mapping[str, float]) -> sympy.Expr:
    """In floating point, since sympy's exact numbers can grow without bound."""
    value = float(value_of(term, values))
    is_small = value.is_integer() and abs(value) <= 10
    return sympy.Integer(int(value)) if is_small else sympy.Float(value)


def _without_overflow(
    power: sympy.Pow, values: Mapping[str, float], variables: Set[str]
) -> sympy.Expr:
    """1 / (a + b exp(x)) as a logistic. As it stands, its slope is ∞ · 0 for a large x."""
    if not (power.exp.is_Number and power.exp < 0 and power.base.is_Add):
        return power
    symbols = [sympy.Symbol(name) for name in sorted(variables)]
    a, rest = power.base.as_independent(*symbols, as_Add=True)
    b, growing = rest.as_independent(*symbols, as_Add=False)
    if growing.func != sympy.exp or not min(Curve(part, values)(1.0) for part in (a, b)) > 0:
        return power
    return a**power.exp * logistic(-growing.exp - sympy.log(b / a)) ** -power.exp
