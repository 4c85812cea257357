"""The second-order step under nonlocal sensing: half a reaction substep, a move, another half.

Within each half, every particle's rates are frozen. The second half uses twice the new rates less
the old ones, after the weak trapezoidal method of Anderson and Koyama (2011). The move is a
stochastic Heun step. Only the unemployed move, so the sensed l is constant during it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from economy import Law, Scenario
from economy.arrays import Floats, Integers, plane
from economy.kernels import exp_log
from economy.kernels.compiling import helper, kernel
from economy.kernels.disk_cache import is_cached
from economy.kernels.memory import on_stack
from economy.limits import MOST_CELLS, require_memory, require_within
from economy.model.law import FIRING, HIRING
from economy.storage.checkpoints import State, require, take
from particles.method import Method
from particles.motion import equal_step
from particles.random_numbers import STRIDE, bits, normal_pair, uniform
from particles.ranged.hidden_events import log_path
from particles.ranged.law_table import MOST_BYTES
from particles.ranged.mesh import (
    Mesh,
    add_particle,
    deposited,
    nodes_per_box,
    sensed_field,
    smoothed,
)
from particles.ranged.sensing import F_X, F_Y, MeshRules, conditions_at, make_mesh_rules, wrapped
from particles.ranged.step_size import choose_step
from particles.rate_table import as_index
from particles.stopping import MOST_STEPS_PER_SAMPLE, Sampled, SamplingPlan, record_sample
from particles.tracking import Tracker, shift_origin

_RELATIVE_COST, _BYTES_PER_NODE = 15, 48
_BLOCK = 1024  # particles at a time


class ParticleArrays(NamedTuple):
    places: Floats  # by particle and axis, on the mesh
    employed: NDArray[np.bool_]
    counter: NDArray[np.uint64]  # of random numbers
    tracker: Tracker | None = None


class RangedRun(Method):
    """Agents sense l through a Gaussian kernel, on a mesh. A replica uses one thread."""

    def __init__(
        self, scenario: Scenario, law: Law, counts: Integers, fineness: float = 1.0
    ) -> None:
        self._rules = make_mesh_rules(scenario, law, fineness)
        self._shape = plane(scenario.space.boxes)
        self.employed, self.mobile = counts.reshape(2, -1).astype(np.int32)
        nodes = self._rules.mesh.rows * self._rules.mesh.columns
        by_mesh = (nodes + 2000) / (counts.sum() + 4 * self.employed.size)
        self.work_per_particle = 0.2 * _RELATIVE_COST + by_mesh

    @staticmethod
    def is_compiled() -> bool:
        return is_cached(_advance)

    @staticmethod
    def relative_cost(particles: int) -> float:
        return _RELATIVE_COST

    def seconds_per_step(self, particles: int, boxes: int) -> float:
        return 25e-9 * self.work_per_particle * (particles + 4 * boxes)

    @staticmethod
    def extra_bytes(scenario: Scenario, copies: int, working: float) -> float:
        boxes, remedy = scenario.space.boxes, "Raise economy.sensing_range."
        nodes = math.prod(boxes) * nodes_per_box(scenario) ** len(boxes)
        needed = copies * (_BYTES_PER_NODE * nodes + MOST_BYTES)
        require_within(nodes, MOST_CELLS, "nodes of the sensing mesh", working + needed, remedy)
        require_memory(needed, f"A sensing range of {scenario.economy.sensing_range:g}", remedy)
        return needed

    def suitable_step(self) -> float:
        return self._choose_step()[0]

    def turnover(self) -> float:
        return self._choose_step()[2]

    def place(self, random: np.random.Generator) -> None:
        present = np.stack([self.employed, self.mobile], axis=1).ravel()
        box, kind = np.divmod(np.repeat(np.arange(present.size), present), 2)
        places = random.random((box.size, 2)) * (1 - 1e-7)  # so that none is rounded out of its box
        places += np.stack(np.divmod(box, self._shape[1]), axis=1)
        mesh = self._rules.mesh
        places *= np.array([mesh.rows, mesh.columns]) // self._shape
        self._arrays = ParticleArrays(places, kind == 0, random.integers(0, 2**64, 1, np.uint64))

    def advance(
        self, t: float, t_stop: float, fixed_dt: float, most_steps: int, threads: int
    ) -> tuple[float, int, bool, float]:
        outcome = _advance(self._arrays, self._rules, t, t_stop, fixed_dt, most_steps)
        self._count()
        return outcome

    def run_sampled(self, plan: SamplingPlan, fixed_dt: float, most_steps: int) -> Sampled:
        samples, steps, coarseness = 0, 0, 0.0
        while samples < plan.scores.size and steps < most_steps:
            t, taken, finite, coarse = self.advance(
                0.0, plan.span, fixed_dt, MOST_STEPS_PER_SAMPLE, 1
            )
            samples, steps, coarseness = samples + 1, steps + taken, coarseness + coarse
            if not finite or t < plan.span:
                return samples, steps, False, coarseness
            if record_sample(plan, samples - 1, self.employed, self.mobile):
                break
        return samples, steps, True, coarseness

    def configuration(self) -> list[Any]:
        return [*self._arrays[:2], self.employed, self.mobile]

    def positions(self) -> Floats:
        return np.vstack([self._arrays.places.T / self._rules.mesh.per_box, self._arrays.employed])

    def origins(self, positions: Floats) -> Floats:
        return positions  # they move with the particles

    def state(self) -> State:
        places, employed, counter, _ = self._arrays
        return {"places": places, "is_employed": employed.view(np.uint8), "counter": counter}

    def restore(self, state: State) -> None:
        own, mesh = self.state(), self._rules.mesh
        saved = {name: take(state, name, values) for name, values in own.items()}
        require(((saved["places"] >= 0) & (saved["places"] < (mesh.rows, mesh.columns))).all())
        require(saved["is_employed"].max() <= 1)
        for name, values in saved.items():
            own[name][:] = values
        self._count()

    def _count(self) -> None:
        _count(
            *self._arrays[:2], self._rules.mesh.per_box, self._shape[1], self.employed, self.mobile
        )

    def _choose_step(self) -> tuple[float, float, float]:
        if not hasattr(self, "_arrays"):  # any places will do
            self.place(np.random.default_rng(0))
        places, employed = self._arrays[:2]
        field = sensed_field(self._rules.mesh, places, employed)
        return choose_step(self._rules, field, places, employed)


@kernel
def _advance(
    arrays: ParticleArrays,
    rules: MeshRules,
    t: float,
    t_stop: float,
    fixed_dt: float,
    most_steps: int,
) -> tuple[float, int, bool, float]:
    places, employed = arrays.places, arrays.employed
    earlier = np.empty((2, employed.size))  # the rates of the first half
    mesh, steps, coarseness = rules.mesh, 0, 0.0
    deposit = deposited(mesh, places, employed)
    while t < t_stop and steps < most_steps:
        field = smoothed(mesh, deposit)
        suitable, needed, _ = choose_step(rules, field, places, employed)
        dt = equal_step(t_stop - t, (fixed_dt or suitable) / rules.fineness)
        finite = dt > 0 and needed > 0
        for low in range(0, employed.size, _BLOCK):
            rates = conditions_at(rules, field, places[low : low + _BLOCK], 0.0)[
                HIRING : FIRING + 1
            ]
            for rate in range(2):
                before = earlier[rate, low:]
                for i in range(rates.shape[1]):
                    before[i] = rates[rate, i]
            finite = finite and _react(mesh, deposit, rates, t, dt / 2, arrays, low)

        field = smoothed(mesh, deposit)
        for low in range(0, employed.size, _BLOCK):
            block, kinds = places[low : low + _BLOCK], employed[low : low + _BLOCK]
            conditions = conditions_at(rules, field, block, 0.0)
            rates = np.empty((2, kinds.size))
            for rate in range(2):
                now, before = conditions[HIRING + rate], earlier[rate, low:]
                for i in range(kinds.size):
                    rates[rate, i] = 2 * now[i] - before[i]
            finite = finite and _move(
                rules, field, block, kinds, conditions, dt, rates, arrays, low
            )
            finite = finite and _react(mesh, deposit, rates, t + dt / 2, dt / 2, arrays, low)
        if not finite:
            return t, steps, False, coarseness
        steps, coarseness = steps + 1, coarseness + dt * dt / needed
        t = t_stop if dt == t_stop - t else t + dt
    return t, steps, True, coarseness


@helper(allocates=False)
def _react(
    mesh: Mesh,
    deposit: Integers,
    rates: Floats,
    t: float,
    duration: float,
    arrays: ParticleArrays,
    low: int,
) -> bool:
    """Draw each particle's state after `duration` at fixed rates, by the exact two-state solution.

    `rates` are hiring and firing for the particles from number `low` on, and a negative one counts
    as 0. The `deposit` of the employed is kept up to date. Returns whether all rates were finite.
    """
    places, employed, counter = arrays.places[low:], arrays.employed[low:], arrays.counter
    first, not_finite, count = counter[0], 0, rates.shape[1]
    switches, switched = on_stack(np.int64, _BLOCK), 0
    for i in range(count):
        not_finite += not abs(rates[0, i] + rates[1, i]) < np.inf
        hired, fired = max(rates[0, i], 0.0), max(rates[1, i], 0.0)
        relaxed = 1 - exp_log.exp(-min((hired + fired) * duration, 100.0))
        draw = uniform(bits(first + np.uint64(i + 1) * STRIDE)) * (hired + fired)
        switches[i] = does_switch = draw < relaxed * (fired if employed[i] else hired)
        states = employed[i], employed[i] ^ does_switch
        log_path(arrays.tracker, low + i, states, (hired, fired), t, duration)
    counter[0] = first + np.uint64(count) * STRIDE
    for i in range(count):  # list those that switch, without a branch
        does_switch, switches[switched] = switches[i], i
        switched += does_switch
    for number in range(switched):
        i = as_index(switches[number])
        employed[i] = not employed[i]
        add_particle(mesh, deposit, places[i, 0], places[i, 1], 2.0 * employed[i] - 1)
    return not_finite == 0


@kernel
def _move(
    rules: MeshRules,
    field: Floats,
    places: Floats,
    employed: NDArray[np.bool_],
    conditions: Floats,
    dt: float,
    rates: Floats,
    arrays: ParticleArrays,
    low: int,
) -> bool:
    """Move the unemployed, and add the resulting change to their `rates`. False if not finite."""
    hiring, firing, counter, tracker = rates[0], rates[1], arrays.counter[0], arrays.tracker
    mesh, movers, count = rules.mesh, np.empty(employed.size, np.int64), 0
    for i in range(employed.size):
        movers[as_index(count)] = i
        count += not employed[i]
    reach, noise = dt / mesh.spacing, math.sqrt(2 * rules.diffusion * dt) / mesh.spacing
    guesses, total = np.empty((count, 2)), 0.0
    for mover in range(count):
        i = as_index(movers[mover])
        counter += STRIDE
        z_x, z_y = normal_pair(bits(counter))
        x, y = reach * conditions[F_X, i] + noise * z_x, reach * conditions[F_Y, i] + noise * z_y
        guesses[mover, 0] = wrapped(places[i, 0] + x, mesh.rows)
        guesses[mover, 1] = wrapped(places[i, 1] + y, mesh.columns)
        shift_origin(tracker, low + i, x / mesh.per_box, y / mesh.per_box)
    arrays.counter[0] = counter
    there = conditions_at(rules, field, guesses, 0.0)
    for mover in range(count):
        i = as_index(movers[mover])
        x, y = (
            reach / 2 * (there[F_X, mover] - conditions[F_X, i]),
            reach / 2 * (there[F_Y, mover] - conditions[F_Y, i]),
        )
        places[i, 0] = wrapped(guesses[mover, 0] + x, mesh.rows)
        places[i, 1] = wrapped(guesses[mover, 1] + y, mesh.columns)
        shift_origin(tracker, low + i, x / mesh.per_box, y / mesh.per_box)
        hiring[i] += there[HIRING, mover] - conditions[HIRING, i]
        firing[i] += there[FIRING, mover] - conditions[FIRING, i]
        total += x + y
    return math.isfinite(total)


@helper(allocates=False)
def _count(
    places: Floats,
    kinds: NDArray[np.bool_],
    per_box: int,
    columns: int,
    employed: NDArray[np.int32],
    mobile: NDArray[np.int32],
) -> None:
    for box in range(employed.size):
        employed[box] = mobile[box] = 0
    for i in range(kinds.size):
        box = int(places[i, 0]) // per_box * columns + int(places[i, 1]) // per_box
        employed[box] += kinds[i]
        mobile[box] += not kinds[i]
