"""Homogeneous steady states, and phase diagrams of their stability."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

import economy
from compare.theory.dispersion import unstable_band
from compare.theory.homogeneous_stability import Growth, fastest_growth, kink_notes, overflow
from economy import InputError, Scenario
from economy.change import require_no_changes
from economy.display import Block, Listing, Tabled, marked, share_text
from economy.errors import suggest
from economy.inputs.formula_range import check_formulas
from economy.inputs.loading import ScenarioLike, as_homogeneous
from economy.inputs.starts import mean_density
from economy.inputs.unused_keys import unused_keys
from economy.model.balance import Balance, Local
from economy.model.no_employment import dies_out, is_absorbing, without_employment
from economy.model.sensing import sensing_of
from economy.notes import note_data
from economy.scenario import PARAMETERS


@dataclass(frozen=True)
class UniformState(Tabled):
    """A homogeneous steady state of the mean field, and its stability.

    Attributes
    ----------
    l, n : float
        The densities of the employed and of the unemployed.
    employed_share : float
        l / (l + n).
    d_eff_paper : float or None
        The paper's D_eff at q = 0. It is None if the scenario has its own rates, or a drift
        potential that is not a multiple of w.
    d_eff_consistent : float
        D_ρ, the effective diffusion coefficient of the total density, at q = 0.
    box, point : Growth
        The stability under box sensing and under point sensing. If the scenario has a sensing
        range, both are the stability under nonlocal sensing.
    fastest_wavenumber, fastest_rate, last_unstable_wavenumber : float or None
        Under nonlocal sensing, the wavenumber and growth rate of the fastest mode, and the largest
        wavenumber that grows. They consider all wavenumbers, whether or not these fit the domain,
        and leave out q |f|. They are 0 if no mode grows, and None without a sensing range.
    """

    l: float
    n: float
    employed_share: float
    d_eff_paper: float | None
    d_eff_consistent: float
    box: Growth
    point: Growth
    fastest_wavenumber: float | None = None
    fastest_rate: float | None = None
    last_unstable_wavenumber: float | None = None

    @classmethod
    def _blocks_of(cls, items: Sequence[Self]) -> list[Block]:
        columns = [state._cells() for state in items]
        header = ["homogeneous steady state", *(f"{number + 1}" for number in range(len(items)))]
        rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
        return [[header, *rows]]

    def _cells(self) -> dict[str, str]:
        cells = {"l": f"{self.l:.7g}", "n": f"{self.n:.7g}"}
        cells["employed"] = share_text(self.employed_share, 2)
        if self.d_eff_paper is not None:
            cells["D_eff (the paper's), at q = 0"] = f"{self.d_eff_paper:.7g}"
        cells["D_ρ (consistent), at q = 0"] = f"{self.d_eff_consistent:.7g}"
        kinds = {"box sensing": self.box, "point sensing": self.point}
        if self.fastest_rate is not None:
            kinds = {"nonlocal sensing": self.box}
        for name, growth in kinds.items():
            error = f" ± {growth.growth_error:.1g}" if growth.perturbation else ""
            cells[name] = f"{growth.stability}, growth rate {growth.growth_rate:+.4g}{error}"
        if self.fastest_rate is not None:
            wave = f"K = {self.fastest_wavenumber:.5g}, growth rate {self.fastest_rate:+.4g}"
            cells["fastest mode, without q |f|"] = wave if self.fastest_rate else "none grows"
        return cells


def uniform_states(scenario: ScenarioLike, density: float | None = None) -> list[UniformState]:
    """Find every homogeneous steady state of the mean field, and analyse its stability.

    In such a state, hiring and firing balance::

        k+(l) n = k−(l) l,    l + n = density

    Stability comes from a linear stability analysis of the Fourier modes that fit the domain. The
    quitting term q |f| cannot be linearised. Where it acts, sample perturbations are evolved in
    time instead, and "stable" means that none of them grew.

    If nobody is hired at l = 0, then l = 0 is also a steady state. It is listed if a small l dies
    out, or if there is no other state.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    density
        The total density l + n, by default the mean density of the initial condition.

    Returns
    -------
    list of UniformState
        The states in increasing order of l. The list prints as a table. Each state has `l`, `n`,
        `employed_share`, and the effective diffusion coefficients `d_eff_paper` and
        `d_eff_consistent`. Its `box` and `point` give the `stability`, `growth_rate` and fastest
        Fourier `mode` under each kind of sensing. Call `help` on a state for all attributes.

    Raises
    ------
    InputError
        If the scenario or `density` is invalid, or there is no homogeneous steady state.
    NumericalError
        If the wage or a rate overflows.

    See Also
    --------
    dispersion : The growth rate of each Fourier mode.
    find_states : Search for patterned steady states too.

    Examples
    --------
    >>> import agglo
    >>> scenario = agglo.load("paper", {"economy.q": 0})
    >>> for density in (5, 18):
    ...     (state,) = agglo.uniform_states(scenario, density)
    ...     print(f"{state.employed_share:.1%} employed, {state.box.stability}")
    69.6% employed, stable
    53.6% employed, unstable
    """
    scenario = as_homogeneous(scenario, "The theory")
    return Listing(
        UniformState(
            float(state.l),
            float(state.n),
            float(state.l / state.density),
            float(state.d_paper) if scenario.economy.has_d_eff else None,
            float(state.d_consistent),
            *_stability_fields(scenario, state),
        )
        for state in homogeneous_states(scenario, density)
    )


def _stability_fields(scenario: Scenario, state: Local) -> tuple[Any, ...]:
    if not sensing_of(scenario).is_smooth:
        kinds = (sensing_of(scenario, name) for name in ("box", "point"))
        return tuple(fastest_growth(scenario, state, sensing) for sensing in kinds)
    growth = fastest_growth(scenario, state)
    return growth, growth, *unstable_band(scenario, state)


@marked("phase_diagram")
def phase_diagram(scenario: ScenarioLike, values: Mapping[str, Sequence[float]]) -> xr.Dataset:
    """Compute the stability of the homogeneous steady states over a grid of parameters.

    Each point of the grid is analysed as by `uniform_states`, under the scenario's sensing.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    values
        The values of each key to vary. A key may be `start.density`, `space.box_size`, or any
        real-valued key under `economy` that the model uses. All combinations are computed.

    Returns
    -------
    xarray.Dataset
        It has one dimension for each key. `growth_rate` is the largest growth rate of a
        perturbation of the most stable state, and `growth_error` is its error. Where the rate
        exceeds its error, every homogeneous steady state is unstable. `states` counts the
        homogeneous steady states, and `stable_states` the stable ones. `plot` draws it.

    Raises
    ------
    InputError
        If a key cannot be varied, or a point of the grid is not a valid scenario.
    NumericalError
        If the wage or a rate overflows.

    Examples
    --------
    >>> import agglo
    >>> scenario = agglo.load("paper", {"economy.q": 0})
    >>> phases = agglo.phase_diagram(scenario, {"start.density": [5, 18, 30]})
    >>> print(phases.stable_states.values)
    [1 0 1]
    """
    scenario = as_homogeneous(scenario, "The theory")
    shape = tuple(len(along) for along in values.values())
    rows = []
    notes: set[str] = set()
    for point in itertools.product(*values.values()):
        varied = vary(scenario, dict(zip(values, point, strict=True)))
        growths = [fastest_growth(varied, state) for state in homogeneous_states(varied)]
        stable = sum(growth.stability == "stable" for growth in growths)
        least = min(growths, key=lambda growth: growth.growth_rate)
        rows.append((least.growth_rate, least.growth_error, len(growths), stable))
        # Under nonlocal sensing the note differs from point to point, so keep only the first.
        if not (notes and sensing_of(varied).is_smooth):
            notes.update(kink_notes(varied, sensing_of(varied)))
    names = ("growth_rate", "growth_error", "states", "stable_states")
    columns = zip(names, zip(*rows, strict=True), strict=True)
    fixed_q = {} if "economy.q" in values else {"q": scenario.economy.q}
    sensing = "range" if "economy.sensing_range" in values else scenario.sensing
    return xr.Dataset(
        {name: (list(values), np.reshape(column, shape)) for name, column in columns},
        coords={key: np.asarray(along) for key, along in values.items()},
        attrs={
            "sensing": sensing,
            "notes": "\n".join(notes),
            "note_data": note_data(notes),
            **fixed_q,
        },
    )


def vary(scenario: Scenario, values: Mapping[str, float]) -> Scenario:
    """The scenario with a homogeneous initial condition of the same density, and these values."""
    require_no_changes(scenario.change, "This analysis")
    allowed = continuous_keys(scenario)
    for key in values.keys() - set(allowed):
        raise InputError(f"{key} cannot be varied here. {suggest(key, allowed)}")
    uniform = {"start.kind": "uniform", "start.density": mean_density(scenario)}
    return economy.load(scenario, {**uniform, **values})


def continuous_keys(scenario: Scenario) -> list[str]:
    """The keys that `vary` accepts."""
    given = scenario.economy
    keys = [f"economy.{key}" for key, value in given if isinstance(value, float)]
    keys += [*(PARAMETERS + name for name in given.parameters), "start.density", "space.box_size"]
    unused = unused_keys(scenario).keys() - {"start.density"}  # `vary` sets a homogeneous start
    return [key for key in keys if key not in unused]


def homogeneous_states(scenario: Scenario, density: float | None = None) -> list[Local]:
    """The homogeneous steady states in increasing order of l, without their stability."""
    density = mean_density(scenario) if density is None else density
    if not 0 < density < np.inf:
        raise InputError(f"density must be finite and above 0, not {density}.")
    check_formulas(scenario, density)
    balance = Balance(law := economy.law_of(scenario))
    states = [balance.at(l) for l in balance.employment(density)]
    if scenario.economy.own_rules:  # n may jump where a rate is 0
        states = [state for state in states if abs(state.density / density - 1) < 1e-6]
        if is_absorbing(law) and (dies_out(law, density) or not states):
            states = [without_employment(law, density), *states]
        if not states:
            raise InputError(
                f"At density {density:g}, there is no homogeneous steady state: hiring and firing "
                "do not balance at any l. Check economy.hiring and economy.firing."
            )
    if not states or any(not abs(state.density / density - 1) < 1e-6 for state in states):
        raise overflow(f"below l = {density:g}")
    return states
