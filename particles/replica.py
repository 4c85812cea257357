"""One replica of the particles, from the initial condition to the last frame."""

from collections.abc import Iterator

import numpy as np

from economy import Law, NumericalError, Scenario
from economy.arrays import Floats, Integers
from economy.inputs.starts import particles_per_density, replica_stream
from economy.model.stages import end_of, number_at, stages_of
from economy.running.diagnosis import advice_on_changes, failure
from economy.running.stall_monitor import StallMonitor
from economy.storage.checkpoints import State, attributes, restore_attributes, take
from economy.storage.positions import sample
from particles.history import History
from particles.selection import method_for


class Replica:
    """`law` is the caller's own, in place of the scenario's economy."""

    stall_monitor: StallMonitor
    steps: int
    coarseness: float

    def __init__(
        self, scenario: Scenario, law: Law | None, fineness: float, counts: Integers, number: int
    ) -> None:
        self._scenario, self._number, self._fineness = scenario, number, fineness
        self._stages = stages_of(scenario, law)
        self._begin_stage(0, counts)
        self.history = History(scenario, self._run, number) if scenario.particles.tracked else None
        self._work = int(self._run.work_per_particle * (int(counts.sum()) + 4 * counts[0].size))
        self.t = 0.0
        self.forget_effort()

    def advance_to(self, t_stop: float, threads: int) -> Iterator[float]:
        """Run to `t_stop`, yielding the time every fraction of a second."""
        dt = self._scenario.particles.dt
        while self.t < t_stop:
            self._enter_stage()
            t_next = min(t_stop, end_of(self._stages, self._stage))
            before, load = self.t, self._load()
            most_steps = max(1, int(self.stall_monitor.steps_per_call / load))
            self.t, steps, finite, coarseness = self._run.advance(
                before, t_next, 0.0 if dt == "auto" else dt, most_steps, threads
            )
            if not finite:
                raise self._failure("a rate or the drift has become too large to follow, or NaN")
            self.steps, self.coarseness = self.steps + steps, self.coarseness + coarseness
            effort, left = int(steps * min(load, self._load())), self._scenario.run.t_end - self.t
            if complaint := self.stall_monitor.complaint(effort, self.t - before, left):
                raise self._failure(complaint)
            yield self.t

    def densities(self) -> tuple[Floats, Floats]:
        """l and n by box."""
        boxes, weight = self._scenario.space.boxes, particles_per_density(self._scenario)
        return self._run.employed.reshape(boxes) / weight, self._run.mobile.reshape(boxes) / weight

    def dots(self, most: int) -> Floats:
        """The positions of up to `most` particles, in the layout of `economy.storage.positions`."""
        space = self._scenario.space
        positions = self._run.positions()[-1 - len(space.boxes) :]
        positions[:-1] *= space.box_size
        return sample(positions, most)

    def state(self) -> State:
        return (
            {"t": self.t, "moves": self.steps, "coarseness": self.coarseness}
            | attributes(self.stall_monitor, StallMonitor.STATE)
            | self._run.state()
            | (self.history.state() if self.history else {})
        )

    def restore(self, state: State) -> None:
        self.t, self.steps = take(state, "t", 0.0), take(state, "moves", 0)
        self.coarseness = take(state, "coarseness", 0.0) if "coarseness" in state else 0.0
        restore_attributes(self.stall_monitor, StallMonitor.STATE, state)
        self._run.restore(state)
        if self.history:
            self.history.restore(state)

    def forget_effort(self) -> None:
        """Reset the step counts. After a change of law, they no longer predict the cost."""
        self.steps, self.coarseness = 0, 0.0
        self.stall_monitor = StallMonitor(self._work, self._scenario.run.max_steps)

    def _begin_stage(self, number: int, counts: Integers) -> None:
        self._stage, self._law = number, self._stages[number].law
        self._run = method_for(self._scenario)(self._scenario, self._law, counts, self._fineness)
        self._run.place(replica_stream(self._scenario, self._number))

    def _enter_stage(self) -> None:
        """If the law has changed, hand the particles and the random stream to a new method."""
        if (number := number_at(self._stages, self.t)) == self._stage:
            return
        state, ranks = self._run.state(), self.history.ranks() if self.history else None
        counts = np.array([self._run.employed, self._run.mobile], np.int64)
        del self._run  # to free its memory first
        self._begin_stage(number, counts.reshape(2, *self._scenario.space.boxes))
        self._run.restore(state)
        if self.history and ranks is not None:
            self.history.attach(self._run, ranks)

    def _load(self) -> float:
        """How many steps one step counts as: a long fixed step holds many events per particle."""
        dt = self._scenario.particles.dt
        if dt == "auto" or self._run.is_event_driven:
            return 1.0
        return min(max(1.0, min(dt, self._scenario.run.save_every) * self._run.turnover()), 1e9)

    def _failure(self, reason: str) -> NumericalError:
        remedy = ""
        if self._run.is_event_driven:
            remedy = 'With many particles, particles.method = "fast" takes far fewer steps.'
        elif self._scenario.particles.dt != "auto":
            remedy = 'particles.dt = "auto" adapts the step to the rates.'
        l, box_size = self.densities()[0], self._scenario.space.box_size
        name = f"Replica {self._number} of the particles"
        return failure(
            name,
            self.t,
            reason,
            self._law,
            l,
            box_size,
            remedy + advice_on_changes(self._scenario, self.t),
        )
