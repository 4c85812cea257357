"""The default method: Strang splitting, at a cost that is linear in the number of particles.

A step is half a reaction substep, an Euler-Maruyama move, and another half. The halves of
consecutive steps are merged. In a reaction substep, hirings and firings happen event by event, and
a box's rates are updated after each of its events.
"""

from typing import Any

import numpy as np

from economy import Law, Scenario
from economy.arrays import Floats, Integers
from economy.kernels.compiling import inlined, kernel, run_shared
from economy.kernels.disk_cache import is_cached
from economy.running.threads import Part, ThreadPool
from economy.storage.checkpoints import State
from particles.fast.hiring_and_firing import react_by_box, react_coupled
from particles.fast.memory_layout import (
    Boxes,
    ParticleArrays,
    arrays_state,
    by_count,
    capacity_for,
    deliver,
    make_arrays,
    make_boxes,
    occupied,
    positions_of,
    restore_arrays,
)
from particles.fast.moving import LONGEST_JUMP, is_waiting, move, share_lists
from particles.fast.sensing import fill_ghost_boxes, sense
from particles.fast.step_size import choose_step, turnover
from particles.method import Method
from particles.motion import equal_step, move_limit, noise_length
from particles.rate_table import Rules, make_rules, make_table, tabulate
from particles.stopping import MOST_STEPS_PER_SAMPLE, Sampled, SamplingPlan, record_sample


class FastRun(Method):
    """Threads share the tiles of a large replica, with bit-identical results."""

    work_per_particle = 0.2

    def __init__(
        self, scenario: Scenario, law: Law, counts: Integers, fineness: float = 1.0
    ) -> None:
        self._rules = make_rules(scenario, law, counts, fineness)
        self._table = make_table(self._rules, int(capacity_for(counts.sum(axis=0).max())))
        self._boxes = make_boxes(counts, self._rules, self._table)
        self.employed, self.mobile = self._boxes.employed, self._boxes.mobile
        _sense((0, len(self._boxes.reports)), self._boxes, self._rules)

    @staticmethod
    def is_compiled() -> bool:
        return is_cached(_advance)

    def seconds_per_step(self, particles: int, boxes: int) -> float:
        return 1e-9 * (350 + 5 * particles + 15 * boxes)

    def suitable_step(self) -> float:
        return choose_step(self._boxes, self._rules).step

    def turnover(self) -> float:
        return turnover(self._boxes)

    def place(self, random: np.random.Generator) -> None:
        self._arrays = make_arrays(self._boxes, random)

    def advance(
        self, t: float, t_stop: float, fixed_dt: float, most_steps: int, threads: int
    ) -> tuple[float, int, bool, float]:
        given = self._arrays, self._boxes, self._rules, self._table, t, t_stop, fixed_dt, most_steps
        # The tiles would all write to the one log of a tracker.
        threads = 1 if self._arrays.tracker else min(threads, len(self._boxes.reports))
        outcome = run_shared(_advance, ThreadPool(threads), *given)
        t, steps, finite, coarseness, self._table = outcome
        return t, steps, finite, coarseness

    def run_sampled(self, plan: SamplingPlan, fixed_dt: float, most_steps: int) -> Sampled:
        given = self._arrays, self._boxes, self._rules, self._table, plan, fixed_dt, most_steps
        samples, steps, is_finite, coarseness, self._table = _run_sampled(*given)
        return samples, steps, is_finite, coarseness

    def configuration(self) -> list[Any]:
        return [*self._arrays[:3], *self._boxes]

    def positions(self) -> Floats:
        return positions_of(self._arrays, self._boxes, self._rules.columns)

    def storage(self) -> tuple[int, Integers]:
        arrays = self._arrays
        return arrays.slots.size + 2 * arrays.transfers.size, occupied(arrays, self._boxes)

    def state(self) -> State:
        return arrays_state(self._arrays, self._boxes)

    def restore(self, state: State) -> None:
        restore_arrays(self._arrays, self._boxes, state)
        self._table = make_table(self._rules, int(self._arrays.capacity.max()))
        boxes, columns = self._boxes, by_count(self.employed, self._rules, self._table)
        boxes.potential[:], boxes.hiring[:], boxes.firing[:], boxes.rise[:], boxes.fall[:] = columns
        _sense((0, len(self._boxes.reports)), self._boxes, self._rules)


