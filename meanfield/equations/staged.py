"""Eqs. 7-8 for a scenario with changes: one equation for each stage, with steps that end there."""

import math
from typing import Any

from economy import Law, Scenario
from economy.arrays import Floats
from economy.model.stages import Stage, end_of, number_at, stages_of
from economy.storage.checkpoints import State, require, take
from meanfield.equations.base import GridEquation
from meanfield.equations.full import MigrationPDE
from meanfield.steppers.advance import Advance


def equation_of(stage: Stage) -> MigrationPDE:
    return MigrationPDE(stage.scenario, stage.law)


class StagedPDE(GridEquation):
    """Its `law` is that of the first stage."""

    def __init__(self, scenario: Scenario, law: Law | None) -> None:
        self.stages = stages_of(scenario, law)
        super().__init__(scenario, self.stages[0].law)
        self._equations: dict[int, MigrationPDE] = {}

    def _at(self, t: float) -> MigrationPDE:
        if (number := number_at(self.stages, t)) not in self._equations:
            self._equations[number] = equation_of(self.stages[number])
            self._equations[number]._threads = self._threads
        return self._equations[number]

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        return self._at(t).evolution_rate(state, t)

    def make_advance(self, state: Any, tolerance: float) -> Advance:
        return _AcrossStages(self, state, tolerance)


class _AcrossStages(Advance):
    """Each stage has a new stepper, since nothing that one has learnt holds after a change."""

    def __init__(self, equation: StagedPDE, state: Any, tolerance: float) -> None:
        self._equation, self._state, self._tolerance = equation, state, tolerance
        self._begin(0)

    def __call__(
        self, values: Floats, t: float, t_stop: float, dt: float, most_steps: int
    ) -> tuple[float, float, int, bool]:
        stages = self._equation.stages
        if (number := number_at(stages, t)) != self._number:
            self._begin(number)
            dt = math.inf
        outcome = self._stepper(values, t, min(t_stop, end_of(stages, number)), dt, most_steps)
        self.work = self._stepper.work
        return outcome

    def state(self) -> State:
        return self._stepper.state() | {"stage": self._number}

    def restore(self, state: State) -> None:
        require(0 <= (number := take(state, "stage", 0)) < len(self._equation.stages))
        self._begin(number)
        self._stepper.restore(state)

    def _begin(self, number: int) -> None:
        equation = self._equation._at(self._equation.stages[number].start)
        self._number, self._stepper = number, equation.make_advance(self._state, self._tolerance)
