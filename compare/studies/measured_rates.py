"""The growth rate of a small Fourier mode, measured in the mean field."""

from collections.abc import Sequence

import numpy as np

import economy
import meanfield
from compare.theory.dispersion import dispersion
from compare.theory.homogeneous_stability import fastest_growth, has_kink
from compare.theory.uniform_states import homogeneous_states, vary
from economy.errors import quietly, warn
from economy.inputs.loading import ScenarioLike, as_homogeneous
from economy.model.sensing import sensing_of

_FRAMES = 24


def measured_rate(scenario: ScenarioLike, mode: int | Sequence[int]) -> complex:
    """Measure the growth rate of one Fourier mode in the mean field, as a check on `dispersion`.

    The homogeneous steady state is perturbed by the mode, with a relative amplitude of 1e-5, and
    the mean field is solved on the scenario's grid, always at a tolerance of 1e-12. The rate is
    extracted by dynamic mode decomposition. If there are
    several homogeneous steady states, the one with the lowest l is used.

    A warning is issued if the model has the kink q |f|, which couples the modes.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    mode
        The number of wavelengths in the domain along each axis. One number means a mode along x.

    Returns
    -------
    complex
        The leading eigenvalue. Its real part is the growth rate, and its imaginary part is the
        angular frequency, which is given as at least 0.

    Raises
    ------
    InputError
        If the scenario or the mode is invalid.
    NumericalError
        If the solver cannot continue.

    Examples
    --------
    >>> import agglo
    >>> scenario = agglo.load("paper", {"space.boxes": 10, "economy.q": 0})
    >>> print(f"{agglo.measured_rate(scenario, 1).real:.3f}")
    -0.072
    """
    scenario = as_homogeneous(scenario, "The measurement of growth rates")
    scenario = vary(scenario, {})
    if has_kink(scenario):
        warn(
            "The quitting term q |f| couples the Fourier modes, so a single mode has no growth "
            "rate of its own. Set economy.q = 0, or use growth_rate from agglo.uniform_states.",
            "model.corner",
        )
    space, state = scenario.space, homogeneous_states(scenario)[0]
    modes = np.append(mode, 0)[: len(space.boxes)]
    wavevector = 2 * np.pi * modes / space.lengths
    # Theory sets only the length of the run: long enough to see the mode change, and over before
    # round-off has grown in a faster one.
    expected = abs(dispersion(scenario, float(state.l), [wavevector])[0])
    t_end = 3 / max(expected, fastest_growth(scenario, state).growth_rate / 2)
    keys = {"start.kind": "wave", "start.mode": modes, "start.amplitude": 1e-5}
    keys |= {"start.employed_share": float(state.l / state.density), "meanfield.tolerance": 1e-12}
    if sensing_of(scenario).is_smooth:  # sample the mode by cell, so that it can be short
        keys["meanfield.sensing"] = "point"
    keys |= {"run.t_end": t_end, "run.save_every": t_end / _FRAMES}
    with quietly():
        field = meanfield.solve(economy.load(scenario, keys), check_grid=False)

    # The mode, and under box sensing its aliases: nothing else is excited to first order.
    spectra = np.fft.fftn([field.l_cell, field.n_cell], axes=range(2, 2 + modes.size))
    strides = sensing_of(scenario).sites
    aliases = (slice(m % stride, None, stride) for m, stride in zip(modes, strides, strict=True))
    amplitudes = np.moveaxis(spectra[:, :, *aliases], 1, -1).reshape(-1, _FRAMES + 1)
    # Dynamic mode decomposition: the eigenvalues of the map from each frame to the next.
    left, singular_values, right = np.linalg.svd(amplitudes[:, :-1], full_matrices=False)
    kept = singular_values > 1e-6 * singular_values[0]
    step = left[:, kept].conj().T @ amplitudes[:, 1:] @ right[kept].conj().T / singular_values[kept]
    leading = np.sort_complex(np.log(np.linalg.eigvals(step)) * _FRAMES / t_end)[-1]
    return complex(leading.real, abs(leading.imag))
