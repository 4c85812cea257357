"""The py-pde solver class around the compiled stepper."""

import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from pde.solvers.base import SolverBase

from economy import AggloWarning, InputError, NumericalError
from economy.arrays import plane
from economy.diagnosis import culprit, failure
from economy.limits import Pace
from meanfield.resolution import GridWatch

if TYPE_CHECKING:
    from meanfield.equation import GridEquation


class PositiveSolver(SolverBase):
    """Adaptive stepping that conserves agents and keeps every density at or above 0.

    It lands exactly on the times asked for, and raises `NumericalError` when it cannot go on.
    `tolerance` takes the place of the scenario's. `on_advance` is told the time every fraction of
    a second, and `t_end` lets it judge early whether the whole run is within reach.
    """

    name = "agglo"
    pde: "GridEquation"

    def __init__(
        self,
        pde: "GridEquation",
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

    def make_stepper(self, state: Any, dt: float | None = None) -> Callable[..., float]:
        """`dt` is only the first step to try."""
        if not (np.isfinite(state.data).all() and state.data.min() >= 0):
            raise InputError("l and n must be finite and at least 0 at the start.")
        shape = (2, *plane(state.grid.shape))
        advance = self.pde.make_advance(state, self.tolerance)
        pace = Pace(self.pde.work_per_cell * state.data[0].size, self.pde.scenario.run.max_steps)
        watch = GridWatch(self.pde.law, self.pde.scenario.meanfield)
        has_warned = False
        next_dt = float(dt) if dt else math.inf
        # With a dt here, py-pde would call trackers up to half a step before their time.
        self.info.update(dt=None, dt_adaptive=True, steps=0, grid_dependent=None)

        def stepper(state: Any, t: float, t_stop: float) -> float:
            nonlocal next_dt, has_warned
            t, t_stop = float(t), float(t_stop)
            values = np.array(state.data, dtype=float, order="C").reshape(shape)
            watch(state, t)
            while t < t_stop:
                before = t
                most_steps = min(pace.steps_per_call, watch.steps_between_looks)
                t, next_dt, steps, finite = advance(values, t, t_stop, next_dt, most_steps)
                state.data[...] = values.reshape(state.data.shape)
                if not finite:
                    raise self._failure(state, t, "a rate is negative or not finite")
                t_end = max(t_stop, self._t_end or t_stop)
                if complaint := pace.complaint(steps, t - before, t_end - t):
                    raise self._failure(state, t, complaint)
                if pace.is_long_run and not has_warned:
                    has_warned = True
                    self._warn_of_length(state, pace.forecast)
                watch(state, t)
                self.info.update(steps=pace.steps, grid_dependent=watch.note)
                if self._on_advance:
                    self._on_advance(t)
            return t

        return stepper

    def _failure(self, state: Any, t: float, reason: str) -> NumericalError:
        l, spacing = self.pde.sensed(state)
        return failure("The mean field", t, reason, self.pde.law, l, spacing, self._remedy())

    def _warn_of_length(self, state: Any, steps: float) -> None:
        cause = culprit(self.pde.law, *self.pde.sensed(state))
        message = f"At its present pace the mean field needs {steps:.1g} steps. {cause}"
        warnings.warn(f"{message} {self._remedy()}", AggloWarning, stacklevel=2)

    def _remedy(self) -> str:
        remedy = "Fewer meanfield.cells_per_box allow longer steps."
        if self.pde.scenario.meanfield.senses_points and self.pde.law.quitting:
            remedy += " Under point sensing, a jump in l makes quitting very fast unless q = 0."
        return remedy
