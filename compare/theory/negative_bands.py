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
from economy.inputs.loading import ScenarioLike, as_homogeneous
from economy.inputs.starts import mean_density
from economy.model.balance import Balance, Local, samples

Definition = Literal["paper", "consistent"]
DEFINITIONS: tuple[Definition, ...] = get_args(Definition)

_HIGHEST, _ABOVE = 1e6, 1e3  # times reading.empty_below, and times the density
_LOWEST, _LOW_SAMPLES = 1e-7, 4000  # times the density
D_EFF_INAPPLICABLE = (
    "The paper's D_eff needs the paper's rates, and a drift potential that is a multiple of w. "
    "This scenario has other formulas."
)


@dataclass(frozen=True)
class Band:
    """A range in which an effective diffusion coefficient is negative.

    Attributes
    ----------
    l : tuple of float
        The lowest and the highest l. A band that is still open where the search ends has the upper
        edge infinity.
    density : tuple of float
        The lowest and the highest total density l + n of the homogeneous steady states with such an
        l.
    """

    l: tuple[float, float]
    density: tuple[float, float]


def definitions_for(scenario: Scenario) -> tuple[Definition, ...]:
    """The coefficients that apply to the scenario. Where only one is used, it is the first."""
    return DEFINITIONS if scenario.economy.has_d_eff else ("consistent",)


def check_definition(scenario: Scenario, definition: Definition) -> None:
    if definition == "paper" and definition not in definitions_for(scenario):
        raise InputError(f'{D_EFF_INAPPLICABLE} Use the definition "consistent".')


def coefficient(local: Local, definition: Definition) -> Floats:
    """The paper's D_eff = D − l φ' (eq. 23 has φ = w), or D_ρ of the consistent limit."""
    if definition not in DEFINITIONS:
        raise InputError(f"definition must be one of {DEFINITIONS}, not {definition!r}.")
    return local.d_paper if definition == "paper" else local.d_consistent


def is_negative(local: Local, definition: Definition) -> NDArray[np.bool_]:
    # Where nearly everyone is employed D_ρ underflows to −0, which still counts.
    values = coefficient(local, definition)
    return (values < 0) | ((local.odds == np.inf) & (local.margin < 0) & (definition != "paper"))


def highest_l(scenario: Scenario) -> float:
    """The l at which the search for bands ends."""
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
    # own formulas were validated only up to the l that agents can reach
    if scenario.economy.own_rules:
        local = balance.at(points)
        is_sound = np.isfinite(local.margin) & (local.hiring >= 0) & (local.firing >= 0)
        points = points[
            np.logical_and.accumulate(is_sound | (points <= min(kink, mean_density(scenario))))
        ]
    return points[np.isfinite(balance.at(points).pull)]  # a steep wage overflows at large l


def negative_bands(scenario: ScenarioLike, definition: Definition = "paper") -> list[Band]:
    """Find the ranges of l in which the effective diffusion coefficient is negative.

    Agents gather where D_ρ is negative, and the paper predicts the same of its D_eff. Both are
    evaluated at q = 0, with hiring and firing in balance. For the paper's rates and uphill drift::

        D_eff = D − l w′                                            (the paper's eq. 23)
        D_ρ   = (D (1 − 2 l w′) − l w′) / (k+/k− + 1 − 2 l w′)      (for the total density)

    With `reading.drift` = "as-printed", the term − l w′ in D_eff and in the numerator of D_ρ
    becomes + l w′. With `economy.potential` = "μ * w", that term is multiplied by the mobility μ.

    The coefficient is sampled at values of l that are 0.06% apart, and each change of sign is
    refined to round-off. A narrower band can be missed. Below 0.001 times `reading.empty_below`,
    the spacing is about 0.5%. The search covers l from 1e-7 to 1000 times the mean density, and
    reaches at least 1e6 times `reading.empty_below`. It ends earlier if the model's formulas
    overflow or become invalid.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    definition
        "paper" for D_eff, or "consistent" for D_ρ.

    Returns
    -------
    list of Band
        The bands in increasing order of l. Each has the pair `l`, its lower and upper edge, and the
        pair `density`, the same range in total density. An open upper edge is infinity.

    Raises
    ------
    InputError
        If the scenario or `definition` is invalid, or D_eff is requested for a scenario that has
        its own rates, or a drift potential that is not a multiple of w.

    Examples
    --------
    >>> import agglo
    >>> for band in agglo.negative_bands("paper"):
    ...     print("l from {:.4g} to {:.4g}".format(*band.l))
    l from 0.007105 to 1
    l from 6.865 to 14.55
    """
    scenario = as_homogeneous(scenario, "The theory")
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
        if densities.min() == math.inf:  # nobody is hired there, so no steady state has such an l
            continue
        highest = float(densities.max()) if high < math.inf else math.inf
        bands.append(Band((low, high), (float(densities.min()), highest)))
    return bands
