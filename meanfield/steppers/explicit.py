"""Explicit steps: the four-stage, third-order SSP Runge-Kutta method (Kraaijevanger, 1991).

An embedded second-order method estimates the error. Each stage is a convex combination of Euler
steps of length dt/2, so no density falls below 0 while dt/2 times the fastest loss rate of a cell
is at most 1. With the safety factor, dt is at most 1.8 over that rate. A step that still goes below
0 or misses the tolerance is rejected, and nothing is clipped. The state is updated by compensated
summation, so the total stays within round-off in long runs.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from economy.arrays import Floats, Integers
from economy.kernels.compiling import helper, inlined, kernel, run_shared, variable
from economy.kernels.step_control import Control, next_step
from economy.running.threads import Part, ThreadPool
from meanfield.fluxes.right_hand_side import (
    System,
    as_sensed,
    average_band,
    bands_of,
    box_averages,
    fill_band,
)
from meanfield.steppers.error_control import allowed_error, typical_densities

CONTROL = Control(order=3)
_STEPS_PER_SCALE = 16  # between two updates of the typical densities, which take a pass
# The passes over the grid. Within one, no band writes what another reads.
_AVERAGE, _FIRST_RATE, _FIRST_STAGE, _SECOND, _THIRD, _FOURTH, _ACCEPT = range(7)


class Work(NamedTuple):
    """The state, and the work arrays of a step."""

    state: Floats
    carry: Floats  # what rounding dropped from the state, so that mass does not drift in long runs
    spare: Floats  # the sum of the slopes so far, and two stages
    averages: Floats  # of l by box, for each of the two stages
    bands: Integers


def make_work(state: Floats, carry: Floats, spare: Floats, system: System) -> Work:
    return Work(state, carry, spare, box_averages(system, (2,)), bands_of(system, state.shape))


@register_jitable
def longest_step(fastest: float) -> float:
    """The longest step that keeps densities non-negative, at this fastest loss rate of a cell."""
    return CONTROL.safety * 2 / fastest


def advance(
    work: Work,
    system: System,
    t: float,
    t_stop: float,
    dt: float,
    tolerance: float,
    most_steps: int,
    pool: ThreadPool | None = None,
) -> tuple[float, float, int, bool]:
    """Step the state in place towards `t_stop`, first trying `dt`.

    Returns the time reached, the next step, the steps tried, and whether the rates were finite.
    """
    return run_shared(_advance, pool, work, system, t, t_stop, dt, tolerance, most_steps)


@kernel
def _advance(
    pool: Any,
    work: Work,
    system: System,
    t: float,
    t_stop: float,
    dt: float,
    tolerance: float,
    most_steps: int,
) -> tuple[float, float, int, bool]:
    """This runs compiled on one thread, and as Python when a `pool` shares the bands."""
    typical, steps, h, change, error = _typical(work.state, tolerance), 0, 0.0, 0.0, 0.0
    sensed = own = work.state[0]
    stage, bands = variable(_AVERAGE), len(work.bands) - 1
    while stage > _FIRST_RATE or (t < t_stop and steps < most_steps):
        if pool is None:
            measure = _pass((0, bands), stage, work, system, sensed, h, typical)
        else:
            measure = max(pool.share(_pass, bands, stage, work, system, sensed, h, typical))
        following = stage + 1
        if stage == _FIRST_RATE:
            steps += 1
            if not measure < np.inf:
                return t, dt, steps, False
            dt = min(dt, longest_step(measure)) if measure else dt
            h = min(dt, t_stop - t)
            if steps % _STEPS_PER_SCALE == 0:
                typical = _typical(work.state, tolerance)
        elif stage == _FIRST_STAGE and measure < np.inf:
            change = measure
        elif stage == _FOURTH or not measure < np.inf:
            error = measure / allowed_error(change, tolerance)
            if not error <= 1:
                dt, following = next_step(h, error, CONTROL), _AVERAGE
        elif stage == _ACCEPT:
            t, following = t_stop if h == t_stop - t else t + h, _FIRST_RATE
            if h == dt:  # a step cut short by t_stop says nothing about the next
                dt = next_step(h, error, CONTROL)
        stage = following
        if _SECOND <= stage <= _FOURTH:
            source = (stage - _SECOND) % 2
            sensed = as_sensed(
                work.spare[1 + source, 0], work.averages[source], system, system.slope
            )
        elif stage == _FIRST_RATE:
            sensed = as_sensed(own, work.averages[1], system, system.slope)
    return t, dt, steps, True


@helper(allocates=False)
def _typical(state: Floats, tolerance: float) -> tuple[float, float]:
    l = n = 0.0
    for i in range(state.shape[1]):
        for j in range(state.shape[2]):
            l += state[0, i, j]
            n += state[1, i, j]
    cells = state.shape[1] * state.shape[2]
    return typical_densities(l / cells, n / cells, tolerance)


@helper(inline="always")
def _pass(
    part: Part,
    stage: int,
    work: Work,
    system: System,
    sensed: Floats,
    h: float,
    typical: tuple[float, float],
) -> float:
    """Carry out one pass over the bands in `part`.

    Depending on the stage, it returns the fastest loss rate, the largest relative change or the
    largest relative error. The value is infinite if the stage is unusable.
    """
    state, carry, spare, averages, bands = work
    columns, box_rows, worst = state.shape[2], state.shape[1] // bands[-1], 0.0
    for band in range(part[0], part[1]):
        first, last = bands[band], bands[band + 1]
        has_rate = stage == _FIRST_RATE or _SECOND <= stage <= _FOURTH
        rates = np.empty((2, (last - first) * box_rows * has_rate, columns))
        if has_rate:
            source = state if stage == _FIRST_RATE else spare[1 + (stage - _SECOND) % 2]
            fastest = fill_band(source, sensed, system, system.slope, first, last, rates)
            if not fastest < np.inf:
                return np.inf
            worst = max(worst, fastest * (stage == _FIRST_RATE))
        made = (stage - _FIRST_STAGE) % 2  # the stage that this pass writes
        for field in range(2 * (stage != _AVERAGE)):
            own = slice(first * box_rows, last * box_rows)
            u, lost = state[field][own].ravel(), carry[field][own].ravel()
            total = spare[0, field][own].ravel()
            new = spare[2 if stage == _ACCEPT else 1 + made, field][own].ravel()
            k, is_seeded = rates[field].ravel(), system.is_seeded and field == 0
            measure = _combine(stage, u, lost, total, k, new, h, typical[field], is_seeded)
            worst = max(worst, measure)
        if _FIRST_STAGE <= stage <= _THIRD:
            average_band(spare[1 + made, 0], first, last, averages[made])
        elif stage in (_AVERAGE, _ACCEPT):
            average_band(state[0], first, last, averages[1])
    return worst


@inlined
def _scale(value: float, step: float, typical: float, is_seeded: bool) -> float:
    """The scale of a cell's error. A tiny l that grows is measured against itself."""
    return (
        value + (min(step, typical) if is_seeded & (step > 0) & (value > 0) else typical) + 1e-300
    )


