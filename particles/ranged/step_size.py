"""The step, from a sample of the particles. docs/methods/sensing-range.md has the rules."""

import math

import numpy as np
from numpy.typing import NDArray

from economy.arrays import Floats
from economy.kernels.compiling import kernel
from economy.model.law import FIRING, HIRING
from particles.ranged.mesh import interpolate, sensed_field
from particles.ranged.sensing import F_X, F_Y, SENSED, SLOPE, Setting, feel, wrapped

_LEAST_SAMPLE, _ONE_IN = 128, 16
_PROBE = 0.25  # of the range
_NUDGE = 0.02  # of what is sensed, or of a small l
# The most of K exp(−K²/2) and of K² exp(−K²/2): how steeply a wave can be sensed.
_STEEPEST, _MOST_CURVED = math.exp(-0.5), 2 / math.e
# The step times each rate: of a spell, of the feedback on l, of a wave of migration, of crossing
# the range, of the drift's change along a path, and of diffusing over the range.
_FRACTIONS = (0.4, 0.4, 0.3, 0.15, 0.3, 0.05)
_GREAT_SHOCK, _MOST_SHORTENING = 10.0, 4.0  # in ln k; a run that needs more says so


@kernel
def survey(
    setting: Setting, field: Floats, places: Floats, employed: NDArray[np.bool_]
) -> tuple[float, float, float]:
    """The step to take, the one that is needed, and the events per particle and time.

    All are NaN if a rate is none.
    """
    mesh, width = setting.mesh, setting.width
    stride = max(1, min(_ONE_IN, employed.size // _LEAST_SAMPLE))
    sample, kinds = places[::stride].copy(), employed[::stride]
    here, others = feel(setting, field, sample, 0.0), np.empty((3, kinds.size))
    interpolate(mesh, sensed_field(mesh, places, employed, False), sample, others)
    nudge = _NUDGE * max(setting.small_l, here[SENSED].mean())
    nudged = feel(setting, field, sample, nudge)
    for i in range(kinds.size):
        f_x, f_y = here[F_X, i], here[F_Y, i] + 1e-100
        reach = _PROBE * width / mesh.spacing / math.hypot(f_x, f_y)
        sample[i, 0] = wrapped(sample[i, 0] + reach * f_x, mesh.rows)
        sample[i, 1] = wrapped(sample[i, 1] + reach * f_y, mesh.columns)
    ahead = feel(setting, field, sample, 0.0)

    # By kind: their number, their rate of leaving it, and the square of their feedback.
    sums, wave, speed, bend, shocks = np.zeros((2, 3)), 0.0, 0.0, 0.0, 0.0
    for i in range(kinds.size):
        rate, pull = here[FIRING if kinds[i] else HIRING, i], abs(here[SLOPE, i])
        change = abs(nudged[FIRING if kinds[i] else HIRING, i] - rate) / nudge
        urging = abs(setting.quitting) * pull * _STEEPEST / width
        shocks += (
            min((urging + (change / rate if rate else 0.0)) * setting.grain, _GREAT_SHOCK) ** 2
        )
        change += rate * urging * kinds[i]
        alike = here[SENSED, i] if kinds[i] else others[0, i]
        sums[int(kinds[i]), 0] += 1
        sums[int(kinds[i]), 1] += rate
        sums[int(kinds[i]), 2] += (alike * change) ** 2
        wave += (rate * alike * pull * _MOST_CURVED / width**2) ** 2
        speed += (here[F_X, i] ** 2 + here[F_Y, i] ** 2) ** 2
        bend += (ahead[F_X, i] - here[F_X, i]) ** 2 + (ahead[F_Y, i] - here[F_Y, i]) ** 2
    mobile, settled = max(sums[0, 0], 1), max(sums[1, 0], 1)
    rates = (
        sums[0, 1] / mobile + sums[1, 1] / settled,
        math.sqrt(sums[0, 2] / mobile) + math.sqrt(sums[1, 2] / settled),
        (wave / kinds.size) ** 0.25,
        (speed / kinds.size) ** 0.25 / width,
        math.sqrt(bend / kinds.size) / (_PROBE * width),
        setting.diffusion / width**2,
    )
    step = np.inf
    for rule in range(len(rates)):
        if not rates[rule] < np.inf:
            return np.nan, np.nan, np.nan
        step = min(step, _FRACTIONS[rule] / rates[rule])
    # Where one particle's event changes its neighbours' rates manyfold, the second order is lost.
    shock = math.sqrt(shocks / kinds.size)
    shortening = min(1 + shock + shock**2, _MOST_SHORTENING)
    return (
        step / shortening,
        step / max(shortening, math.exp(shock)),
        (sums[0, 1] + sums[1, 1]) / kinds.size,
    )
