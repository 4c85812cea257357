"""Implicit steps: Alexander's three-stage, third-order, L-stable Runge-Kutta method (1977).

Each stage is solved without a Jacobian, by Anderson's acceleration of the smoothed residual.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from economy.arrays import Floats
from economy.kernels.compiling import kernel, summing
from meanfield.fluxes.right_hand_side import System, fill_rates, site_averages
from meanfield.steppers.preconditioner import Smoother

GAMMA = 0.4358665215084590
BELOW_DIAGONAL = (
    (),
    ((1 - GAMMA) / 2,),
    (-(6 * GAMMA**2 - 16 * GAMMA + 1) / 4, (6 * GAMMA**2 - 20 * GAMMA + 5) / 4),
)
SECOND_ORDER = (GAMMA / (1 - GAMMA), (1 - 2 * GAMMA) / (1 - GAMMA), 0.0)

_SOLVED = 0.1  # of the tolerance
_ROUND_OFF, _AT_REST = 1e-14, 1e-14
_MEMORY = 8  # iterations that Anderson's method draws on
_PATIENT_ITERATIONS, _MOST_ITERATIONS = 10, 30


class Trial(NamedTuple):
    state: Floats
    error: float  # over the tolerance; infinite if the step is unusable
    change: float  # the largest, relative
    iterations: int
    is_strained: bool = False  # a stage was within the tolerance, but hardly converging


class ImplicitStepper:
    def __init__(self, system: System, shape: tuple[int, ...], tolerance: float) -> None:
        self._system, self._shape, self._tolerance = system, shape, tolerance
        self._smoother = Smoother(system, shape)
        size = math.prod(shape)
        self._rate = np.empty(size)
        self._corrections, self._guesses = np.empty((2, _MEMORY, size))
        self._iterations = 0
        self.fastest = math.inf  # rate of loss from any cell, at the start of the last attempt

    def attempt(self, state: Floats, h: float, last_slope: Floats) -> Trial:
        """`last_slope` is the first guess, and is overwritten with that for the next step."""
        u, self._iterations, self._is_strained = state.ravel(), 0, False
        self._weights = 1 / (u + (u.mean() + 1e-300))
        self.fastest = fastest = self._evaluate(u)
        if math.isnan(fastest):
            return Trial(u, math.inf, 0.0, 1)
        # At rest, as far as round-off lets the rates say.
        if _largest(self._rate, self._weights) <= min(
            _AT_REST * fastest, _SOLVED * self._tolerance / h
        ):
            return Trial(u, 0.0, 0.0, 1)
        if not self._smoother.adapt(state):
            return Trial(u, math.inf, 0.0, 1)

        g, stage, slope = GAMMA * h, u, last_slope
        slopes: list[Floats] = []
        for row in BELOW_DIAGONAL:
            known = sum((h * a * k for a, k in zip(row, slopes, strict=True)), u)
            if (solved := self._solve(known, known + g * slope, g)) is None:
                last_slope[:] = 0
                return Trial(u, math.inf, 0.0, self._iterations)
            stage, slope = solved, (solved - known) / g
            slopes.append(slope)
        rougher = u + h * SECOND_ORDER[0] * slopes[0] + h * SECOND_ORDER[1] * slopes[1]
        # Smoothed, since the lower order overstates the error of waves that have died out.
        error = _largest(self._smoother(stage - rougher, g), self._weights) / self._tolerance
        if not stage.min() >= 0:
            error = math.inf
        last_slope[:] = slope if error <= 1 else 0
        stage *= u.sum() / stage.sum()  # the transforms keep the total only to round-off times h
        return Trial(
            stage,
            error,
            _largest(stage - u, self._weights),
            self._iterations + 1,
            self._is_strained,
        )

    def _evaluate(self, u: Floats) -> float:
        """Fill in the rate. Returns the fastest rate of loss, or NaN."""
        fields = u.reshape(self._shape)
        sensed = site_averages(fields[0], self._system)
        self._iterations += 1
        return fill_rates(fields, sensed, self._system, self._rate.reshape(self._shape))

    def _solve(self, known: Floats, guess: Floats, g: float) -> Floats | None:
        """The y with y = known + g · rate(y)."""
        products, first = np.zeros((_MEMORY, _MEMORY)), math.inf
        for iteration in range(_MOST_ITERATIONS):
            if math.isnan(self._evaluate(guess)):
                return None
            correction = self._smoother(_residual(known, guess, g, self._rate), g)
            size = _largest(correction, self._weights)
            first = first if iteration else size
            if not size <= 100 * first:
                return None
            place, count = iteration % _MEMORY, min(iteration + 1, _MEMORY)
            products[place, :count] = products[:count, place] = _remember(
                guess, correction, place, self._guesses[:count], self._corrections[:count]
            )
            guess = _blend(_least_squares(products[:count, :count]), self._guesses)
            if size <= _SOLVED * self._tolerance:
                # A change far below the tolerance is still followed, since it may be growing.
                is_followed = size <= max(first / 4, _ROUND_OFF)
                if is_followed or iteration >= _PATIENT_ITERATIONS:
                    self._is_strained |= not is_followed
                    return guess
        return None


def _least_squares(products: Floats) -> Floats:
    """The weights, summing to 1, for which the corrections cancel best."""
    lengths = np.sqrt(products.diagonal()) + 1e-150
    cosines = products / np.outer(lengths, lengths) + 1e-10 * np.eye(lengths.size)
    weights = np.linalg.solve(cosines, lengths.min() / lengths) * (lengths.min() / lengths)
    return weights / weights.sum()


@kernel
def _residual(known: Floats, guess: Floats, g: float, rate: Floats) -> Floats:
    for i in range(rate.size):
        rate[i] = known[i] - guess[i] + g * rate[i]
    return rate


@kernel
def _largest(values: Floats, weights: Floats) -> float:
    """NaN if any value is. The bits of floats that are not negative are in their order."""
    largest: Any = 0
    for i in range(values.size):
        largest = max(largest, np.float64(abs(values[i] * weights[i])).view(np.int64))
    return np.int64(largest).view(np.float64)


@summing
def _remember(
    guess: Floats, correction: Floats, place: int, guesses: Floats, corrections: Floats
) -> Floats:
    """Keep a correction and where it leads. Returns its products with all that are kept."""
    for i in range(guess.size):
        guesses[place, i], corrections[place, i] = guess[i] + correction[i], correction[i]
    products = np.empty(len(corrections))
    for row in range(len(corrections)):
        total = 0.0
        for i in range(guess.size):
            total += corrections[row, i] * correction[i]
        products[row] = total
    return products


@kernel
def _blend(weights: Floats, guesses: Floats) -> Floats:
    """As differences from the first, so that round-off does not grow with the weights."""
    blend = guesses[0].copy()
    for row in range(1, weights.size):
        for i in range(blend.size):
            blend[i] += weights[row] * (guesses[row, i] - guesses[0, i])
    return blend