@helper
def _combine(
    stage: int,
    u: Floats,
    lost: Floats,
    total: Floats,
    k: Floats,
    new: Floats,
    h: float,
    typical: float,
    is_seeded: bool,
) -> float:
    """Accumulate the slope `k`, and write the next stage to `new`, or at last the increment."""
    unusable, largest = 0, np.int64(0)
    if stage == _FIRST_RATE:
        for i in range(u.size):
            total[i] = k[i]
    elif stage == _FOURTH:
        for i in range(u.size):
            new[i] = step = h / 6 * (total[i] + 3 * k[i]) + lost[i]
            unusable += not ((u[i] + step >= 0) & (u[i] + step < np.inf))
            # The embedded method weighs the four slopes equally. Non-negative floats sort as their
            # bit patterns do, and an integer maximum vectorises.
            gap = abs(h / 12 * (3 * k[i] - total[i])) / _scale(u[i], step, typical, is_seeded)
            largest = max(largest, np.float64(gap).view(np.int64))
    elif stage == _ACCEPT:
        for i in range(u.size):
            updated = u[i] + new[i]
            lost[i] = new[i] - (updated - u[i])
            u[i] = updated
    elif stage == _FIRST_STAGE:
        for i in range(u.size):
            new[i] = value = u[i] + h / 2 * total[i]
            unusable += not value >= 0
            change = abs(h * total[i]) / _scale(u[i], h * total[i], typical, is_seeded)
            largest = max(largest, np.float64(change).view(np.int64))
    else:
        weight = h / 6 if stage == _THIRD else h / 2
        for i in range(u.size):
            total[i] = slopes = total[i] + k[i]
            new[i] = value = u[i] + weight * slopes
            unusable += not value >= 0
    return np.inf if unusable else np.int64(largest).view(np.float64)
