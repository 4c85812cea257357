"""Everything that `agglo theory` prints and draws, as numbers."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

import economy
from compare.theory.dispersion import dispersion
from compare.theory.homogeneous_stability import (
    NOT_PROVED,
    critical_q,
    has_kink,
    kink_notes,
    trial_qs,
)
from compare.theory.negative_bands import (
    D_EFF_INAPPLICABLE,
    coefficient,
    definitions_for,
    highest_l,
    known_up_to,
    negative_bands,
)
from compare.theory.uniform_states import uniform_states
from economy import Scenario
from economy.arrays import Floats
from economy.formulas.parser import parse
from economy.inputs.loading import ScenarioLike, as_homogeneous
from economy.inputs.starts import mean_density
from economy.inputs.unused_keys import unused_keys
from economy.model.balance import Balance, is_near_kink
from economy.model.no_employment import is_absorbing, small_l_rate, uniform_state_at
from economy.model.replaced_wage import replaced_wage_notes
from economy.model.sensing import sensing_of
from economy.notes import Notes
from economy.scenario import FIT_CAVEAT

_WAVENUMBERS = 96
_WIDEST_SHOWN = 4.5  # K s


def theory_summary(scenario: ScenarioLike) -> dict[str, Any]:
    """Compute everything that the command `agglo theory` prints.

    This combines `uniform_states`, `negative_bands` and `dispersion` at the mean density of the
    scenario's initial condition. It also searches for the q at which each state loses stability, by
    doubling q and then bisecting to 3% or better.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.

    Returns
    -------
    dict
        `density`, `sensing`, `q`, `quitting` and any `sensing_range` repeat the scenario.

        `uniform_states` has a dict for each homogeneous steady state, with the attributes that
        `uniform_states` gives and two more keys. `critical_q` is the lowest q at which the state
        was found unstable, under the scenario's sensing. It is 0 if the state is unstable without
        quitting, and None if no instability was found. `highest_q` is the upper limit of that
        search, or None if q has no effect.

        `negative_bands` and `negative_density_bands` give the ranges of l and of total density with
        negative effective diffusion, under the keys "paper" and "consistent". "paper" is absent if
        the scenario has its own rates, or a drift potential that is not a multiple of w.

        `dispersion` has a dict for each state, with its `l`, and with the lists `wavenumber`,
        `rate` and `frequency` under "box" and "point", or under "range" for nonlocal sensing.

        `notes` lists the caveats.

    Raises
    ------
    InputError
        If the scenario is invalid, or has no homogeneous steady state.
    NumericalError
        If the wage or a rate overflows.

    Examples
    --------
    >>> import agglo
    >>> summary = agglo.theory_summary(agglo.load("centres", {"economy.q": 0}))
    >>> (state,) = summary["uniform_states"]
    >>> print(f"l = {state['l']:.3f}", state["box"]["stability"], state["critical_q"])
    l = 9.656 unstable 0.0
    """
    scenario = as_homogeneous(scenario, "The theory")
    states = uniform_states(scenario)
    bands = {name: negative_bands(scenario, name) for name in definitions_for(scenario)}
    # Down to a wavelength of one box, which is twice the Nyquist wavenumber of box sensing.
    K = np.linspace(0, 2 * np.pi / scenario.space.box_size, _WAVENUMBERS + 1)
    shown = {"box": K[: _WAVENUMBERS // 2 + 1], "point": K}
    if width := scenario.economy.sensing_range:
        shown = {"range": np.linspace(0, _WIDEST_SHOWN / width, _WAVENUMBERS + 1)}
    relations = []
    for state in states:
        relation: dict[str, Any] = {"l": state.l}
        for sensing, wavenumbers in shown.items():
            rates = dispersion(scenario, state.l, wavenumbers, sensing)  # type: ignore[arg-type]
            relation[sensing] = {
                "wavenumber": wavenumbers.tolist(),
                "rate": rates.real.tolist(),
                "frequency": rates.imag.tolist(),
            }
        relations.append(relation)

    notes, q, own = Notes(), scenario.economy.q, sensing_of(scenario)
    if scenario.is_fitted:
        notes.add(FIT_CAVEAT, "model.fitted")
    if scenario.economy.has_d_eff and scenario.economy.potential:
        notes.add(
            "The paper's D_eff is extended to the drift potential μ w. Here it is "
            f"D {'−' if scenario.reading.drift == 'uphill' else '+'} μ l w′.",
            "model.mobility",
        )
    if not scenario.economy.has_d_eff:
        notes.add(f"{D_EFF_INAPPLICABLE} D_eff is not shown.", "model.own-rules")
        if is_absorbing(law := economy.law_of(scenario)) and states[0].l > 0:
            rate = small_l_rate(law, mean_density(scenario))
            growth = f" A small l has the growth rate {rate:+.4g}." if math.isfinite(rate) else ""
            notes.add(
                "Nobody is hired at l = 0, so l = 0 is also a steady state. It is not listed, "
                f"because a small l does not die out.{growth}",
                "model.absorbing-state",
                rate=rate,
            )
    levels, kink = np.array([state.l for state in states]), scenario.reading.empty_below
    notes += replaced_wage_notes(
        scenario, levels if _rates_use_wage(scenario) else levels[levels > 0]
    )
    if q:
        notes.add(
            f"The effective diffusion coefficients are for q = 0, but this scenario has q = {q:g}.",
            "model.without-quitting",
            q=q,
        )
    if scenario.meanfield.equation != "full":
        notes.add(
            "This scenario uses a reduced equation, which has no q. The growth rates shown are "
            "those of the full equations at q = 0. In the reduced equation, a mode of wavenumber "
            "K has the growth rate −K² times the diffusion coefficient.",
            "model.reduction",
        )
    is_employed = bool(levels.any())  # with nobody to quit, q has no effect
    if is_employed and has_kink(scenario, sensing_of(scenario, "point")):
        notes.add(
            "Stable and unstable refer to the whole model, with its quitting term q |f|. A growth "
            "rate that is given for one Fourier mode leaves that term out, because it cannot be "
            "linearised.",
            "model.corner",
        )
        notes.append(NOT_PROVED)
    if scenario.economy.uses_wage and is_near_kink(levels, kink).any():
        notes.add(
            f"A state lies on the wage's kink at l = {kink:g}, where no linear theory holds. The "
            "error of its growth rate covers the wage's slopes on both sides, and all other "
            "values use the slope above the kink. To test the state with perturbations, use "
            "agglo stationary.",
            "model.on-kink",
            l=kink,
        )
    for sensing in shown if is_employed else ():
        notes += kink_notes(scenario, sensing_of(scenario, sensing))
    if not q and kink_notes(economy.load(scenario, {"economy.q": 1}), own):
        notes.add(
            "The q at which a state loses stability was computed on only a part of the domain. It "
            "may be lower on the whole domain.",
            "model.part-of-space",
        )
    if width:
        notes.add(
            "Nonlocal sensing is an addition to the paper. It does not change D_eff.",
            "model.sensing-range",
        )
    elif any(state.point.stability == "unstable" and any(state.point.mode) for state in states):
        notes.add(
            "Under point sensing shorter modes grow faster, so the fastest mode depends on the "
            "grid. To select a wavelength, set economy.sensing_range above 0.",
            "accuracy.ill-posed",
        )
    if (known := known_up_to(scenario)) < highest_l(scenario):
        limit = "the formulas are invalid" if scenario.economy.own_rules else "w′ is not finite"
        notes.add(
            f"Negative diffusion was searched for only up to l = {known:.4g}. Beyond that, "
            f"{limit}.",
            "model.known-up-to",
            l=known,
        )
    if scenario.economy.alpha == 0 and not (scenario.economy.hiring or scenario.economy.firing):
        notes.add(
            "With α = 0 nobody is hired or fired, so every employed share is steady. The states "
            "shown are those for a small positive α.",
            "model.no-turnover",
        )
    return {
        "density": mean_density(scenario),
        "sensing": own.name,
        **({"sensing_range": width} if width else {}),
        "q": q,
        "quitting": scenario.reading.quitting,
        "uniform_states": [
            {
                name: value
                for name, value in asdict(state).items()
                if value is not None or name == "d_eff_paper"
            }
            | _stability_threshold(scenario, state.l)
            for state in states
        ],
        "negative_bands": {
            name: [band.l for band in intervals] for name, intervals in bands.items()
        },
        "negative_density_bands": {
            name: [band.density for band in intervals] for name, intervals in bands.items()
        },
        "dispersion": relations,
        "notes": notes,
    }


def _rates_use_wage(scenario: Scenario) -> bool:
    """Only through the rates can the wage act on a state with nobody employed."""
    rates = scenario.economy.hiring, scenario.economy.firing
    return any(not text or "w" in parse(text).names for text in rates)


def _stability_threshold(scenario: Scenario, l: float) -> dict[str, float | None]:
    state = uniform_state_at(economy.law_of(scenario), l, mean_density(scenario))
    highest = max(trial_qs(scenario, state), default=None)
    return {"critical_q": critical_q(scenario, state), "highest_q": highest}


def phase_values(
    scenario: Scenario, ranges: Mapping[str, tuple[float, float]] | None = None
) -> dict[str, list[float]]:
    """The grid of a phase diagram: by default over the density, and D or the sensing range."""
    longest, D = max(scenario.space.lengths), scenario.economy.diffusion
    density, unit = mean_density(scenario), scenario.reading.empty_below
    second = {"economy.diffusion": (1e-3, 2.0) if D == 0 or 1e-3 <= D <= 2 else (D / 30, 30 * D)}
    if scenario.economy.sensing_range:
        second = {"economy.sensing_range": (longest / 20, 0.6 * longest)}
    densities = (
        (unit, max(30 * unit, 1.5 * density)) if density >= unit else (density / 5, 6 * density)
    )
    axes = ranges or {"start.density": densities, **second}
    return {
        key: (np.geomspace if high >= 100 * low > 0 else np.linspace)(low, high, count).tolist()
        for (key, (low, high)), count in zip(axes.items(), (30, 12), strict=True)
    }


def economy_curves(scenario: Scenario, highest: float) -> xr.Dataset:
    """Y, w, w' and the effective diffusion coefficients, as functions of l.

    For the paper's production function, eq. 30, `plain_...` are without cooperation: a1 = a2 = 0.
    """
    l = _with_kink(scenario, np.linspace(0, highest, 801))
    curves, cases = xr.Dataset(coords={"l": l}), {"": scenario}
    if not scenario.economy.production:
        cases["plain_"] = economy.load(scenario, {"economy.a1": 0, "economy.a2": 0})
    for prefix, case in cases.items():
        wage = economy.wage(case)
        curves[f"{prefix}output"] = "l", economy.production(case)(l)
        curves[f"{prefix}wage"] = "l", wage(l)
        curves[f"{prefix}slope"] = "l", wage.derivative()(l)
    local = Balance(economy.law_of(scenario)).at(l)
    for name in definitions_for(scenario):
        curves[name] = "l", coefficient(local, name)
    given = scenario.economy
    if given.production:  # it need not be finite where the wage is replaced
        curves["output"] = curves.output.where(curves.l >= scenario.reading.empty_below)
    if "economy.minimum_wage" not in unused_keys(scenario):
        curves.attrs["minimum_wage"] = given.minimum_wage
    return curves.assign_attrs(
        production=given.production, empty_below=scenario.reading.empty_below
    )


def _with_kink(scenario: Scenario, l: Floats) -> Floats:
    """Add a value of l on each side of the wage's kink, if the kink is within the range."""
    kink = scenario.reading.empty_below
    return np.union1d(l, [np.nextafter(kink, 0), kink]) if kink <= l[-1] else l


def diffusion_by_density(scenario: Scenario, density: float, highest: float) -> dict[str, Any]:
    """Each coefficient as a `curve` over the total density, and its values `here`, at `density`.

    `bands` are the ranges of density in which the first coefficient is negative.
    """
    balance = Balance(economy.law_of(scenario))
    l = _with_kink(scenario, np.linspace(0, highest, 400))
    along, here = balance.at(l), balance.at(balance.employment(density))
    return {
        "densities": along.density.tolist(),
        "bands": [band.density for band in negative_bands(scenario, definitions_for(scenario)[0])],
        "coefficients": {
            name: {
                "curve": coefficient(along, name).tolist(),
                "here": coefficient(here, name).tolist(),
            }
            for name in definitions_for(scenario)
        },
    }
