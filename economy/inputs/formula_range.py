"""Checking a scenario's formulas over the range of l that its agents can reach."""

from economy.change import changeable_keys, value_in
from economy.errors import InputError
from economy.formulas.finiteness import check_production
from economy.scenario import Scenario


def check_formulas(scenario: Scenario, highest: float) -> None:
    """Raise `InputError` if a formula is not finite, or a rate negative, up to l = `highest`."""
    if not scenario.change:
        _check_economy(scenario, highest)
    elif has_formulas(scenario):
        _check_stages(scenario, highest)


def has_formulas(scenario: Scenario) -> bool:
    """Whether the economy may be invalid at some l. The paper's is not."""
    economy = scenario.economy
    return bool(economy.production or economy.own_rules) or scenario.reading.empty_below < 1


def _check_stages(scenario: Scenario, highest: float) -> None:
    """Of a regional economy, only the extremes are checked. A solver stops at any other fault."""
    from economy.model.stages import stages_of

    for stage in stages_of(scenario):
        for plain in [*stage.extremes()] or [stage.scenario]:
            try:
                _check_economy(plain, highest)
            except InputError as error:
                values = ", ".join(
                    f"{key} = {value_in(plain.economy, key):g}"
                    for key in changeable_keys(plain.economy)
                    if value_in(plain.economy, key) != value_in(scenario.economy, key)
                )
                cause = f" This is with {values}, which a change sets by t = {stage.start:g}."
                raise InputError(f"{error}{cause if values else ''}") from None


def _check_economy(scenario: Scenario, highest: float) -> None:
    economy, highest = scenario.economy, min(float(highest), 1e300)
    lowest = scenario.reading.empty_below
    # The imports are deferred, since sympy and numba are slow to load.
    if economy.production:
        given = economy.production, economy.formula_values, lowest, max(lowest, highest)
        check_production(*given)
        from economy.formulas.symbolic import check_slopes

        check_slopes(*given)
    if economy.own_rules or lowest < 1:
        from economy.model.schweitzer import check_rules

        check_rules(scenario, highest)
