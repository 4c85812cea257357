"""The py-pde solver class that drives agglo's time steppers."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Protocol, Self, cast

import numpy as np
from pde import FieldCollection, PDEBase
from pde.backends import get_backend
from pde.backends.base import BackendBase
from pde.solvers.base import SolverBase

from economy import InputError, Law, NumericalError, Scenario
from economy.arrays import Floats, plane
from economy.errors import warn
from economy.model.sensing import sensing_of
from economy.notes import note_data, restored
from economy.running.diagnosis import advice_on_changes, failure, fastest_process
from economy.running.stall_monitor import StallMonitor
from economy.storage.checkpoints import State, attributes, restore_attributes, take
from meanfield.steppers.advance import Advance
from meanfield.steppers.grid_dependence import GridDependenceMonitor

_MOMENT = 1e-6  # py-pde treats two times as equal if they differ by the square of this


class Steppable(Protocol):
    """What the solver needs of an equation."""

    scenario: Scenario
    law: Law
    work_per_cell: int

    def make_advance(self, state: Any, tolerance: float) -> Advance: ...

    def sensed(self, state: Any) -> tuple[Floats, float]: ...

    def _at(self, t: float) -> "Steppable": ...


class PositiveSolver(SolverBase):
    """An adaptive py-pde solver that conserves agents and keeps every density non-negative.

    It is the default solver of `MigrationPDE` and `ReducedPDE`. Its steps end exactly on the times
    of each tracker, and it raises `NumericalError` when it cannot continue.

    It follows a subclass's own right-hand side. If that takes a density below 0, the solver raises
    `NumericalError`, unless a hook clips the density. The hook from `make_post_step_hook` runs
    after every accepted step, and is given the time at the end of the step.

    It refuses noise. For noise, derive the equation from `pde.SDEBase` too, and use py-pde's solver
    "euler".

    Parameters
    ----------
    pde
        A `MigrationPDE`, a `ReducedPDE`, or an instance of a subclass.
    backend
        The py-pde backend for a post-step hook. "auto" means numpy.
    tolerance
        The relative error allowed in one step, by default the scenario's `meanfield.tolerance`.
    t_end
        The end of the whole run. With it, the solver can stop early if the run would need more
        than `run.max_steps` steps.
    on_advance
        A function that is called with the time reached, every fraction of a second.

    Raises
    ------
    InputError
        If `tolerance` is not between 0 and 1.
    """

    name = "agglo"

    def __init__(
        self,
        pde: PDEBase,
        *,
        backend: str | BackendBase = "auto",
        tolerance: float | None = None,
        t_end: float | None = None,
        on_advance: Callable[[float], None] | None = None,
    ) -> None:
        super().__init__(pde, backend=backend)
        if tolerance is None:
            tolerance = cast(Steppable, pde).scenario.meanfield.tolerance
        self.tolerance = float(tolerance)
        if not 0 < self.tolerance < 1:
            raise InputError(f"tolerance must lie between 0 and 1, not {tolerance}.")
        self._t_end = t_end
        self._on_advance = on_advance
        self._first_step: float | None = None
        self._last_time = math.inf

    def planned(self, dt: float | None, t_end: float) -> Self:
        """Set the first step and the end time, for a py-pde controller that is given no step.

        The equation's `solve` calls this, so that trackers are called at exactly their times.

        Parameters
        ----------
        dt
            The first step to try, or None to have it chosen.
        t_end
            The time at which the controller stops.

        Returns
        -------
        PositiveSolver
            This solver.
        """
        self._first_step, self._last_time = dt, t_end
        return self

    def make_stepper(self, state: FieldCollection, dt: float | None = None) -> "Stepper":  # type: ignore[override]
        """Build the function that advances a state from one time to another.

        Parameters
        ----------
        state
            The fields l and n at the initial time.
        dt
            The first step to try. Later steps are adaptive.

        Returns
        -------
        callable
            A function of (state, t_start, t_end) that changes the state in place, and returns the
            time reached.

        Raises
        ------
        InputError
            If a density is negative or not finite, or the equation has noise.
        """
        if not (np.isfinite(state.data).all() and state.data.min() >= 0):
            raise InputError("l and n must be finite and at least 0 in the initial condition.")
        if self.pde.is_sde:
            raise InputError(
                'PositiveSolver cannot add noise. Solve with solver="euler" and a dt, which '
                "does not keep densities at or above 0."
            )
        # py-pde calls trackers up to half of this dt before their time. At None it keeps its own.
        reported_dt = min(dt, _MOMENT) if dt else None
        self.info.update(dt=reported_dt, dt_adaptive=True, steps=0, grid_dependent=None)
        return Stepper(self, state, float(dt or self._first_step or math.inf))

    def _hook(self, state: Any) -> Callable[..., Any] | None:
        hook, self.info["post_step_data"] = None, None
        backend = get_backend("numpy") if self.backend_name == "auto" else self.backend
        with suppress(NotImplementedError):
            hook, self.info["post_step_data"] = self.pde.make_post_step_hook(state, backend=backend)
        return hook


class Stepper:
    """Advances a state for `PositiveSolver`, and watches for stalls and grid dependence."""

    def __init__(self, solver: PositiveSolver, state: Any, dt: float) -> None:
        self._solver, self._dt, self._has_warned = solver, dt, False
        self._pde = cast(Steppable, solver.pde)
        scenario = self._pde.scenario
        self._advance = self._pde.make_advance(state, solver.tolerance)
        work = self._pde.work_per_cell * state.data[0].size + self._advance.overhead
        self._stall_monitor = StallMonitor(work, scenario.run.max_steps)
        self._hook = solver._hook(state)
        self.last_work = 0.0
        self._grid_monitor = GridDependenceMonitor(scenario)

    def __call__(self, state: Any, t_start: float, t_end: float) -> float:
        solver, t = self._solver, float(t_start)
        # The hook is called from here, since a generator cannot pass its StopIteration on.
        while t < t_end:
            before = t
            t = next(self.advance(state, t, float(t_end)))
            if self._hook and t > before:
                state.data[...], solver.info["post_step_data"] = self._hook(
                    state.data, t, solver.info["post_step_data"]
                )
            if not (state.data.min() >= 0 and state.data.max() < math.inf):
                raise NumericalError(
                    f"The mean field stopped at t = {t:.6g}: the rate or the post-step hook of "
                    f"{type(self._pde).__name__} makes a density negative or not finite. Clip it "
                    'in make_post_step_hook, or use one of py-pde\'s solvers, such as "scipy".'
                )
            if solver._on_advance:
                solver._on_advance(t)
        if t >= solver._last_time - _MOMENT**2:
            # py-pde adds up a tracker's times, and forgives the last one's round-off by this dt.
            solver.info["dt"] = t - t_start
        return t

    def advance(self, state: Any, t: float, t_stop: float) -> Iterator[float]:
        """Step the state in place, yielding the time every fraction of a second."""
        stall_monitor, grid_monitor = self._stall_monitor, self._grid_monitor
        values = np.ascontiguousarray(state.data, dtype=float).reshape(2, *plane(state.grid.shape))
        grid_monitor(self._pde._at(t).law, state, t)
        while t < t_stop:
            before = t
            most_steps = (
                1
                if self._hook
                else min(stall_monitor.steps_per_call, grid_monitor.steps_between_checks)
            )
            t, self._dt, steps, finite = self._advance(values, t, t_stop, self._dt, most_steps)
            if not np.may_share_memory(values, state.data):
                state.data[...] = values.reshape(state.data.shape)
            self.last_work = self._advance.work
            if not finite:
                raise self._failure(state, t, "a rate is negative or not finite")
            t_end = max(t_stop, self._solver._t_end or t_stop)
            if complaint := stall_monitor.complaint(steps, t - before, t_end - t):
                raise self._failure(state, t, complaint)
            if stall_monitor.is_long_run and not self._has_warned:
                self._has_warned = True
                self._warn_of_length(state, t, stall_monitor.forecast)
            grid_monitor(self._pde._at(before).law, state, t)
            self._update_info()
            yield t

    def state(self) -> State:
        own = {
            "dt": self._dt,
            "note": self._grid_monitor.note or "",
            **attributes(self._stall_monitor, StallMonitor.STATE),
        }
        return own | {"note_data": note_data([self._grid_monitor.note])} | self._advance.state()

    def restore(self, state: State) -> None:
        self._dt, text = take(state, "dt", 0.0), take(state, "note", "")
        self._grid_monitor.note = restored([text], str(state.get("note_data")))[0] or None
        restore_attributes(self._stall_monitor, StallMonitor.STATE, state)
        self._advance.restore(state)
        self._update_info()

    def _update_info(self) -> None:
        self._solver.info.update(
            steps=self._stall_monitor.steps, grid_dependent=self._grid_monitor.note
        )

    def _failure(self, state: Any, t: float, reason: str) -> NumericalError:
        l, spacing = self._pde.sensed(state)
        remedy = self._remedy(t) + advice_on_changes(self._pde.scenario, t)
        return failure("The mean field", t, reason, self._pde._at(t).law, l, spacing, remedy)

    def _warn_of_length(self, state: Any, t: float, steps: float) -> None:
        cause = fastest_process(self._pde._at(t).law, *self._pde.sensed(state))
        message = (
            f"This run will be slow: the mean field needs {steps:.1g} steps at this pace. {cause}"
        )
        warn(f"{message} {self._remedy(t)}", "run.long", steps=steps)

    def _remedy(self, t: float) -> str:
        remedy = "A lower meanfield.cells_per_box allows longer steps."
        if not sensing_of(self._pde.scenario).is_local:
            return self._grid_monitor.note or remedy
        if self._pde._at(t).law.quitting:
            remedy += " Under point sensing, a jump in l makes quitting very fast unless q = 0."
        if self._pde.scenario.meanfield.equation == "full":
            remedy += " Set economy.sensing_range above 0 to smooth what agents sense."
        return remedy
