"""One run of the particles, from the start to the last frame."""

from collections.abc import Iterator

from economy import Law, NumericalError, Scenario
from economy.arrays import Floats, Integers
from economy.diagnosis import failure
from economy.limits import Pace
from economy.starts import particles_per_density, replica_stream
from particles.exact import ExactRun
from particles.fast import FastRun


def start_run(scenario: Scenario, law: Law, counts: Integers) -> ExactRun | FastRun:
    return (ExactRun if scenario.particles.method == "exact" else FastRun)(scenario, law, counts)


class Replica:
    def __init__(self, scenario: Scenario, law: Law, counts: Integers, number: int) -> None:
        self._scenario, self._law, self._number = scenario, law, number
        self._run = start_run(scenario, law, counts)
        self._run.place(replica_stream(scenario, number))
        work = self._run.work_per_particle * (int(counts.sum()) + 4 * counts[0].size)
        self.pace = Pace(int(work), scenario.run.max_steps)
        self.t = 0.0

    def advance_to(self, t_stop: float, threads: int) -> Iterator[float]:
        """Run to `t_stop`, yielding the time gained every fraction of a second."""
        dt = self._scenario.particles.dt
        while self.t < t_stop:
            before = self.t
            self.t, steps, finite = self._run.advance(
                before, t_stop, 0.0 if dt == "auto" else dt, self.pace.steps_per_call, threads
            )
            if not finite:
                raise self._failure("a rate or the drift has run away, or is not a number")
            left = self._scenario.run.t_end - self.t
            if complaint := self.pace.complaint(steps, self.t - before, left):
                raise self._failure(complaint)
            yield self.t - before

    def densities(self) -> tuple[Floats, Floats]:
        """l and n by box."""
        boxes, weight = self._scenario.space.boxes, particles_per_density(self._scenario)
        return self._run.employed.reshape(boxes) / weight, self._run.mobile.reshape(boxes) / weight

    def _failure(self, reason: str) -> NumericalError:
        remedy = ""
        if isinstance(self._run, ExactRun):
            remedy = 'With many particles, particles.method = "fast" takes far fewer steps.'
        elif self._scenario.particles.dt != "auto":
            remedy = 'particles.dt = "auto" suits the step to the rates.'
        l, box_size = self.densities()[0], self._scenario.space.box_size
        name = f"Replica {self._number} of the particles"
        return failure(name, self.t, reason, self._law, l, box_size, remedy)
