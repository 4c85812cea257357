"""The ranges of l and of total density in which effective diffusion is negative."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, get_args

import numpy as np
from numpy.typing import NDArray

from economy import InputError, Scenario, law_of, production
from economy.arrays import Floats
from economy.formulas.bisection import switches
from economy.formulas.symbolic import has_slopes
from economy.inputs.starts import mean_density
from economy.model.balance import Balance, Local, samples

Definition = Literal["paper", "consistent"]
DEFINITIONS: tuple[Definition, ...] = get_args(Definition)

_HIGHEST, _ABOVE = 1e6, 1e3  # times reading.empty_below, and times the density
_LOWEST, _LOW_SAMPLES = 1e-7, 4000  # times the density
PAPERS_ALONE = (
    "The paper's D_eff is for its own force and rates, and means nothing for this scenario's."
)


@dataclass(frozen=True)
class Band:
    """From low to high. A band that is still open at `highest_l` ends at infinity."""

    l: tuple[float, float]
    density: tuple[float, float]  # of the uniform states with such an l


def definitions_for(scenario: Scenario) -> tuple[Definition, ...]:
    """The first is the one to go by."""
    return ("consistent",) if scenario.economy.own_rules else DEFINITIONS


def check_definition(scenario: Scenario, definition: Definition) -> None:
    if definition == "paper" and definition not in definitions_for(scenario):
        raise InputError(f'{PAPERS_ALONE} Ask for the "consistent" one.')


def coefficient(local: Local, definition: Definition) -> Floats:
    """The paper's D_eff = D − l w' (eq. 23), or D_ρ of the consistent limit."""
    if definition not in DEFINITIONS:
        raise InputError(f"definition must be one of {DEFINITIONS}, not {definition!r}.")
    return local.d_paper if definition == "paper" else local.d_consistent


def is_negative(local: Local, definition: Definition) -> NDArray[np.bool_]:
    # Where nearly everyone is employed D_ρ underflows to −0, which still counts.
    values = coefficient(local, definition)
    return (values < 0) | ((local.odds == np.inf) & (local.margin < 0) & (definition != "paper"))


def highest_l(scenario: Scenario) -> float:
    """Where the search for bands ends."""
    return max(_HIGHEST * scenario.reading.empty_below, _ABOVE * mean_density(scenario))


def known_up_to(scenario: Scenario) -> float:
    """`highest_l`, or less if the formulas fail before that."""
    return float(_known(scenario)[-1])


@lru_cache(maxsize=8)  # a summary asks three times
def _known(scenario: Scenario) -> Floats:
    kink, balance = scenario.reading.empty_below, Balance(law_of(scenario))
    points = samples(highest_l(scenario), kink)
    lowest = _LOWEST * min(mean_density(scenario), kink)
    points = np.union1d(points, np.geomspace(lowest, points[1], _LOW_SAMPLES, endpoint=False))
    if scenario.economy.production:
        is_sound = has_slopes(production(scenario), np.maximum(points, kink))
        points = points[np.logical_and.accumulate(is_sound | (points < kink))]
    if scenario.economy.own_rules:  # they were checked only as far as the agents reach
        local = balance.at(points)
        is_sound = np.isfinite(local.margin) & (local.hiring >= 0) & (local.firing >= 0)
        points = points[
            np.logical_and.accumulate(is_sound | (points <= min(kink, mean_density(scenario))))
        ]
    return points[np.isfinite(balance.at(points).pull)]  # a steep wage overflows at large l


def negative_bands(scenario: Scenario, definition: Definition = "paper") -> list[Band]:
    """Every band that is wider than 0.06% of its l, with edges to round-off.

    The search reaches l = 1e6 times `reading.empty_below`, and 1000 times the mean density.
    Below a thousandth of `reading.empty_below`, a band must be about 0.5% wide.
    """
    check_definition(scenario, definition)
    balance = Balance(law_of(scenario))
    points = _known(scenario)
    edges = switches(
        lambda l: is_negative(balance.at(l), definition), points, balance.kink
    ).tolist()
    if is_negative(balance.at(points[0]), definition):
        edges.insert(0, 0.0)
    if len(edges) % 2:
        edges.append(math.inf)
    folds = balance.folds(highest_l(scenario))
    bands = []
    for low, high in zip(edges[::2], edges[1::2], strict=True):
        within = [low, *folds[(low < folds) & (folds < high)], min(high, points[-1])]
        densities = balance.at(within).density
        if densities.min() == math.inf:  # nobody is hired there, so no uniform state has such an l
            continue
        highest = float(densities.max()) if high < math.inf else math.inf
        bands.append(Band((low, high), (float(densities.min()), highest)))
    return bands
