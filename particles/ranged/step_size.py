"""The automatic step under nonlocal sensing, from averages over a sample of the particles."""

import math

import numpy as np
from numpy.typing import NDArray

from economy.arrays import Floats
from economy.kernels.compiling import kernel
from economy.model.law import FIRING, HIRING
from particles.ranged.mesh import interpolate, roughly_deposited, smoothed
from particles.ranged.sensing import F_X, F_Y, SENSED, SLOPE, MeshRules, conditions_at, wrapped

_LEAST_SAMPLE, _ONE_IN = 128, 32
_PROBE = 0.25  # the distance over which the drift's gradient is measured, in sensing ranges
_NUDGE = 0.02  # the relative change of the sensed l, for finite differences
# The maxima of K exp(−K²/2) and K² exp(−K²/2): the largest slope and curvature of a sensed mode.
_STEEPEST, _MOST_CURVED = math.exp(-0.5), 2 / math.e
# The step times each of these rates is at most:
_FRACTIONS = (
    0.4,  # k+ + k−, each averaged over the particles that it acts on
    0.4,  # the rate at which l feeds back on hiring, firing and quitting
    0.3,  # the frequency of the fastest oscillation of migration
    0.15,  # |f| / s
    0.3,  # the gradient of the drift along a path
    0.05,  # D / s²
)
# The shock S is the change that one particle makes to its neighbours' ln k. From about S = 1 the
# second order is lost, so the step is divided by 1 + S + S², up to fourfold. The step that is
# needed falls as exp(−S), so a run warns from about S = 2. Each particle's S is capped at 10.
_GREAT_SHOCK, _MOST_SHORTENING = 10.0, 4.0


@kernel
def choose_step(
    rules: MeshRules, field: Floats, places: Floats, employed: NDArray[np.bool_]
) -> tuple[float, float, float]:
    """The step to take, the one that is needed, and the events per particle and time.

    All are NaN if a rate is negative or not finite.
    """
    mesh, width = rules.mesh, rules.width
    stride = max(1, min(_ONE_IN, employed.size // _LEAST_SAMPLE))
    sample, kinds = places[::stride].copy(), employed[::stride]
    here, others = conditions_at(rules, field, sample, 0.0), np.empty((3, kinds.size))
    interpolate(mesh, smoothed(mesh, roughly_deposited(mesh, places, ~employed)), sample, others)
    nudge = _NUDGE * max(rules.small_l, here[SENSED].mean())
    nudged = conditions_at(rules, field, sample, nudge)
    for i in range(kinds.size):
        f_x, f_y = here[F_X, i], here[F_Y, i] + 1e-100
        reach = _PROBE * width / mesh.spacing / math.hypot(f_x, f_y)
        sample[i, 0] = wrapped(sample[i, 0] + reach * f_x, mesh.rows)
        sample[i, 1] = wrapped(sample[i, 1] + reach * f_y, mesh.columns)
    ahead = conditions_at(rules, field, sample, 0.0)

    # For the unemployed and the employed: the sums of 1, of their rates, and of squared feedbacks.
    sums, oscillation, speed, bend, shocks = np.zeros((2, 3)), 0.0, 0.0, 0.0, 0.0
    for i in range(kinds.size):
        rate, pull = here[FIRING if kinds[i] else HIRING, i], abs(here[SLOPE, i])
        change = abs(nudged[FIRING if kinds[i] else HIRING, i] - rate) / nudge
        quitting_slope = abs(rules.quitting) * pull * _STEEPEST / width
        shocks += (
            min((quitting_slope + (change / rate if rate else 0.0)) * rules.grain, _GREAT_SHOCK)
            ** 2
        )
        change += rate * quitting_slope * kinds[i]
        alike = here[SENSED, i] if kinds[i] else others[0, i]
        sums[int(kinds[i]), 0] += 1
        sums[int(kinds[i]), 1] += rate
        sums[int(kinds[i]), 2] += (alike * change) ** 2
        oscillation += (rate * alike * pull * _MOST_CURVED / width**2) ** 2
        speed += (here[F_X, i] ** 2 + here[F_Y, i] ** 2) ** 2
        bend += (ahead[F_X, i] - here[F_X, i]) ** 2 + (ahead[F_Y, i] - here[F_Y, i]) ** 2
    mobile, settled = max(sums[0, 0], 1), max(sums[1, 0], 1)
    rates = (
        sums[0, 1] / mobile + sums[1, 1] / settled,
        math.sqrt(sums[0, 2] / mobile) + math.sqrt(sums[1, 2] / settled),
        (oscillation / kinds.size) ** 0.25,
        (speed / kinds.size) ** 0.25 / width,
        math.sqrt(bend / kinds.size) / (_PROBE * width),
        rules.diffusion / width**2,
    )
    step = np.inf
    for rule in range(len(rates)):
        if not rates[rule] < np.inf:
            return np.nan, np.nan, np.nan
        step = min(step, _FRACTIONS[rule] / rates[rule])
    shock = math.sqrt(shocks / kinds.size)
    shortening = min(1 + shock + shock**2, _MOST_SHORTENING)
    return (
        step / shortening,
        step / max(shortening, math.exp(shock)),
        (sums[0, 1] + sums[1, 1]) / kinds.size,
    )
