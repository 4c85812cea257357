"""Translation modes: under nonlocal sensing, any translate of a steady pattern is steady too.

That is exact only in the continuum. A grid pins the pattern weakly, with a rate of either sign.
"""

from contextlib import suppress

import numpy as np

from compare.theory.wave_matrices import Rates
from economy.arrays import Floats
from meanfield.fluxes.discretised import Discretised
from meanfield.jacobian.linearised import Linearised, Solve

# The least slope that counts: relative to the mean, and to the slope in the steepest direction.
_LEAST_SLOPE = 1e-7
_LEAST_SLOPE_RATIO = 1e-3
_ROUNDS, _INVERSE_ITERATIONS = 4, 3


def translation_modes(equation: Discretised, u: Floats) -> Floats:
    """The change of u per cell of translation, with a row for each direction in which u varies."""
    if not equation.sensing.is_smooth:
        return np.empty((0, u.size))
    fields = u.reshape(equation.shape)
    waves = np.fft.fft2(equation.sensed(u))
    rows, columns = (np.fft.fftfreq(count) for count in waves.shape)
    slopes = np.stack([waves * rows[:, None], waves * columns]).reshape(2, -1)
    for axis in range(2):  # a pattern cannot move along an axis on which a parameter varies
        parameters = equation.system.law.fields
        slopes[axis] *= np.allclose(parameters, parameters.take([0], axis + 1), 1e-12, 1e-14)
    squares, directions = np.linalg.eigh((slopes @ slopes.conj().T).real)
    least = max(
        _LEAST_SLOPE_RATIO**2 * squares[-1],
        (_LEAST_SLOPE * abs(waves[0, 0]) / max(waves.shape)) ** 2,
    )
    along = [(np.roll(fields, -1, axis) - np.roll(fields, 1, axis)).ravel() / 2 for axis in (1, 2)]
    return directions.T[squares > least] @ along


def solver_with_phase_condition(linear: Linearised, modes: Floats, rate: float) -> Solve:
    """As `at_fixed_total`, but the solution is also orthogonal to the translation `modes`."""
    borders = np.vstack([np.ones(linear.size), _orthonormal(modes)])
    solve = linear.factor(rate, borders, np.pad(borders, ((0, 0), (0, len(borders)))))
    return lambda right: solve(np.pad(right, (0, len(borders))))[: linear.size]


def without_translations(linear: Linearised, modes: Floats, rates: Rates) -> tuple[Rates, float]:
    """The eigenvalues without those of the translation `modes`, and a bound on the pinning rate."""
    basis, floor = _orthonormal(modes), 1e-13 * linear.distance()
    own = np.full(len(basis), abs(rates).max() / 3, complex)
    # Inverse iteration. The pole begins far off, where no slower mode can dominate, and approaches
    # the translation modes' eigenvalues.
    for done in range(_ROUNDS):
        pole = 3 * abs(own).max() + floor
        with suppress(RuntimeError):  # singular
            solve = linear.at_fixed_total(pole)
            for _ in range(_INVERSE_ITERATIONS):  # removes fast modes left by finite differences
                images = np.array([solve(row) for row in basis])
                own, basis = pole + 1 / np.linalg.eigvals(basis @ images.T), _orthonormal(images)
        if done and 4 * abs(own).max() > pole:
            break
    bound = float(2 * abs(own).max() + floor)
    for rate in own:
        if abs(rates[nearest := abs(rates - rate).argmin()] - rate) < bound:
            rates = np.delete(rates, nearest)
    return rates, bound


def _orthonormal(rows: Floats) -> Floats:
    return np.linalg.qr(rows.T)[0].T
