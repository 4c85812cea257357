"""Converting a user's formula to sympy, in a form whose derivatives do not overflow."""

from collections.abc import Mapping, Set
from functools import lru_cache

import numpy as np
import sympy
from numpy.typing import NDArray

from economy.arrays import Floats
from economy.errors import InputError
from economy.formulas.curves import Curve, l, logistic, power
from economy.formulas.evaluation import apply, value_of
from economy.formulas.finiteness import (
    RULE_VARIABLES,
    check_production,
    not_finite_message,
    sample_range,
)
from economy.formulas.parser import Term, parse


@lru_cache(maxsize=256)
def production_curve(
    text: str, values: Mapping[str, float], lowest: float, varying: Set[str] = frozenset()
) -> Curve:
    """A production function that is used from l = `lowest` on. The arguments must be hashable.

    The formula holds for any values of the `varying` names. It may rely on those of the others.
    """
    check_production(text, values, lowest, lowest)
    return _curve(text, values, {"l"}, varying)


@lru_cache(maxsize=256)
def rule_curve(text: str, values: Mapping[str, float], varying: Set[str] = frozenset()) -> Curve:
    """The potential or a rate, in l and w. Its parameters get a prefix, to differ from Y's."""
    curve = _curve(text, values, RULE_VARIABLES, varying)
    prefixed = {sympy.Symbol(name): sympy.Symbol(f"rule.{name}") for name in curve.parameters}
    return Curve(
        curve.formula.xreplace(prefixed), {f"rule.{k}": v for k, v in curve.parameters.items()}
    )


def _curve(text: str, values: Mapping[str, float], variables: Set[str], varying: Set[str]) -> Curve:
    formula = parse(text)
    used = {name: values[name] for name in sorted(formula.names - variables)}
    expression = _symbolic(formula, values, variables, varying).replace(
        lambda part: part.is_Pow, lambda part: _without_overflow(part, used, variables, varying)
    )
    return Curve(expression, used)


@lru_cache(maxsize=256)
def check_slopes(text: str, values: Mapping[str, float], lowest: float, highest: float) -> None:
    l = sample_range(lowest, highest)
    if (wrong := ~has_slopes(production_curve(text, values, lowest), l)).any():
        raise InputError(
            f"{not_finite_message(l[wrong.argmax()], lowest, highest)} A part of the wage or of "
            "its slope overflows there. Write a step with tanh, or as 1 / (1 + exp(x))."
        )


def has_slopes(output: Curve, l: Floats) -> NDArray[np.bool_]:
    """Where w and w' can be computed in floating point."""
    wage = output.derivative()
    slope = wage.derivative()
    is_finite = np.isfinite(wage(l)) & np.isfinite(slope(l))
    # A huge denominator can underflow to 0, even where a huge factor should cancel it.
    for part in slope.formula.atoms(sympy.Pow):
        if part.base.is_Add and part.exp.is_Number and part.exp < 0:
            is_finite &= np.abs(Curve(part, slope.parameters)(l)) > 1e-300
    return is_finite


def _symbolic(
    term: Term, values: Mapping[str, float], variables: Set[str], varying: Set[str]
) -> sympy.Expr:
    if term.name:
        return sympy.Symbol(term.name)
    if not term.names:
        return _number(term, values)
    operands = [_symbolic(operand, values, variables, varying) for operand in term.operands]
    may_vanish = operands[0] != l or variables == RULE_VARIABLES
    if term.kind == "^" and may_vanish and not variables & term.operands[1].names:
        # With a symbol there, the slope of (l − 3)^k is k (l − 3)^k / (l − 3), which can be 0/0.
        if varying & term.operands[1].names:
            return power(*operands)
        operands[1] = _number(term.operands[1], values)
    return apply(term, sympy, *operands)


def _number(term: Term, values: Mapping[str, float]) -> sympy.Expr:
    """A constant term in floating point, since sympy's exact numbers can grow without bound."""
    value = float(value_of(term, values))
    is_small = value.is_integer() and abs(value) <= 10
    return sympy.Integer(int(value)) if is_small else sympy.Float(value)


def _without_overflow(
    part: sympy.Pow, values: Mapping[str, float], variables: Set[str], varying: Set[str]
) -> sympy.Expr:
    """Rewrite 1 / (a + b exp(x)) as a logistic. Otherwise its derivative is ∞ · 0 for large x."""
    if not (part.exp.is_Number and part.exp < 0 and part.base.is_Add):
        return part
    symbols = [sympy.Symbol(name) for name in sorted(variables)]
    a, rest = part.base.as_independent(*symbols, as_Add=True)
    b, growing = rest.as_independent(*symbols, as_Add=False)
    if growing.func != sympy.exp or (a * b).has(*map(sympy.Symbol, varying)):
        return part
    if not min(Curve(factor, values)(1.0) for factor in (a, b)) > 0:
        return part
    return a**part.exp * logistic(-growing.exp - sympy.log(b / a)) ** -part.exp
