"""The sizes, rates and times against which tolerances are measured.

They come from the state and the model, so no verdict depends on the units of time, length or
density. l and n are each measured against their own size, since either may be far the larger.
With changes, they are for the economy after the last, and the medians of regional parameters.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from economy import Scenario
from economy.arrays import NEGLIGIBLE, Floats
from economy.inputs.starts import mean_density
from economy.model.stages import last_stage

_SHARES = expit(np.linspace(-21, 21, 841))
_AROUND = np.linspace(0, 2, 41)  # times the mean l


class Scales(NamedTuple):
    """The scales of one state."""

    firing: float  # the mean rate at which an employed agent is fired, without q |f|
    mobility: float  # D plus the range of the potential, so a length squared over a time
    unemployed_share: float
    box_size: float

    @property
    def time(self) -> float:
        """The longer of two times: for the employed to be replaced, and for a box to even out."""
        migration = self.mobility * self.unemployed_share / self.box_size**2
        return 0.5 / min(self.firing or migration, migration)


def scales_of(scenario: Scenario, u: Floats) -> Scales:
    """`u` lists l and then n, by cell or as one value each."""
    law, (l, n) = last_stage(scenario).law, np.maximum(u.reshape(2, -1), NEGLIGIBLE * abs(u).mean())
    potential = law.curve(law.potential)(np.append(l, l.mean() * _AROUND))
    finite = potential[np.isfinite(potential)]
    return Scales(
        float(np.nansum(law.curve(law.firing)(l) * l) / l.sum()),
        law.diffusion + float(np.ptp(finite) if finite.size else 0),
        float(n.sum() / (l + n).sum()),
        scenario.space.box_size,
    )


@lru_cache(maxsize=64)
def box_time(scenario: Scenario) -> float:
    """The `Scales.time` of the scenario's homogeneous steady state, or the least of several."""
    density = mean_density(scenario)
    hiring, firing = rates_by_share(scenario)
    excess = hiring * (1 - _SHARES) - firing * _SHARES
    places = np.flatnonzero(np.diff(np.concatenate([[True], excess > 0, [False]])))
    shares = _SHARES[np.minimum(places, _SHARES.size - 1)]
    return min(scales_of(scenario, density * np.array([s, 1 - s])).time for s in shares)


def rates_by_share(scenario: Scenario) -> tuple[Floats, Floats]:
    """k+ and k− at the scenario's density, from nearly nobody employed to nearly everybody."""
    law, l = last_stage(scenario).law, mean_density(scenario) * _SHARES
    return law.curve(law.hiring)(l), law.curve(law.firing)(l)


def field_sizes(u: Floats, least: float = NEGLIGIBLE) -> Floats:
    """In the shape of u: the root mean square of l wherever u holds l, and that of n elsewhere."""
    sizes = np.sqrt((u.reshape(2, -1) ** 2).mean(axis=1))
    return np.repeat(np.maximum(sizes, least * sizes.sum()), u.size // 2).reshape(u.shape)


def relative_size(change: Floats, u: Floats) -> float:
    """The root mean square of a change in u, with l and n each relative to its own size."""
    return float(np.sqrt(((change.ravel() / field_sizes(u).ravel()) ** 2).mean()))
