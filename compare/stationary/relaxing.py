"""Integrate the mean field until it is steady or periodic, or a work budget is spent.

Work is counted rather than timed, so the outcome does not depend on the machine's speed.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.optimize import minimize_scalar

from compare.stationary.newton import (
    discretise,
    is_steady,
    moved_by,
    negligible_rate,
    newton_solve,
    sensed_part,
    zero_employment_state,
)
from compare.stationary.scales import box_time, field_sizes
from economy import NumericalError, Scenario
from economy.arrays import Floats
from economy.kernels.step_control import Control, next_step
from economy.running.diagnosis import STEEP
from economy.running.progress import Progress
from meanfield.jacobian.linearised import Linearised
from meanfield.steppers.switching import Switching

Motion = Literal["at rest", "periodic", "swinging", "drifting"]

_TOLERANCE = 1e-5
_NEARLY_STEADY = 1e-3  # Newton's method is tried once no site changes by more than this in a span
_NEWTON_REACH = 0.05  # relative; it keeps Newton's method at the state that the run approaches
# As fractions of a span. They are uneven, so that no period aliases with them.
_SAMPLE_TIMES = np.sort(np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31]) % 1)
_OSCILLATING = 2.0  # a path that is this many times longer than its excursion oscillates
_LONG_STEP_CHANGE, _LONG_STEP_CONTROL = 0.1, Control(order=1, safety=0.7, least=0.2, most=3.0)
# The most frames to search for a period, and the most values in them.
_TRACE, _MOST_TRACED = 1500, 10**7
_RETURN_DISTANCE = 2e-3  # how close a cycle must return, relative to its amplitude
_LEAST_RETURNS = 3


class Relaxation(NamedTuple):
    """How a relaxation ended. The field names are keys of stored records."""

    motion: Motion
    cells: Floats  # l and n at the end, as one vector
    time: float
    period: float | None = None


def relax(
    scenario: Scenario, start: Floats, is_exact: bool = True, progress: Progress | None = None
) -> Relaxation:
    """Integrate from `start`, which is l and n by cell, over time spans that double.

    Unless `is_exact`, neither Newton's method nor long implicit steps are used, and a state counts
    as steady once it hardly changes. Raises `NumericalError` if a rate overflows.
    """
    run, first_span = _Run(scenario, start, progress), 5 * box_time(scenario)
    run.advance(first_span)
    span, excursion, is_oscillating = first_span, math.inf, False
    while run.has_work:
        t_stop, work, frames = run.t + span, run.work, [run.sites()]
        for t in [*(run.t + span * _SAMPLE_TIMES), t_stop]:
            run.advance(t)
            frames.append(run.sites())
        if run.t < t_stop:
            break
        scaled = np.array(frames) / (frames[-1] + field_sizes(frames[-1]))
        excursion, earlier = float(abs(scaled - scaled[-1]).max()), excursion
        is_oscillating = abs(np.diff(scaled, axis=0)).sum(axis=0).max() > _OSCILLATING * excursion
        if excursion < _NEARLY_STEADY:
            # A small change that is growing is an instability on its way.
            is_fading = excursion < max(earlier, _TOLERANCE / 10) < math.inf
            if is_fading and (not is_exact or run.newton_solve()):
                return run.result("at rest")
        elif is_oscillating and abs(excursion / earlier - 1) < 0.3 and (period := run.period(span)):
            return run.result("periodic", period)
        worthwhile = span * run.long_step_work / (run.work - work)
        span *= 2
        if (
            is_exact
            and (excursion < _NEARLY_STEADY or not is_oscillating)
            and worthwhile < span / 10
        ):
            if run.take_long_steps(span / 4, 2 * worthwhile):
                return run.result("at rest")
            span, excursion = (
                (span, excursion) if run.t < t_stop + span else (4 * first_span, math.inf)
            )
    if is_oscillating and (period := run.period(span)):
        return run.result("periodic", period)
    return run.result("swinging" if is_oscillating and excursion >= _NEARLY_STEADY else "drifting")


class _Run:
    def __init__(self, scenario: Scenario, start: Floats, progress: Progress | None) -> None:
        self._scenario, self._equation, self._progress = scenario, discretise(scenario), progress
        self._u, self._cells = np.array(start, dtype=float).ravel(), start.size // 2
        self._restart()
        self.t = self.work = 0.0
        # In units of about a nanosecond.
        self.long_step_work = 5e6 + 7e3 * self._cells
        self._most_work = 2e9 + 1e6 * self._cells

    @property
    def has_work(self) -> bool:
        return self.work < self._most_work

    def result(self, motion: Motion, period: float | None = None) -> Relaxation:
        extinct = zero_employment_state(self._scenario, self._equation, self._u)
        return Relaxation(motion, self._u if extinct is None else extinct, self.t, period)

    def sites(self) -> Floats:
        return sensed_part(self._scenario, self._u).ravel()

    def advance(self, t_stop: float) -> None:
        while self.t < t_stop and self.has_work:
            self._step(t_stop, 1 + int(2e8 / (4000 + 24 * self._cells)))

    def newton_solve(self) -> bool:
        u, is_converged = newton_solve(self._scenario, self._equation, self._u, _NEWTON_REACH)
        self.work += 3 * self.long_step_work
        if is_converged:
            self._u = u
        return is_converged

    def period(self, span: float) -> float | None:
        """Look for a period in frames one step apart, then further apart while that is cheap."""
        for steps in (1, 8, 64):
            work = self.work
            trace, t_stop = {self.t: self.sites()}, self.t + span
            for _ in range(min(_TRACE, max(100, _MOST_TRACED // self.sites().size))):
                self._step(t_stop, steps)
                trace[self.t] = self.sites()
                if self.t == t_stop:
                    break
            frames = np.array(list(trace.values()))
            period = period_of(np.array(list(trace)), frames / field_sizes(frames.max(axis=0)))
            if period or self.t == t_stop or 16 * (self.work - work) > self._most_work:
                break
        return period

    def take_long_steps(self, h: float, shortest: float) -> bool:
        """Take implicit Euler steps that grow while little changes. Returns whether u is steady.

        Centres may need a time of 1e9 to even out, and the path there need not be accurate.
        """
        longest, next_try = 1 / negligible_rate(self._scenario, self._u), h
        while self.has_work and h > shortest:
            change = self._long_step(h)
            if change <= _LONG_STEP_CHANGE:
                if is_steady(self._scenario, self._equation.rate(self._u), self._u):
                    return True
                if change < _NEARLY_STEADY and h > next_try:
                    if self.newton_solve():
                        return True
                    next_try = 100 * h
            h = min(next_step(h, change / _LONG_STEP_CHANGE, _LONG_STEP_CONTROL), longest)
        self._restart()  # something fast is happening, such as the collapse of a centre
        return False

    def _long_step(self, h: float) -> float:
        """Return the largest relative change of a step h, and take it if that is small."""
        equation, u = self._equation, self._u
        self.work += self.long_step_work
        try:
            solve = Linearised(equation, u).at_fixed_total(1 / h)
        except RuntimeError:  # singular
            return math.inf
        new, sizes = u, []
        scale = self.sites() + field_sizes(self.sites())
        for _ in range(4):
            step = solve((new - u) / h - equation.rate(new))
            new = moved_by(new, step)
            sizes.append(abs(sensed_part(self._scenario, step).ravel() / scale).max())
        if not sizes[-1] <= max(0.1 * sizes[0], _TOLERANCE):
            return math.inf
        if sizes[0] <= _LONG_STEP_CHANGE:
            self._u, self.t = new, self.t + h
        return float(sizes[0])

    def _restart(self) -> None:
        tolerance = min(self._scenario.meanfield.tolerance, _TOLERANCE)
        self._advance, self._dt = Switching(self._equation, tolerance, threads=1), math.inf

    def _step(self, t_stop: float, most_steps: int) -> None:
        values = self._u.reshape(self._equation.shape)
        span = t_stop - self.t
        # From 0, since short steps would be lost in the round-off of a late time.
        gained, self._dt, _, is_finite = self._advance(values, 0.0, span, self._dt, most_steps)
        self.t = t_stop if gained == span else self.t + gained
        self.work += 5e4 + self._advance.work
        if not is_finite:
            raise NumericalError(f"A rate is negative or not finite at t = {self.t:.3g}. {STEEP}.")
        if self._progress:
            self._progress(min(self.work / self._most_work, 1.0))


def period_of(times: Floats, frames: Floats) -> float | None:
    """The period of `frames`, which are by time and value. A decaying or growing cycle has none."""
    distances = np.linalg.norm(frames - frames[-1], axis=1)
    if times.size < 10 * _LEAST_RETURNS or not (near := _RETURN_DISTANCE * distances.max()):
        return None
    path, strides = CubicSpline(times, frames), np.linalg.norm(np.diff(frames, axis=0), axis=1)

    def nearest(low: float, high: float) -> tuple[float, float]:
        minimum = minimize_scalar(
            lambda t: np.linalg.norm(path(low + t) - frames[-1]),
            bounds=(0, high - low),
            options={"xatol": 1e-7 * (high - low)},
        )
        return float(times[-1] - low - minimum.x), float(minimum.fun)

    inner = distances[1:-1]
    is_dip = (inner <= distances[:-2]) & (inner < distances[2:])
    dips = 1 + np.flatnonzero(is_dip & (inner < near + np.maximum(strides[:-1], strides[1:])))
    for dip in dips[::-1]:
        period, miss = nearest(times[dip - 1], times[dip + 1])
        if (returns := int((times[-1] - times[0]) / period - 0.1)) < _LEAST_RETURNS:
            break
        # Between coarse frames, the error of the spline could make a return look like a miss.
        around = slice(max(dip - 2, 0), dip + 3)
        other = PchipInterpolator(times[around], frames[around])(times[-1] - period)
        error = np.linalg.norm(path(times[-1] - period) - other)
        if miss < near + error and distances[dip:].max() > 100 * near:
            # Check across all returns, over which a slow decay adds up.
            first = times[-1] - returns * period
            span, miss = nearest(first - period / 20, first + period / 20)
            return span / returns if miss < 5 * near else None
    return None
