"""An approximate inverse of 1 − g J, for the Jacobian J of eqs. 7-8.

It takes the coefficients as the same everywhere, and so is a 2 × 2 matrix for each wave. That holds
all that a finer grid makes stiffer, so the iterations that it leaves do not grow with the grid.
"""

import numpy as np
from scipy import fft

from economy.arrays import Floats
from economy.formulas.curves import evaluate
from economy.kernels.compiling import lean
from economy.model.law import FIRING, HIRING, POTENTIAL
from economy.running.threads import Crew
from meanfield.fluxes.right_hand_side import System, site_averages

_LEAN_FROM = 2**16  # cells, from which memory and time count for more than round-off
_SAMPLES = 500  # cells that the coefficients are averaged over


class Smoother:
    is_close = False

    def __init__(self, system: System, shape: tuple[int, ...], crew: Crew) -> None:
        self._system, self._shape, self._crew, h = system, shape, crew, system.cell_width
        self.precision = np.float32 if shape[1] * shape[2] >= _LEAN_FROM else np.float64
        along = 2 * np.pi * fft.fftfreq(shape[1], h)[:, None], 2 * np.pi * fft.rfftfreq(shape[2], h)
        self._squares = sum((2 * np.sin(K * h / 2) / h) ** 2 for K in along)
        # How much of a wave in l is sensed, and the K² with which its drift then gathers migrants.
        self._sensed, self._gathering = np.ones_like(self._squares, np.float32), self._squares
        self._has_range = bool(system.sensing.blur.axes.size)
        if self._has_range:
            spike = np.zeros(shape[1:])
            spike[0, 0] = 1
            self._sensed = np.maximum(fft.rfft2(site_averages(spike, system)).real, 0)
            self._gathering = self._sensed * self._squares
        elif not system.point:
            box = system.sensing.spacing
            sensed = (
                np.sinc(along[0] * box / (2 * np.pi)) * np.sinc(along[1] * box / (2 * np.pi))
            ) ** 2
            self._sensed = sensed
            self._gathering = sensed * np.maximum(sum(K * np.sin(K * box) / box for K in along), 0)
        self._sensed = self._sensed.astype(np.float32, copy=False)

    def adapt(self, state: Floats, g: float) -> bool:
        """Take the coefficients from this state. Returns False if the shortest waves grow in it."""
        l, n = state.reshape(2, -1)
        at = (
            site_averages(l.reshape(self._shape[1:]), self._system).ravel()
            if self._has_range
            else l
        )
        cells = np.append(np.arange(0, l.size, l.size // _SAMPLES | 1), [l.argmin(), l.argmax()])
        l, n, at, nudge = l[cells], n[cells], at[cells], 1e-6 * l.max()
        with np.errstate(all="ignore"):
            values, nudged = evaluate(self._system.sensing.program, [at, at + nudge]).swapaxes(0, 1)
            slopes = (nudged - values) / nudge
            feedback, pull = n * slopes[HIRING] - l * slopes[FIRING], n * slopes[POTENTIAL]
            margin = (
                self._system.sensing.diffusion * (values[FIRING] - feedback) - values[HIRING] * pull
            )
            means = np.mean([values[HIRING], values[FIRING], feedback, pull], axis=1)
        # What drives growth is left out, since it could make the matrix singular.
        self._rates = (*means[:2], *np.minimum(means[2:], 0))
        is_local = self._system.point and not self._has_range
        return bool(np.isfinite(means).all() and (not is_local or margin.min() >= 0))

    def __call__(self, residual: Floats, g: float) -> Floats:
        threads, (_, rows, columns) = self._crew.threads, self._shape
        waves = fft.rfft2(residual, workers=threads)
        symbols = self._squares, self._sensed, self._gathering
        self._crew.share(
            _invert, rows, waves, g, self._system.sensing.diffusion, self._rates, *symbols
        )
        waves = fft.ifft(waves, axis=1, overwrite_x=True, workers=threads)
        return fft.irfft(waves, columns, overwrite_x=True, workers=threads).ravel()


@lean
def _invert(
    part: tuple[int, int],
    waves: np.ndarray,
    g: float,
    D: float,
    rates: tuple[float, float, float, float],
    squares: Floats,
    sensed: Floats,
    gathering: Floats,
) -> None:
    """Solve the equation for l, and the sum of both, which holds no hiring or firing."""
    hiring, firing, feedback, pull = rates
    for i in range(np.uintp(part[0]), np.uintp(part[1])):
        for j in range(waves.shape[2]):
            a, b = 1 + g * (firing - feedback * sensed[i, j]), -g * hiring
            c, d = 1 - g * pull * gathering[i, j], 1 + g * D * squares[i, j]
            l, total, scale = waves[0, i, j], waves[1, i, j], 1 / (a * d - b * c)
            waves[0, i, j] = d * scale * l - b * scale * total
            waves[1, i, j] = a * scale * total - c * scale * l
