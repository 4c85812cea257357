"""The dispersion relation: the growth rate of each Fourier mode of a homogeneous steady state."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

import economy
from compare.theory.homogeneous_stability import acting_q, leading_rates
from compare.theory.wave_matrices import Rates
from economy import InputError, Scenario
from economy.arrays import Floats
from economy.formulas.bisection import switches
from economy.inputs.loading import ScenarioLike, as_homogeneous
from economy.inputs.starts import mean_density
from economy.model.balance import Local
from economy.model.no_employment import uniform_state_at
from economy.model.sensing import SHORTEST, sensing_of
from economy.scenario import SensingName

_SAMPLES, _DIRECTIONS = 500, 17


def dispersion(
    scenario: ScenarioLike, l: float, wavevectors: ArrayLike, sensing: SensingName | None = None
) -> Rates:
    """Compute the dispersion relation λ(K) of a homogeneous steady state.

    This is a linear stability analysis of the mean field. A small Fourier mode with wavevector K
    evolves as exp(λ t). For the paper's rates under point sensing, λ is an eigenvalue of::

        [ b − k−               k+         ]
        [ k− − b + n w′ K²     −k+ − D K² ]      with b = 2 k− l w′.

    This is for uphill drift. With `reading.drift` = "as-printed", the term n w′ K² changes
    sign.

    Under box sensing, each mode is coupled to its aliases K + 2π m / `space.box_size`, and the
    result is for the limit of fine cells. The quitting term is included if `reading.quitting` is
    "signed". The default term q |f| cannot be linearised and is left out. `uniform_states` gives
    the stability with that term.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    l
        The density of the employed in the steady state, as given by `uniform_states`.
    wavevectors
        Wavenumbers K of modes along x, or rows (K_x, K_y). They need not fit the domain.
    sensing
        "box" or "point", by default the scenario's. If the scenario has a sensing range, nonlocal
        sensing is used in both cases.

    Returns
    -------
    numpy.ndarray
        For each wavevector, the complex eigenvalue with the largest real part. The real part is the
        growth rate, and the imaginary part is the angular frequency, given as 0 or positive.

    Raises
    ------
    InputError
        If the scenario or `sensing` is invalid, `l` is negative, or a value is not finite.
    NumericalError
        If the wage or a rate overflows at `l`.

    See Also
    --------
    measured_rate : Measure the same rate in the mean-field solver.

    Examples
    --------
    >>> import agglo
    >>> scenario = agglo.load("centres", {"economy.q": 0})
    >>> (state,) = agglo.uniform_states(scenario)
    >>> rates = agglo.dispersion(scenario, state.l, [0.5, 1, 2], sensing="point")
    >>> print(rates.real.round(2))  # shorter modes grow faster
    [0.13 0.42 1.09]
    """
    scenario = as_homogeneous(scenario, "The theory")
    vectors = np.atleast_1d(np.asarray(wavevectors, dtype=float))
    if not (
        0 <= l < np.inf and np.isfinite(vectors).all() and vectors.shape[1:] in ((), (1,), (2,))
    ):
        raise InputError("Give l ≥ 0, and wavevectors as finite numbers or rows (K_x, K_y).")
    state = uniform_state_at(economy.law_of(scenario), l, mean_density(scenario))
    vectors = vectors.reshape(len(vectors), -1)
    return leading_rates(scenario, state, vectors, sensing_of(scenario, sensing or None))[0]


class UnstableBand(NamedTuple):
    """The growing wavenumbers, whether or not they fit the domain. All are 0 if none grows."""

    fastest_wavenumber: float
    fastest_rate: float
    last_unstable_wavenumber: float  # infinite at D = 0, where nothing damps short modes


def unstable_band(scenario: Scenario, state: Local) -> UnstableBand:
    """The band of growing modes under nonlocal sensing, without the term q |f|."""
    # Signed quitting uses f_x + f_y, so the rate depends on the direction of K.
    is_anisotropic = len(scenario.space.boxes) == 2 and acting_q(scenario, "signed")
    angles = np.linspace(-np.pi / 4, np.pi / 4, _DIRECTIONS) if is_anisotropic else np.zeros(1)
    width = (sensing := sensing_of(scenario)).length
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=1) / width

    def rate(scaled_K: ArrayLike) -> Floats:
        """The growth rate at each K s, where s is the sensing range. It is 0 within round-off."""
        vectors = np.multiply.outer(scaled_K, directions).reshape(-1, 2)
        rates, errors = leading_rates(scenario, state, vectors, sensing)
        return (
            np.where(abs(rates.real) > errors, rates.real, 0).reshape(-1, angles.size).max(axis=1)
        )

    scaled_K = np.append(0, np.geomspace(1e-5, SHORTEST, _SAMPLES))
    if not (growing := np.flatnonzero((rates := rate(scaled_K)) > 0)).size:
        return UnstableBand(0.0, 0.0, 0.0)
    around = scaled_K[np.clip(rates.argmax() + np.array([-1, 1]), 0, _SAMPLES)]
    fastest = minimize_scalar(lambda x: -rate(x)[0], bounds=around, options={"xatol": 1e-9}).x
    fastest = fastest if rates.argmax() else 0.0
    last = np.inf
    if scenario.economy.diffusion or not state.pull > 0:
        last = switches(lambda x: rate(x) > 0, scaled_K[growing[-1] :][:2]).max(
            initial=scaled_K[growing[-1]]
        )
    return UnstableBand(float(fastest / width), float(rate(fastest)[0]), float(last / width))
