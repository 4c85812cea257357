"""The paper's algorithm (its section 5.1): Gillespie's direct method, with moves between events.

Each step draws the time to the next event, moves every migrant for that time by Euler-Maruyama, and
then hires or fires one particle. A wait beyond `longest_move` is cut short and drawn again.

The paper switches the chosen agent wherever its move ends. Migrants gather at the edges of boxes,
so that is often not the box whose rate selected the event. Here the chosen particle's move is
undone if it leaves its box.
"""

from typing import Any, NamedTuple

import numpy as np

from economy import Law, Scenario
from economy.arrays import Floats, Integers
from economy.kernels.compiling import helper, inlined, kernel
from economy.kernels.disk_cache import is_cached
from economy.model.law import FIRING, HIRING, POTENTIAL, next_site
from economy.storage.checkpoints import State, require, take
from particles.exact.sensing import (
    MOVE_FRACTION,
    BoxState,
    box_rates,
    longest_move,
    make_box_state,
    refresh,
    refresh_all,
)
from particles.method import Method
from particles.motion import displace, noise_length
from particles.rate_table import LARGEST_RATE, Rules, make_rules, make_table, row_of
from particles.stopping import MOST_STEPS_PER_SAMPLE, Sampled, SamplingPlan, record_sample
from particles.tracking import Tracker, log_event, origin_of, shift_origin, swap_tags


class ParticleArrays(NamedTuple):
    """The particles, with the unemployed first."""

    offset: Floats  # by particle and axis
    site: Integers  # row and column, by particle
    tracker: Tracker | None = None


class ExactRun(Method):
    """Every event moves all migrants, so the cost grows with the square of the particles."""

    work_per_particle, bytes_per_particle, is_event_driven = 1.0, 80, True

    def __init__(
        self, scenario: Scenario, law: Law, counts: Integers, fineness: float = 1.0
    ) -> None:
        self._rules = make_rules(scenario, law, counts, fineness)
        self._table = make_table(self._rules, int(counts.sum()))
        self._boxes = make_box_state(counts, self._rules, self._table)
        self.employed, self.mobile = self._boxes.employed, self._boxes.mobile

    @staticmethod
    def is_compiled() -> bool:
        return is_cached(_advance)

    @staticmethod
    def relative_cost(particles: int) -> float:
        return particles / 10

    def seconds_per_step(self, particles: int, boxes: int) -> float:
        return 1e-9 * (60 + 5 * particles + 8 * boxes)

    def suitable_step(self) -> float:
        refresh_all(self._boxes, self._rules)
        return longest_move(self._boxes, self._rules) / MOVE_FRACTION

    def place(self, random: np.random.Generator) -> None:
        numbers = np.arange(self.employed.size)
        boxes = np.concatenate([np.repeat(numbers, self.mobile), np.repeat(numbers, self.employed)])
        site = np.stack(np.divmod(boxes, self._boxes.potential.shape[1]), axis=1)
        self._arrays, self._random = ParticleArrays(random.random((boxes.size, 2)), site), random

    def advance(
        self, t: float, t_stop: float, fixed_dt: float, most_steps: int, threads: int
    ) -> tuple[float, int, bool, float]:
        state = self._arrays, self._boxes, self._rules, self._table, self._random
        return _advance(*state, t, t_stop, fixed_dt, most_steps)

    def run_sampled(self, plan: SamplingPlan, fixed_dt: float, most_steps: int) -> Sampled:
        state = self._arrays, self._boxes, self._rules, self._table, self._random
        return _run_sampled(*state, plan, fixed_dt, most_steps)

    def configuration(self) -> list[Any]:
        return [*self._arrays[:2], *self._boxes]

    def positions(self) -> Floats:
        offset, site, _ = self._arrays
        # An offset may have been rounded up to 1, which would be the next box.
        places = np.minimum(site + offset, (site + 1) * (1 - 1e-14))
        return np.vstack([places.T, np.arange(len(site)) >= self.mobile.sum()])

    def state(self) -> State:
        words = self._random.bit_generator.state["state"]["state"]
        offset, site, _ = self._arrays
        return {"offset": offset, "site": site, "migrants": self.mobile.sum(), "random": words}

    def restore(self, state: State) -> None:
        saved = {name: take(state, name, like) for name, like in self.state().items()}
        offset, site, migrants = saved["offset"], saved["site"], saved["migrants"]
        shape = self._boxes.potential.shape
        require(site.min() >= 0 and (site < shape).all() and 0 <= migrants <= len(site))
        require(offset.min() >= 0 and offset.max() <= 1)
        boxes = np.split(np.ravel_multi_index(tuple(site.T), shape), [migrants])[::-1]
        counts = np.stack([np.bincount(part, minlength=self.mobile.size) for part in boxes])
        self._arrays = ParticleArrays(np.ascontiguousarray(offset), np.ascontiguousarray(site))
        self._boxes = make_box_state(counts, self._rules, self._table)
        self.employed, self.mobile = self._boxes.employed, self._boxes.mobile
        generator = self._random.bit_generator
        generator.state = {**generator.state, "state": {"state": saved["random"]}}