@kernel
def _advance(
    pool: Any,
    arrays: ParticleArrays,
    boxes: Boxes,
    rules: Rules,
    table: Floats,
    t: float,
    t_stop: float,
    fixed_dt: float,
    most_steps: int,
) -> tuple[float, int, bool, float, Floats]:
    """This runs compiled on one thread, and as Python when a `pool` shares the tiles."""
    steps, dt, finite, coarseness, tiles = 0, 0.0, True, 0.0, len(boxes.reports)
    longest, needed, fastest, longest_uncoupled = choose_step(boxes, rules)
    while finite:
        last_dt, dt = dt, 0.0
        going_on = t < t_stop and steps < most_steps
        if going_on:
            dt = equal_step(t_stop - t, (fixed_dt or longest) / rules.fineness)
            if not dt > 0:
                return t, steps, False, coarseness, table
            coarseness += dt * dt / max(needed, 1e-300)
        substep, t_end = (last_dt + dt) / 2, t + dt / 2
        if substep > longest_uncoupled:
            finite = react_coupled(arrays, boxes, rules, table, substep, t_end)
        elif pool is None:
            finite = _react((0, tiles), arrays, boxes, rules, table, substep, t_end)
        else:
            finite = all(pool.share(_react, tiles, arrays, boxes, rules, table, substep, t_end))
        fill_ghost_boxes(boxes, rules)
        if pool is None:
            _sense((0, tiles), boxes, rules)
        else:
            pool.share(_sense, tiles, boxes, rules)
        longest, needed, fastest, longest_uncoupled = choose_step(boxes, rules)
        if not (going_on and finite):
            break

        pieces = _pieces(rules, boxes.employed.size, fastest, dt, fixed_dt > 0)
        finite = pieces > 0
        for piece in range(pieces):
            share_lists(arrays, boxes, piece == 0)
            if pool is None:
                _move((0, tiles), arrays, boxes, rules, dt / pieces)
            else:
                pool.share(_move, tiles, arrays, boxes, rules, dt / pieces)
            most = deliver(arrays, boxes) if is_waiting(arrays) else 0
            if most >= len(table) and rules.windows is None:
                table = tabulate(rules, 2 * most)
        steps += pieces
        t = t_stop if dt == t_stop - t else t + dt
    return t, steps, finite, coarseness, table


@kernel
def _run_sampled(
    arrays: ParticleArrays,
    boxes: Boxes,
    rules: Rules,
    table: Floats,
    plan: SamplingPlan,
    fixed_dt: float,
    most_steps: int,
) -> tuple[int, int, bool, float, Floats]:
    samples, steps, coarseness = 0, 0, 0.0
    while samples < plan.scores.size and steps < most_steps:
        t, taken, finite, coarse, table = _advance(
            None, arrays, boxes, rules, table, 0.0, plan.span, fixed_dt, MOST_STEPS_PER_SAMPLE
        )
        samples, steps, coarseness = samples + 1, steps + taken, coarseness + coarse
        if not finite or t < plan.span:
            return samples, steps, False, coarseness, table
        if record_sample(plan, samples - 1, boxes.employed, boxes.mobile):
            break
    return samples, steps, True, coarseness, table


@inlined
def _pieces(rules: Rules, size: int, fastest: float, dt: float, is_fixed: bool) -> int:
    """The moves to cut a step into, or 0 if the drift has run away.

    A rare event can raise a drift that the step was not chosen for.
    """
    limit = move_limit(fastest, rules.box_size, rules.diffusion, size)
    pieces = 1.0 if is_fixed else max(1.0, np.ceil(dt / limit / 2))
    noise = noise_length(rules.diffusion, rules.box_size, dt / pieces) * (size > 1)
    jump = fastest * dt / pieces / rules.box_size + 4 * noise
    return int(pieces) if pieces < 1e6 and jump < LONGEST_JUMP else 0


# The phases of a step. Within one, no tile writes what another reads.
@inlined
def _react(
    tiles: Part,
    arrays: ParticleArrays,
    boxes: Boxes,
    rules: Rules,
    table: Floats,
    substep: float,
    t_end: float,
) -> bool:
    """Backwards, so that each pass begins with what is still in the cache."""
    finite = True
    for tile in range(tiles[1] - 1, tiles[0] - 1, -1):
        finite = react_by_box(arrays, boxes, rules, table, tile, substep, t_end) and finite
    return finite


@inlined
def _sense(tiles: Part, boxes: Boxes, rules: Rules) -> None:
    for tile in range(tiles[0], tiles[1]):
        sense(boxes, rules, tile)


@inlined
def _move(tiles: Part, arrays: ParticleArrays, boxes: Boxes, rules: Rules, dt: float) -> None:
    for tile in range(tiles[0], tiles[1]):
        move(arrays, boxes, rules, tile, dt)
