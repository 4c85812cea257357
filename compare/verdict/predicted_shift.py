"""The finite-size theory, for a mean field that ends near a stable homogeneous steady state."""

from contextlib import suppress

import xarray as xr

from compare.observables.settling import last_quarter
from compare.theory.finite_population import Population, finite_population
from compare.theory.uniform_states import vary
from economy import InputError, NumericalError, scenario_of


def theory_for(field: xr.Dataset, nearness: float) -> Population | None:
    """None unless l is within `nearness` of that state, relatively, over the last quarter."""
    if scenario_of(field).change:
        return None
    late = last_quarter(field)
    scenario = vary(scenario_of(field), {"start.density": float((late.l + late.n).mean())})
    with suppress(InputError, NumericalError):
        if float(late.l.std()) < nearness * float(late.l.mean()):
            theory = finite_population(scenario, float(late.l.mean()))
            if float(((late.l / theory.state.l - 1) ** 2).mean()) < nearness**2:
                return theory
    return None
