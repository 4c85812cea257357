"""Schweitzer's economy. Only Y is written out: the wage and its slope are derived from it.

Y = (A/2) (1 + exp(a1 l + a2 l²)) l^β         w = Y'                  (30, 31)
f = ∇w                                                                (20)
k+ = α exp(w − w*)                            k− = α exp(w* − w + q |f|)   (32, 33)

A scenario may put its own formulas in the place of Y, of w in f, and of either rate.
"""

from collections.abc import Mapping, Set
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy

from economy.change import require_no_changes
from economy.errors import InputError
from economy.formulas.curves import Curve, l
from economy.formulas.evaluation import value_of
from economy.formulas.finiteness import check_rule
from economy.formulas.parser import parse
from economy.formulas.symbolic import production_curve, rule_curve
from economy.model.law import Law
from economy.model.sensing import kernel_of
from economy.scenario import PAPER_NAMES, RULE_NAMES, Economy, Reading, Scenario, Space
from economy.sections import Parameters

A, beta, a1, a2 = sympy.symbols("A beta a1 a2")
alpha, minimum_wage = sympy.symbols("economy.alpha economy.minimum_wage")  # dotted: no Y uses them

PRODUCTION = A / 2 * (1 + sympy.exp(a1 * l + a2 * l**2)) * l**beta


def production(scenario: Scenario, varying: Set[str] = frozenset()) -> Curve:
    """Y(l): the formula in `economy.production`, or by default eq. 30.

    `varying` are the names in the user's formulas that have a value for each box.
    """
    require_no_changes(scenario.change, "The production function")
    economy = scenario.economy
    if not economy.production:
        return Curve(PRODUCTION, {name: getattr(economy, key) for name, key in PAPER_NAMES.items()})
    return production_curve(
        economy.production, economy.formula_values, scenario.reading.empty_below, varying
    )


def wage(scenario: Scenario, output: Curve | None = None) -> Curve:
    """w(l) = Y'(l), with its replacement below `reading.empty_below`. `output` overrides Y."""
    require_no_changes(scenario.change, "The wage curve")
    output, reading = output or production(scenario), scenario.reading
    return Curve(_wage(output.formula, reading.empty_box, reading.empty_below), output.parameters)


def law_of(scenario: Scenario, output: Curve | None = None) -> Law:
    """The scenario's drift potential and rates, under its readings. `output` overrides Y."""
    require_no_changes(scenario.change, "This calculation")
    if output is None:
        return _law_of(scenario.economy, scenario.reading, scenario.space)
    return make_law(scenario, output)


@lru_cache(maxsize=64)
def _law_of(economy: Economy, reading: Reading, space: Space) -> Law:
    return make_law(Scenario(economy=economy, reading=reading, space=space), None)


def make_law(scenario: Scenario, output: Curve | None, varying: Set[str] = frozenset()) -> Law:
    economy, reading = scenario.economy, scenario.reading
    w = wage(scenario, output)
    check_rules(scenario, 0.0)
    curves = {
        key: rule_curve(text, economy.rule_values, varying)
        for key, text in economy.own_rules.items()
    }
    own = {key: curve.formula for key, curve in curves.items()}
    return Law(
        *rules(scenario, w.formula, own),
        diffusion=economy.diffusion,
        quitting=economy.q,
        signed=reading.quitting == "signed",
        parameters=Parameters(
            {
                **w.parameters,
                **{name: v for curve in curves.values() for name, v in curve.parameters.items()},
                alpha.name: economy.alpha,
                minimum_wage.name: economy.minimum_wage,
            }
        ),
        sensing_range=economy.sensing_range,
        space=scenario.space,
        _kernel=kernel_of(scenario),
    )


def key_of(symbol: str, economy: Economy) -> str:
    """The key of [economy] that gives a law's symbol its value, or "" if there is none."""
    if symbol in (alpha.name, minimum_wage.name):
        return symbol.removeprefix("economy.")
    name = symbol.removeprefix("rule.")
    is_users = name in economy.parameters and (name != symbol or economy.production)
    return f"parameters.{name}" if is_users else RULE_NAMES.get(name, "")


