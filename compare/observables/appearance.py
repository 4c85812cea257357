"""How the last frames of the two solvers look different, in the terms that a viewer would use."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from compare.observables.families import empty_level
from compare.observables.regions import above, label_regions
from economy import Scenario, scenario_of
from economy.arrays import Floats
from economy.inputs.starts import particles_per_density
from economy.storage.labels import last_of_first_replica

_LEAST_AREA, _LEAST_BOXES = 0.05, 4  # a few empty boxes side by side are only chance
_FEW = 2  # particles in a box, below which chance leaves over a tenth of the boxes empty
_EVEN = 0.02  # the standard deviation of l over its mean
_ABOVE_NOISE = 3  # times the variance of counting noise, for a pattern
_ALIKE = 0.7  # the correlation of two patterns that lie in the same places


class Appearance(NamedTuple):
    """Each pair is for the mean field, and then for the first replica of the particles."""

    empty_areas: tuple[float, float]  # as a share of the domain
    has_patterns: tuple[bool, bool]
    are_aligned: bool


def appearance(field: xr.Dataset, agents: xr.Dataset) -> Appearance:
    own, other = (last_of_first_replica(run.l).to_numpy() for run in (field, agents))
    scenario = scenario_of(agents)
    noise = other.mean() / particles_per_density(scenario)
    is_patterned = bool(own.std() > _EVEN * own.mean())
    is_clustered = bool(other.var() > max(_ABOVE_NOISE * noise, (_EVEN * other.mean()) ** 2))
    has_both = is_patterned and other.any() and bool(np.ptp(other))
    # Counts that are random leave many boxes of a sparse economy empty, but that is no area.
    is_chance = not is_clustered and 0 < other.mean() * particles_per_density(scenario) < _FEW
    return Appearance(
        (_empty_area(scenario, own), 0.0 if is_chance else _empty_area(scenario, other)),
        (is_patterned, is_clustered),
        bool(has_both and np.corrcoef(own.ravel(), other.ravel())[0, 1] > _ALIKE),
    )


def _empty_area(scenario: Scenario, l: Floats) -> float:
    # In a sparse economy most boxes are under the usual level, and none of them looks empty.
    level = min(empty_level(scenario, l), 0.5 * l.mean()) or np.inf
    sizes = np.bincount(label_regions(~above(l, level)).ravel())[1:]
    return float(sizes[sizes >= max(_LEAST_BOXES, _LEAST_AREA * l.size)].sum() / l.size)
