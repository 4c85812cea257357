"""Uniform stationary states and their linear stability. The theory is for q = 0."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

import economy
from compare.theory.dispersion import Rates, box_rates, point_rates
from economy import InputError, NumericalError, Scenario
from economy.arrays import Floats, Integers
from economy.errors import suggest
from economy.inputs.formula_range import check_production
from economy.inputs.unused_keys import unused_keys
from economy.model.balance import Balance, Local
from economy.running.diagnosis import STEEP
from economy.scenario import PARAMETERS

Sensing = Literal["box", "point"]

_MOST_MODES = 25  # along each axis
_ROUND_OFF = 1e-14  # of an eigenvalue, beside the largest entry of its matrix
_SHORTEST_ALIAS = 3e5  # its K² Δs²


@dataclass(frozen=True)
class Growth:
    """The fastest of the waves that fit the scenario's space. (0, 0) is a change in the share."""

    rate: float
    frequency: float
    mode: tuple[int, ...]
    stability: Literal["stable", "unstable", "neutral"]


@dataclass(frozen=True)
class UniformState:
    l: float
    n: float
    employed_share: float
    d_eff_paper: float
    d_eff_consistent: float
    box: Growth
    point: Growth


def mean_density(scenario: Scenario) -> float:
    """The mean of l + n at the start, before any rounding to whole agents."""
    if scenario.start.kind == "file":
        return float(economy.start_densities(scenario).sum(axis=0).mean())
    return scenario.start.density


def uniform_states(scenario: Scenario, density: float | None = None) -> list[UniformState]:
    """Every uniform state at rest, in rising order of l, by default for the start's density."""
    return [
        UniformState(
            float(state.l),
            float(state.n),
            float(state.l / state.density),
            float(state.d_paper),
            float(state.d_consistent),
            box=fastest_growth(scenario, state, "box"),
            point=fastest_growth(scenario, state, "point"),
        )
        for state in balanced_states(scenario, density)
    ]


def dispersion(
    scenario: Scenario, l: float, wavevectors: ArrayLike, sensing: Sensing | None = None
) -> Rates:
    """The leading complex growth rate of waves on the uniform state with this `l`.

    `wavevectors` are numbers K, for waves along x, or rows (K_x, K_y). `sensing` is by default
    the scenario's.
    """
    vectors = np.atleast_1d(np.asarray(wavevectors, dtype=float))
    if not (
        0 <= l < np.inf and np.isfinite(vectors).all() and vectors.shape[1:] in ((), (1,), (2,))
    ):
        raise InputError("Give l ≥ 0, and wavevectors as finite numbers or rows (K_x, K_y).")
    state = Balance(economy.law_of(scenario)).at(l)
    return _rates(
        scenario, state, vectors.reshape(len(vectors), -1), sensing or sensing_of(scenario)
    )


def phase_diagram(scenario: Scenario, values: Mapping[str, Sequence[float]]) -> xr.Dataset:
    """Stability over a grid of values for scenario keys, under the scenario's sensing.

    `growth_rate` is the fastest rate of the most stable uniform state, so a pattern must form
    where it is positive. `states` counts the uniform states and `stable_states` the stable ones.
    """
    shape = tuple(len(along) for along in values.values())
    rows = []
    for point in itertools.product(*values.values()):
        varied = vary(scenario, dict(zip(values, point, strict=True)))
        found = [
            fastest_growth(varied, state, sensing_of(varied)) for state in balanced_states(varied)
        ]
        stable = sum(growth.stability == "stable" for growth in found)
        rows.append((min(growth.rate for growth in found), len(found), stable))
    columns = zip(("growth_rate", "states", "stable_states"), zip(*rows, strict=True), strict=True)
    return xr.Dataset(
        {name: (list(values), np.reshape(column, shape)) for name, column in columns},
        coords={key: np.asarray(along) for key, along in values.items()},
        attrs={"sensing": sensing_of(scenario)},
    )


