"""Setting formulas for the long-wave coefficient beside what the particles gave."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

import economy
from compare.derivations.claims.checking import in_symbols
from compare.derivations.claims.reading import Claim, read_claim
from compare.derivations.symbolic.model_formulas import model_of
from compare.derivations.symbolic.sampling import Point
from compare.intervals import Estimate
from economy import Scenario, law_of, scenario_of
from economy.arrays import Floats
from economy.model.balance import Balance, is_near_kink
from economy.storage.results import notes_of

EXCLUDING = 2  # times the interval's reach, since among many densities one may miss by chance
_SAMPLES = 600


def judged_by_particles(found: xr.Dataset, claims: Sequence[str]) -> dict[str, Any]:
    """What `measured_diffusion` has `found`, and the densities at which it excludes each formula.

    It is ready for JSON. Only claims on `d_eff` and `growth_rate` take part.
    """
    scenario = scenario_of(found)
    l = np.linspace(0.8 * float(found.l.min()), 1.05 * float(found.l.max()), _SAMPLES)
    local, K = Balance(law_of(scenario)).at(l), found.wavenumber.to_numpy()
    named = {"consistent": local.d_consistent, "paper": local.d_paper, "dispersion": None}
    formulas = [
        (name, "", found[name].to_numpy(), curve) for name, curve in named.items() if name in found
    ]
    for claim in (read_claim(text, scenario) for text in claims):
        if claim.name in ("d_eff", "growth_rate"):
            at_states = _claimed(scenario, claim, found.l.to_numpy(), K)
            between = np.interp(l, np.sort(found.l), K[np.argsort(found.l.values)])
            curve = _claimed(scenario, claim, l, between)
            formulas.append(("claim", claim.text, at_states, curve))
    value, low, high = found.measured.transpose("estimate", "state").to_numpy()
    kink = scenario.reading.empty_below if scenario.economy.uses_wage else np.inf
    is_sound = ~found.is_doubtful.to_numpy() & ~is_near_kink(found.l.to_numpy(), kink)
    is_drawn = local.density_slope > 0
    return {
        "states": [
            {name: row[name].item() for name in map(str, found) if name != "measured"}
            | {"measured": Estimate(*row.measured.to_numpy().tolist())._asdict()}
            for row in (found.isel(state=state) for state in range(found.sizes["state"]))
        ],
        "formulas": [
            {
                "name": name,
                "claim": claim,
                "values": values.tolist(),
                "excluded_at": found.density[
                    is_sound & ~(abs(values - value) <= EXCLUDING * (high - low) / 2)
                ].values.tolist(),
                "curve": None if curve is None else np.where(is_drawn, curve, np.nan).tolist(),
            }
            for name, claim, values, curve in formulas
        ],
        "curve_densities": local.density.tolist(),
        "sign_changes": _sign_changes(
            found.density.to_numpy()[is_sound], low[is_sound], high[is_sound]
        ),
        "notes": notes_of(found),
    }


def _claimed(scenario: Scenario, claim: Claim, l: Floats, K: Floats) -> Floats:
    """As a diffusion coefficient. Below `reading.empty_below` the wage is the reading's."""
    model, wage = model_of(scenario), economy.wage(scenario)
    values = model.values | {"l": l, "K": K, "w": wage(l), "dw": wage.derivative()(l)}
    is_wave = claim.name == "growth_rate"
    found = Point(model, values, False).of(in_symbols(model, claim), is_wave)
    return -found / K**2 if is_wave else found


def _sign_changes(densities: Floats, low: Floats, high: Floats) -> list[list[float]]:
    """Between which densities the measured coefficient surely changes its sign."""
    is_sure = low * high > 0
    at, signs = densities[is_sure], np.sign(low[is_sure])
    return [at[place : place + 2].tolist() for place in np.flatnonzero(signs[1:] != signs[:-1])]
