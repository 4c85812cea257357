"""The dispersion relation: how fast each wave grows on a uniform state."""

import numpy as np
from numpy.typing import ArrayLike

import economy
from compare.theory.flat_stability import (
    Sensing,
    leading_rates,
    sensing_of,
)
from compare.theory.wave_matrices import Rates
from economy import InputError, Scenario
from economy.model.balance import Balance


def dispersion(
    scenario: Scenario, l: float, wavevectors: ArrayLike, sensing: Sensing | None = None
) -> Rates:
    """The leading complex growth rate of waves on the uniform state with this `l`.

    `wavevectors` are numbers K, for waves along x, or rows (K_x, K_y). `sensing` is by default
    the scenario's. `signed` quitting is part of the relation. q |f| is left out, since it couples
    the waves: `uniform_states` has the verdict with it.
    """
    vectors = np.atleast_1d(np.asarray(wavevectors, dtype=float))
    if not (
        0 <= l < np.inf and np.isfinite(vectors).all() and vectors.shape[1:] in ((), (1,), (2,))
    ):
        raise InputError("Give l ≥ 0, and wavevectors as finite numbers or rows (K_x, K_y).")
    state = Balance(economy.law_of(scenario)).at(l)
    vectors = vectors.reshape(len(vectors), -1)
    return leading_rates(scenario, state, vectors, sensing or sensing_of(scenario))[0]