@kernel
def _advance(
    arrays: ParticleArrays,
    boxes: BoxState,
    rules: Rules,
    table: Floats,
    random: np.random.Generator,
    t: float,
    t_stop: float,
    fixed_dt: float,
    most_steps: int,
) -> tuple[float, int, bool, float]:
    columns = boxes.potential.shape[1]
    employed, mobile = boxes.employed, boxes.mobile
    migrants = mobile.sum()
    cumulative = np.empty(2 * employed.size)  # hirings and firings, box by box
    refresh_all(boxes, rules)
    steps, coarseness = 0, 0.0
    while t < t_stop and steps < most_steps:
        steps += 1
        total = 0.0
        for box in range(employed.size):
            hirings, firings = box_rates(boxes, box)
            cumulative[2 * box] = total + hirings
            total = cumulative[2 * box + 1] = cumulative[2 * box] + firings
        longest = longest_move(boxes, rules)
        if not (total < LARGEST_RATE and longest > 0):
            return t, steps, False, coarseness

        # Waiting times have no memory, so a wait that is cut short is simply drawn again.
        limit = fixed_dt or longest
        if rules.fineness > 1:
            limit = min(limit, 1 / total) / rules.fineness
        limit = min(limit, t_stop - t)
        wait = random.standard_exponential() / total
        coarseness += min(wait, limit) ** 2 * MOVE_FRACTION / longest
        if not wait < limit:
            _move(arrays, boxes, rules, random, migrants, limit)
            t = t_stop if limit == t_stop - t else t + limit
            continue

        box, is_firing = divmod(int(np.searchsorted(cumulative, total * (1 - random.random()))), 2)
        rank = int(random.random() * (employed[box] if is_firing else mobile[box]))
        chosen = _find(
            arrays.site, migrants if is_firing else 0, box // columns, box % columns, rank
        )
        _move_with(arrays, boxes, rules, random, migrants, wait, chosen)
        t = min(t + wait, t_stop)
        x, y = arrays.offset[chosen, 0], arrays.offset[chosen, 1]
        log_event(arrays.tracker, chosen, t, not is_firing, x, y)
        _switch(arrays, boxes, rules, table, chosen, migrants - 1 + is_firing, is_firing)
        migrants += 1 if is_firing else -1
    return t, steps, True, coarseness


@kernel
def _run_sampled(
    arrays: ParticleArrays,
    boxes: BoxState,
    rules: Rules,
    table: Floats,
    random: np.random.Generator,
    plan: SamplingPlan,
    fixed_dt: float,
    most_steps: int,
) -> Sampled:
    samples, steps, coarseness = 0, 0, 0.0
    while samples < plan.scores.size and steps < most_steps:
        t, taken, finite, coarse = _advance(
            arrays, boxes, rules, table, random, 0.0, plan.span, fixed_dt, MOST_STEPS_PER_SAMPLE
        )
        samples, steps, coarseness = samples + 1, steps + taken, coarseness + coarse
        if not finite or t < plan.span:
            return samples, steps, False, coarseness
        if record_sample(plan, samples - 1, boxes.employed, boxes.mobile):
            break
    return samples, steps, True, coarseness