def rules(
    scenario: Scenario, w: sympy.Expr, own: Mapping[str, sympy.Expr]
) -> tuple[sympy.Expr, sympy.Expr, sympy.Expr]:
    """The potential, k+ and k− for a wage `w`. `own` has the user's formulas, in l and w."""
    formulas = {
        "potential": w,
        "hiring": alpha * sympy.exp(w - minimum_wage),
        "firing": alpha * sympy.exp(minimum_wage - w),
    } | {key: formula.xreplace({sympy.Symbol("w"): w}) for key, formula in own.items()}
    sign = 1 if scenario.reading.drift == "uphill" else -1
    return sign * formulas["potential"], formulas["hiring"], formulas["firing"]


def check_rules(scenario: Scenario, highest: float) -> None:
    """Raise `InputError` unless the potential and the rates are valid up to l = `highest`."""
    if scenario.economy.own_rules or scenario.reading.empty_below < 1:
        _check_rules(scenario.economy, scenario.reading, highest)


@lru_cache(maxsize=64)
def _check_rules(economy: Economy, reading: Reading, highest: float) -> None:
    w = wage(Scenario(economy=economy, reading=reading))
    if reading.empty_below < 1 and economy.uses_wage:
        _check_overflow(economy, reading.empty_below)
    for key, text in economy.own_rules.items():
        check_rule(key, text, economy.rule_values, w, reading.empty_below, highest)


def _check_overflow(economy: Economy, threshold: float) -> None:
    """Raise `InputError` if a rate overflows because Y' is followed too close to l = 0."""
    scenario = Scenario(economy=economy, reading=Reading(empty_below=threshold))
    l = 10.0 ** np.arange(np.ceil(np.log10(threshold)), 1)
    l = np.append(threshold, l[l > threshold])
    w = production(scenario).derivative()(l)
    values = {**economy.rule_values, "l": l, "w": w}
    for key, sign in (("hiring", 1), ("firing", -1)):
        with np.errstate(all="ignore"):
            text = getattr(economy, key)
            usual = np.exp(sign * (w - economy.minimum_wage))
            is_finite = np.isfinite(value_of(parse(text), values) + 0 * l if text else usual)
        if is_finite.any() and not is_finite[0]:
            raise InputError(
                f"reading.empty_below = {threshold:g} is too small for this economy. The wage "
                f"there is {w[0]:.3g}, which makes the {key} rate overflow. The rate is finite at "
                f"l = {l[is_finite.argmax()]:g}. Choose a threshold only a little under the lowest "
                "l that you study, since a large rate also slows the solvers."
            )


@lru_cache(maxsize=64)
def rate_constant(scenario: Scenario) -> float:
    """α, or for the user's rates a typical value of √(k+ k−), which is α for the paper's."""
    if not (scenario.economy.hiring or scenario.economy.firing):
        return scenario.economy.alpha
    law, l = law_of(scenario), scenario.start.density * np.linspace(0.1, 0.9, 9)
    return float(np.median(np.sqrt(abs(law.curve(law.hiring)(l) * law.curve(law.firing)(l)))))


def law_for(scenario: Scenario, given: Law | None) -> Law:
    """The law for a solver: the scenario's, or `given` with the scenario's domain and sensing."""
    if given is None:
        return law_of(scenario)
    require_no_changes(scenario.change, "A law that is given in Python")
    width = scenario.economy.sensing_range
    if given.sensing_range not in (0, width):
        raise InputError(
            f"The law has a sensing range of {given.sensing_range:g}, but the scenario has "
            f"{width:g}. Set economy.sensing_range to the one that you mean."
        )
    return replace(given, sensing_range=width, space=scenario.space, _kernel=kernel_of(scenario))


@lru_cache(maxsize=64)
def _wage(output: sympy.Expr, empty_box: str, empty_below: float) -> sympy.Expr:
    marginal_product = sympy.diff(output, l)
    threshold = sympy.S.One if empty_below == 1 else sympy.Float(empty_below)
    # With an exact 1, sympy might never finish simplifying a user's powers.
    at_threshold = marginal_product.subs(l, threshold if output == PRODUCTION else empty_below)
    below = l * at_threshold / threshold if empty_box == "zero" else at_threshold
    return sympy.Piecewise((below, l < threshold), (marginal_product, True))
