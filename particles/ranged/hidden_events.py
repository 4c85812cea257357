"""The events of tracked particles within a reaction substep, which draws only the final states.

At fixed rates, a particle's state is drawn anew at each tick of a Poisson process of rate k+ + k−
(uniformisation). Given the final state, the last tick is drawn first. Before it, the path is free.
The path uses the tracker's own random numbers, so the simulation is unchanged.
"""

import math

from economy.kernels.compiling import inlined
from particles.random_numbers import STRIDE, bits, uniform
from particles.tracking import UNTRACKED, Tracker, log_event


@inlined
def log_path(
    tracker: Tracker | None,
    particle: int,
    states: tuple[bool, bool],
    rates: tuple[float, float],
    t: float,
    duration: float,
) -> None:
    """`states` say whether it is employed at t and after `duration`. `rates` are k+ and k−."""
    if tracker is not None and tracker.tags[particle] != UNTRACKED:
        (is_employed, ends_employed), (hiring, firing) = states, rates
        total = hiring + firing
        if not 0 < total < math.inf or t > tracker.complete_until[0]:
            return
        ticked = -math.expm1(-total * duration)
        if is_employed == ends_employed:
            returned = ticked * (hiring if is_employed else firing) / total
            if _draw(tracker) * (1 - ticked + returned) >= returned:
                return
        last_tick = t + duration + math.log1p(-ticked * _draw(tracker)) / total
        while t < tracker.complete_until[0]:
            t -= math.log(_draw(tracker)) / (firing if is_employed else hiring)
            if not t < last_tick:
                break
            is_employed = not is_employed
            log_event(tracker, particle, t, is_employed, 0.0, 0.0)
        if is_employed != ends_employed:
            log_event(tracker, particle, last_tick, ends_employed, 0.0, 0.0)


@inlined
def _draw(tracker: Tracker) -> float:
    tracker.counter[0] += STRIDE
    return uniform(bits(tracker.counter[0]))
