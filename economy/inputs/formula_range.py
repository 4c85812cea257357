"""Checking a scenario's formula over the range of l that its agents can reach."""

from economy.formulas.finiteness import check_text
from economy.scenario import Economy


def check_production(economy: Economy, highest: float) -> None:
    """Raise `InputError` unless Y, w and w' are finite from l = 1 to `highest`."""
    if economy.production:
        given = economy.production, economy.formula_values, min(max(1.0, float(highest)), 1e300)
        check_text(*given)
        from economy.formulas.symbolic import check_slopes  # sympy and numba are slow to load

        check_slopes(*given)