@inlined
def _find(site: Integers, particle: int, row: int, column: int, rank: int) -> int:
    """The index of the box's particle number `rank`, searching from index `particle` on."""
    while True:
        rank -= (site[particle, 0] == row) & (site[particle, 1] == column)
        if rank < 0:
            return particle
        particle += 1


@helper
def _move(
    arrays: ParticleArrays,
    boxes: BoxState,
    rules: Rules,
    random: np.random.Generator,
    migrants: int,
    dt: float,
) -> None:
    offset, site, tracker = arrays
    drift, mobile = boxes.drift, boxes.mobile
    rows, columns = boxes.potential.shape
    reach, noise = dt / rules.box_size, noise_length(rules.diffusion, rules.box_size, dt)
    for particle in range(migrants):
        row, column = site[particle, 0], site[particle, 1]
        box = row * columns + column
        if rows > 1:
            moved = offset[particle, 0] + drift[box, 0] * reach + noise * random.standard_normal()
            offset[particle, 0], row = displace(moved, row, rows)
            shift_origin(tracker, particle, np.floor(moved), 0.0)
        if columns > 1:
            moved = offset[particle, 1] + drift[box, 1] * reach + noise * random.standard_normal()
            offset[particle, 1], column = displace(moved, column, columns)
            shift_origin(tracker, particle, 0.0, np.floor(moved))
        if row * columns + column != box:
            site[particle, 0], site[particle, 1] = row, column
            mobile[box] -= 1
            mobile[row * columns + column] += 1


@helper
def _move_with(
    arrays: ParticleArrays,
    boxes: BoxState,
    rules: Rules,
    random: np.random.Generator,
    migrants: int,
    dt: float,
    chosen: int,
) -> None:
    """As `_move`, but the chosen particle's move is undone if it leaves its box."""
    offset, site, tracker = arrays
    x, y, row, column = offset[chosen, 0], offset[chosen, 1], site[chosen, 0], site[chosen, 1]
    before = origin_of(tracker, chosen)
    _move(arrays, boxes, rules, random, migrants, dt)
    if site[chosen, 0] != row or site[chosen, 1] != column:
        after = origin_of(tracker, chosen)
        shift_origin(tracker, chosen, before[0] - after[0], before[1] - after[1])
        boxes.mobile[site[chosen, 0] * rules.columns + site[chosen, 1]] -= 1
        boxes.mobile[row * rules.columns + column] += 1
        offset[chosen, 0], offset[chosen, 1], site[chosen, 0], site[chosen, 1] = x, y, row, column


@helper
def _switch(
    arrays: ParticleArrays,
    boxes: BoxState,
    rules: Rules,
    table: Floats,
    particle: int,
    border: int,
    is_firing: int,
) -> None:
    """Hire or fire a particle, by swapping it to the border between the mobile and the rest."""
    offset, site, tracker = arrays
    rows, columns = boxes.potential.shape
    row, column = site[particle, 0], site[particle, 1]
    for axis in range(2):
        offset[particle, axis], offset[border, axis] = offset[border, axis], offset[particle, axis]
        site[particle, axis], site[border, axis] = site[border, axis], site[particle, axis]
    swap_tags(tracker, particle, border)
    box, hired = row * columns + column, -1 if is_firing else 1
    boxes.mobile[box] -= hired
    boxes.employed[box] += hired
    entry = row_of(rules.windows, rules, table, box, boxes.employed[box])
    boxes.potential[row, column] = table[entry, POTENTIAL] + rules.landscape[box]
    boxes.hiring[box], boxes.firing[box] = table[entry, HIRING], table[entry, FIRING]
    refresh(boxes, rules, next_site(row, rows), column)
    refresh(boxes, rules, (row - 1) % rows, column)
    refresh(boxes, rules, row, next_site(column, columns))
    refresh(boxes, rules, row, (column - 1) % columns)
