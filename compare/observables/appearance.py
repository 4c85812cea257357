"""How the last frames of the two solvers look different, in the terms that a viewer would use."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import pdtr

from compare.observables.families import empty_level
from compare.observables.regions import above, label_regions
from economy import Scenario, scenario_of
from economy.arrays import Floats
from economy.inputs.starts import particles_per_density
from economy.storage.labels import last_of_first_replica

_LEAST_AREA, _LEAST_BOXES = 0.05, 4  # a few empty boxes side by side are only chance
_EVEN = 0.02  # the standard deviation of l over its mean
_ABOVE_NOISE, _DEVIATIONS = 2, 3  # a pattern has this many times the variance of random counts


class Appearance(NamedTuple):
    """Each pair is for the mean field, and then for the first replica of the particles."""

    empty_areas: tuple[float, float]  # as a share of the domain
    has_patterns: tuple[bool, bool]
    correlation: float  # of the two maps of l, or 0 if one is even


def appearance(field: xr.Dataset, agents: xr.Dataset) -> Appearance:
    own, other = (last_of_first_replica(run.l).to_numpy() for run in (field, agents))
    scenario = scenario_of(agents)
    weight, boxes = particles_per_density(scenario), other.size
    # Particles that are placed at random have Poisson counts, which vary and leave boxes empty.
    noise = other.mean() / weight * max(_ABOVE_NOISE, 1 + _DEVIATIONS * np.sqrt(2 / boxes))
    is_empty = _is_empty(scenario, other)
    chance = pdtr(np.ceil(_level(scenario, other) * weight) - 1, other.mean() * weight)
    is_chance = is_empty.mean() < chance + _DEVIATIONS * np.sqrt(chance * (1 - chance) / boxes)
    is_patterned = bool(own.std() > _EVEN * own.mean())
    return Appearance(
        (_area(_is_empty(scenario, own)), 0.0 if is_chance else _area(is_empty)),
        (is_patterned, bool(other.var() > max(noise, (_EVEN * other.mean()) ** 2))),
        float(
            np.corrcoef(own.ravel(), other.ravel())[0, 1] if is_patterned and np.ptp(other) else 0
        ),
    )


def _level(scenario: Scenario, l: Floats) -> float:
    """In a sparse economy most boxes are under the usual level, and none of them looks empty."""
    return float(min(empty_level(scenario, l), 0.5 * l.mean()) or 1)


def _is_empty(scenario: Scenario, l: Floats) -> np.ndarray:
    return ~above(l, _level(scenario, l))


def _area(is_empty: np.ndarray) -> float:
    sizes = np.bincount(label_regions(is_empty).ravel())[1:]
    least = max(_LEAST_BOXES, _LEAST_AREA * is_empty.size)
    return float(sizes[sizes >= least].sum() / is_empty.size)
