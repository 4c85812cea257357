"""The py-pde solver class around the compiled stepper."""

import math
from collections.abc import Callable, Iterator
from typing import Any, Protocol, cast

import numpy as np
from pde.solvers.base import SolverBase

from economy import InputError, Law, NumericalError, Scenario
from economy.arrays import Floats, plane
from economy.errors import warn
from economy.running.diagnosis import culprit, failure
from economy.running.pace import Pace
from economy.storage.checkpoints import State, attributes, restore_attributes, take
from meanfield.steppers.grid_dependence import GridWatch
from meanfield.steppers.switching import Switching

# Steps (l, n) in place from t towards t_stop, trying dt first, for at most so many steps. Returns
# the time reached, the next dt, the steps taken, and whether the rates were finite.
Advance = Callable[[Floats, float, float, float, int], tuple[float, float, int, bool]]


class Steppable(Protocol):
    """What the solver needs of an equation."""

    scenario: Scenario
    law: Law
    work_per_cell: int

    def make_advance(self, state: Any, tolerance: float) -> Advance: ...

    def sensed(self, state: Any) -> tuple[Floats, float]: ...


class PositiveSolver(SolverBase):
    """Adaptive stepping that conserves agents and keeps every density at or above 0.

    It lands exactly on the times asked for, and raises `NumericalError` when it cannot go on.
    `tolerance` takes the place of the scenario's. `on_advance` is told the time every fraction of
    a second, and `t_end` lets it judge early whether the whole run is within reach.
    """

    name = "agglo"

    def __init__(
        self,
        pde: Any,
        *,
        backend: Any = "auto",
        tolerance: float | None = None,
        t_end: float | None = None,
        on_advance: Callable[[float], None] | None = None,
    ) -> None:
        super().__init__(pde, backend=backend)
        self.tolerance = pde.scenario.meanfield.tolerance if tolerance is None else float(tolerance)
        if not 0 < self.tolerance < 1:
            raise InputError(f"tolerance must lie between 0 and 1, not {tolerance}.")
        self._t_end = t_end
        self._on_advance = on_advance

    def make_stepper(self, state: Any, dt: float | None = None) -> "Stepper":
        """`dt` is only the first step to try."""
        if not (np.isfinite(state.data).all() and state.data.min() >= 0):
            raise InputError("l and n must be finite and at least 0 at the start.")
        # With a dt here, py-pde would call trackers up to half a step before their time.
        self.info.update(dt=None, dt_adaptive=True, steps=0, grid_dependent=None)
        return Stepper(self, state, float(dt) if dt else math.inf)


class Stepper:
    """What a `PositiveSolver` carries from one step to the next."""

    def __init__(self, solver: PositiveSolver, state: Any, dt: float) -> None:
        self._solver, self._dt, self._has_warned = solver, dt, False
        self._pde = cast(Steppable, solver.pde)
        scenario = self._pde.scenario
        self._advance = self._pde.make_advance(state, solver.tolerance)
        self._pace = Pace(self._pde.work_per_cell * state.data[0].size, scenario.run.max_steps)
        self._watch = GridWatch(self._pde.law, scenario.meanfield)

    def __call__(self, state: Any, t_start: float, t_end: float) -> float:
        reached = float(t_start)
        for reached in self.advance(state, float(t_start), float(t_end)):
            if self._solver._on_advance:
                self._solver._on_advance(reached)
        return reached

    def advance(self, state: Any, t: float, t_stop: float) -> Iterator[float]:
        """Step the state in place, yielding the time every fraction of a second."""
        pace, watch = self._pace, self._watch
        values = np.array(state.data, dtype=float, order="C").reshape(2, *plane(state.grid.shape))
        watch(state, t)
        while t < t_stop:
            before = t
            most_steps = min(pace.steps_per_call, watch.steps_between_looks)
            t, self._dt, steps, finite = self._advance(values, t, t_stop, self._dt, most_steps)
            state.data[...] = values.reshape(state.data.shape)
            if not finite:
                raise self._failure(state, t, "a rate is negative or not finite")
            t_end = max(t_stop, self._solver._t_end or t_stop)
            if complaint := pace.complaint(steps, t - before, t_end - t):
                raise self._failure(state, t, complaint)
            if pace.is_long_run and not self._has_warned:
                self._has_warned = True
                self._warn_of_length(state, pace.forecast)
            watch(state, t)
            self._update_info()
            yield t

    def state(self) -> State:
        own = {"dt": self._dt, "note": self._watch.note or "", **attributes(self._pace, Pace.STATE)}
        return own | (self._advance.state() if isinstance(self._advance, Switching) else {})

    def restore(self, state: State) -> None:
        self._dt, self._watch.note = take(state, "dt", 0.0), take(state, "note", "") or None
        restore_attributes(self._pace, Pace.STATE, state)
        if isinstance(self._advance, Switching):
            self._advance.restore(state)
        self._update_info()

    def _update_info(self) -> None:
        self._solver.info.update(steps=self._pace.steps, grid_dependent=self._watch.note)

    def _failure(self, state: Any, t: float, reason: str) -> NumericalError:
        l, spacing = self._pde.sensed(state)
        return failure("The mean field", t, reason, self._pde.law, l, spacing, self._remedy())

    def _warn_of_length(self, state: Any, steps: float) -> None:
        cause = culprit(self._pde.law, *self._pde.sensed(state))
        message = f"At its present pace the mean field needs {steps:.1g} steps. {cause}"
        warn(f"{message} {self._remedy()}")

    def _remedy(self) -> str:
        remedy = "Fewer meanfield.cells_per_box allow longer steps."
        if self._pde.scenario.meanfield.senses_points and self._pde.law.quitting:
            remedy += " Under point sensing, a jump in l makes quitting very fast unless q = 0."
        return remedy
