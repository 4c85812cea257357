"""What the full equations and their reductions share as py-pde equations."""

import inspect
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
import pde

from economy import InputError, Law, Scenario
from economy.arrays import Floats
from economy.errors import warn
from economy.formulas.curves import evaluate
from economy.model.law import fields_of, program_for
from economy.model.sensing import Sensing, sensing_of
from meanfield.equations.operators import drifts_between, transport
from meanfield.equations.overriding import is_only_plain, supply_missing_form
from meanfield.fluxes.discretised import Discretised
from meanfield.fluxes.right_hand_side import System
from meanfield.steppers.advance import Advance
from meanfield.steppers.explicit_numpy import NumpyRungeKutta
from meanfield.steppers.positive_solver import PositiveSolver


class GridEquation(pde.PDEBase):
    """An equation for a `FieldCollection` of l and n, on a periodic grid with square cells."""

    explicit_time_dependence = False
    _threads: int | None = None  # for a large grid; by default one a core

    def __init__(self, scenario: Scenario, law: Law) -> None:
        super().__init__()
        self.scenario, self.law = scenario, law
        sensing = sensing_of(scenario)
        self.work_per_cell = 4 if sensing.has_boxes else 40  # an estimate of a step's cost
        self._slope = program_for(law, [law.curve(law.potential).derivative().formula])
        boxes = scenario.space.boxes
        unoccupied = evaluate(
            program_for(law, [law.hiring]), np.zeros(boxes), fields_of(law, boxes)
        )
        self._is_seeded = bool((unoccupied == 0).any())
        has_kinks = sensing.is_local and not law.signed
        self._upwind_quitting = law.quitting if has_kinks else 0.0
        self._kernel_law = replace(law, quitting=law.quitting - self._upwind_quitting)

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        supply_missing_form(cls)

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(name, value)
        vars(self)["_cache"] = {}  # a compiled rate holds the old value

    @property
    def is_sde(self) -> bool:
        """Whether there is noise. Every solver asks, so noise that none would add is refused."""
        has_variance = np.any(getattr(self, "noise", 0))
        is_asked_for = has_variance or self.use_noise_variance or self.use_noise_realization
        if is_asked_for and not isinstance(self, pde.SDEBase):
            raise InputError(
                f"{type(self).__name__} is deterministic, and would ignore its noise. For noise, "
                'derive your class from pde.SDEBase too, and solve it with solver="euler" and a dt.'
            )
        return super().is_sde

    def determine_backend(self, state: Any, backend: Any = "auto", **kwargs: Any) -> Any:
        """As `pde.PDEBase.determine_backend`, but a rate in plain Python is not compiled."""
        if backend == "auto" and is_only_plain(self):
            backend = "numpy"
        return super().determine_backend(state, backend, **kwargs)

    @abstractmethod
    def make_advance(self, state: Any, tolerance: float) -> Advance:
        """Build the time stepper that `PositiveSolver` drives."""

    def _at(self, t: float) -> "GridEquation":
        """The equation that is in force at t. Only a scenario with changes has several."""
        return self

    def arrivals(self, state: Any, n: Floats, potential: Floats, drift: Floats) -> Floats:
        """Compute −∇·(f n) + D ∇²n, from the potential and the drift by cell."""
        sensing = self._sensing(state)
        widths = [sensing.cell_width] * n.ndim
        if sensing.has_boxes:
            drifts = [(drift[axis], np.roll(drift[axis], -1, axis)) for axis in range(n.ndim)]
        else:
            drifts = list(drifts_between(potential, widths))
        return transport(drifts, self.law.diffusion, widths)(n.ravel()).reshape(n.shape)

    def _numpy_stepper(self, state: Any, tolerance: float) -> Advance:
        """The stepper for a subclass that overrides the right-hand side."""
        warn(
            f"{type(self).__name__} changes the right-hand side, so agglo's compiled and implicit "
            "steppers cannot be used, and explicit steps are taken in NumPy. The tolerance still "
            "holds, but a fine grid or fast rates make the run slow. To keep the faster steppers, "
            "state the model as a Law.",
            "run.explicit-steps",
        )
        return NumpyRungeKutta(self, state, tolerance)

    def solve(self, *args: Any, solver: Any = PositiveSolver, **kwargs: Any) -> Any:
        """As `pde.PDEBase.solve`, with `PositiveSolver` as the default."""
        self._cache.clear()
        if solver in (PositiveSolver.name, PositiveSolver.__name__):
            solver = PositiveSolver
        if not (isinstance(solver, type) and issubclass(solver, PositiveSolver)):
            return super().solve(*args, solver=solver, **kwargs)

        # py-pde's controller would call trackers up to dt / 2 early, so dt bypasses it.
        call = inspect.signature(super().solve).bind(*args, **kwargs)
        call.apply_defaults()
        dt, t_end = call.arguments["dt"], float(np.ravel(call.arguments["t_range"])[-1])
        call.arguments.update(dt=None, solver=lambda **given: solver(**given).planned(dt, t_end))
        return super().solve(*call.args, **call.kwargs)

    def sensed(self, state: Any) -> tuple[Floats, float]:
        """Return l by box or by cell, before any convolution, and the spacing of those sites."""
        sensing = self._sensing(state)
        return sensing.by_site(state.data[0]), sensing.spacing

    def system(self, state: Any) -> System:
        """The equation on this state's grid, in the form that the kernels take."""
        sensing = self._sensing(state)
        law, h = self._kernel_law.sensing(sensing.sites, sensing.spacing), sensing.cell_width
        slope = None if sensing.has_boxes else self._slope
        return System(law, h, float(self._upwind_quitting), slope, self._is_seeded)

    def _sensing(self, state: Any) -> Sensing:
        grid = state.grid
        if not (isinstance(grid, pde.CartesianGrid) and grid.dim <= 2 and all(grid.periodic)):
            raise InputError("The grid must be Cartesian and periodic, with one or two axes.")
        if state.data.shape != (2, *grid.shape):
            raise InputError("The state must be a FieldCollection of two scalar fields, l and n.")
        h = float(grid.discretization[0])
        if abs(grid.discretization[-1] / h - 1) > 1e-9:
            raise InputError(f"The grid's cells must be square, not {grid.discretization}.")
        sensing = sensing_of(self.scenario, grid=grid)
        box_size, cells = sensing.spacing, sensing.cells_per_site
        if abs(cells * h / box_size - 1) > 1e-9 or any(size % cells for size in grid.shape):
            raise InputError(
                f"Box sensing needs whole boxes of whole cells, but boxes of size {box_size:g} "
                f"do not fit a grid of {grid.shape} cells of width {h:g}."
            )
        return sensing


def discretised(equation: GridEquation, state: Any) -> Discretised:
    """The equation on this state's grid, as the steppers and the Jacobian take it."""
    return Discretised(equation.system(state), equation._sensing(state))