def vary(scenario: Scenario, values: Mapping[str, float]) -> Scenario:
    """The scenario with a uniform start of the same density, and these keys changed."""
    allowed = continuous_keys(scenario)
    for key in values.keys() - set(allowed):
        raise InputError(f"{key} cannot be varied here. {suggest(key, allowed)}")
    uniform = {"start.kind": "uniform", "start.density": mean_density(scenario)}
    return economy.load(scenario, {**uniform, **values})


def continuous_keys(scenario: Scenario) -> list[str]:
    """The keys that the uniform theory can vary."""
    given = scenario.economy
    keys = [f"economy.{key}" for key, value in given if isinstance(value, float)]
    keys += [*(PARAMETERS + name for name in given.parameters), "start.density", "space.box_size"]
    unused = unused_keys(scenario).keys() - {"start.density"}  # `vary` makes the start uniform
    return [key for key in keys if key not in unused]


def sensing_of(scenario: Scenario) -> Sensing:
    return "point" if scenario.meanfield.senses_points else "box"


def balanced_states(scenario: Scenario, density: float | None = None) -> list[Local]:
    density = mean_density(scenario) if density is None else density
    if not 0 < density < np.inf:
        raise InputError(f"density must be finite and above 0, not {density}.")
    check_production(scenario.economy, density)
    balance = Balance(economy.law_of(scenario))
    states = [balance.at(l) for l in balance.employment(density)]
    if not states or any(not abs(state.density / density - 1) < 1e-6 for state in states):
        raise _overflow(f"below l = {density:g}")
    return states


def fastest_growth(scenario: Scenario, state: Local, sensing: Sensing) -> Growth:
    space = scenario.space
    cells = scenario.meanfield.cells_per_box if sensing == "point" else 1
    modes = _modes(tuple(boxes * cells for boxes in space.boxes))
    wavevectors = modes * (2 * np.pi / np.array(space.lengths))
    # With no wave, the number of agents is fixed and only the employed share can change.
    rates = np.array([-state.hiring * state.density_slope], complex)
    if len(modes) > 1:
        rates = np.append(rates, _rates(scenario, state, wavevectors[1:], sensing))
    best = int(rates.real.argmax())
    rate = float(rates[best].real)
    stiffest = _SHORTEST_ALIAS * scenario.economy.diffusion / space.box_size**2
    noise = _ROUND_OFF * (10 * (state.hiring + state.firing) + stiffest)
    return Growth(
        rate if abs(rate) > noise else 0.0,
        float(rates[best].imag),
        tuple(modes[best].tolist()),
        "neutral" if abs(rate) <= noise else "unstable" if rate > 0 else "stable",
    )


def _rates(scenario: Scenario, state: Local, wavevectors: Floats, sensing: Sensing) -> Rates:
    if not np.isfinite([state.hiring, state.firing, state.feedback, state.pull / state.odds]).all():
        raise _overflow(f"at l = {float(state.l):g}")
    if sensing == "point":
        return point_rates(state, scenario.economy.diffusion, wavevectors)
    if sensing != "box":
        raise InputError(f'sensing must be "box" or "point", not {sensing!r}.')
    return box_rates(state, scenario.economy.diffusion, wavevectors, scenario.space.box_size)


def _modes(sites: tuple[int, ...]) -> Integers:
    """Periods along each axis, (0, 0) first. A large lattice is sampled, with its longest waves."""
    along = []
    for count in sites:
        periods = np.arange(count // 2 + 1)
        if periods.size > _MOST_MODES:
            periods = np.union1d(periods[:4], np.linspace(0, periods[-1], _MOST_MODES).round())
        along.append(periods.astype(int))
    modes = np.array(list(itertools.product(*along)))
    return modes[modes[:, 0] >= modes[:, -1]] if sites[0] == sites[-1] else modes


def _overflow(where: str) -> NumericalError:
    return NumericalError(f"The wage or a rate overflows {where}. {STEEP}.")
