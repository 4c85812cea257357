"""Eqs. 7-8 as a py-pde equation."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numba
import numpy as np
import pde
from numpy.typing import ArrayLike

from economy import InputError, Law, Scenario, law_of, start_densities
from economy.arrays import Floats, average, plane, spread
from meanfield.faces import face_speeds
from meanfield.rates import System, fill_rates
from meanfield.solver import PositiveSolver
from meanfield.upwind import steepness


class MigrationPDE(pde.PDEBase):
    """∂l/∂t = k+ n − k− l,   ∂n/∂t = −∇·(f n) + D ∇²n − k+ n + k− l.

    The state is a `FieldCollection` of l and n on a periodic Cartesian grid with square cells.
    Under box sensing, each box must hold a whole number of them. `law` takes the place of the
    scenario's force and rates.
    """

    explicit_time_dependence = False

    def __init__(self, scenario: Scenario, law: Law | None = None) -> None:
        super().__init__()
        self.scenario = scenario
        self.law = law or law_of(scenario)
        self._point = scenario.meanfield.sensing == "point"
        self._slope = self.law.curve(self.law.potential).derivative()
        self._upwind_quitting = self.law.quitting if self._point and not self.law.signed else 0.0
        self._central_law = replace(self.law, quitting=self.law.quitting - self._upwind_quitting)

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        """The right-hand side in plain NumPy."""
        l, n = state.data
        h, cells_per_site = self._cells(state)
        potential, drift, hiring, firing = (
            spread(by_site, cells_per_site, l.ndim)
            for by_site in self._central_law.conditions(*self.sensed(state))
        )
        if self._upwind_quitting:
            slopes = [steepness(potential, self._slope(l), axis, h) for axis in range(l.ndim)]
            firing *= np.exp(self._upwind_quitting * np.linalg.norm(slopes, axis=0))
        hired = hiring * n - firing * l

        arrived = np.zeros_like(n)
        for axis in range(l.ndim):
            if self._point:
                f_below = f_above = (np.roll(potential, -1, axis) - potential) / h
            else:
                f_below, f_above = drift[axis], np.roll(drift[axis], -1, axis)
            forward, backward = _face_speeds(f_below, f_above, self.law.diffusion, h)
            flux = forward * n - backward * np.roll(n, -1, axis)
            arrived -= (flux - np.roll(flux, 1, axis)) / h

        rate = state.copy()
        rate.data = np.stack([hired, arrived - hired])
        return rate

    def make_evolution_rate(self, state: Any, backend: Any) -> Callable[[Any, float], Any]:
        """The compiled right-hand side, for py-pde's own solvers."""
        if not backend.name.startswith("numba"):
            raise NotImplementedError("MigrationPDE runs on the numpy and numba backends.")
        system = self.system(state)
        shape = (2, *plane(state.grid.shape))

        def rate(data: Floats, t: float = 0) -> Floats:
            change = np.empty(shape)
            fill_rates(data.copy().reshape(shape), system, change)
            return change.reshape(data.shape)

        return numba.njit(rate)

    def solve(self, *args: Any, solver: Any = PositiveSolver, **kwargs: Any) -> Any:
        """As `pde.PDEBase.solve`, with `PositiveSolver` as the default."""
        return super().solve(*args, solver=solver, **kwargs)

    def sensed(self, state: Any) -> tuple[Floats, float]:
        """l as agents sense it, on boxes or on cells, and the spacing of those sites."""
        h, cells_per_site = self._cells(state)
        return average(state.data[0], cells_per_site, state.grid.dim), h * cells_per_site

    def system(self, state: Any) -> System:
        """The equation on this state's grid, in the form that the kernels take."""
        l, spacing = self.sensed(state)
        sensing, h = self._central_law.sensing(l.shape, spacing), self._cells(state)[0]
        return System(sensing, h, self._point, float(self._upwind_quitting), self._slope.program)

    def _cells(self, state: Any) -> tuple[float, int]:
        """The width of a cell, and how many lie along the side of a sensing site."""
        grid = state.grid
        if not (isinstance(grid, pde.CartesianGrid) and grid.dim <= 2 and all(grid.periodic)):
            raise InputError("The grid must be Cartesian and periodic, with one or two axes.")
        if state.data.shape != (2, *grid.shape):
            raise InputError("The state must be a FieldCollection of two scalar fields, l and n.")
        h = float(grid.discretization[0])
        if abs(grid.discretization[-1] / h - 1) > 1e-9:
            raise InputError(f"The grid's cells must be square, not {grid.discretization}.")
        if self._point:
            return h, 1
        box_size = self.scenario.space.box_size
        cells = round(box_size / h)
        if abs(cells * h / box_size - 1) > 1e-9 or any(size % cells for size in grid.shape):
            raise InputError(
                f"Box sensing needs whole boxes of whole cells, but boxes of size {box_size:g} "
                f"do not fit a grid of {grid.shape} cells of width {h:g}."
            )
        return h, cells


_face_speeds = np.vectorize(face_speeds, otypes=[float, float])


def initial_state(scenario: Scenario, start: ArrayLike | None = None) -> pde.FieldCollection:
    """The fields l and n at t = 0, on the scenario's grid.

    `start` takes the place of the scenario's: l and n stacked, by box or by cell.
    """
    space, cells_per_box = scenario.space, scenario.meanfield.cells_per_box
    if start is None:
        is_point = scenario.meanfield.sensing == "point"
        start = start_densities(scenario, cells_per_box if is_point else 1)
    values = np.array(start, dtype=float)
    cells = tuple(boxes * cells_per_box for boxes in space.boxes)
    if values.shape == (2, *space.boxes):
        values = spread(values, cells_per_box, len(cells))
    elif values.shape != (2, *cells):
        raise InputError(
            f"start must have the shape {(2, *space.boxes)} or {(2, *cells)}, not {values.shape}."
        )
    bounds = [(0, boxes * space.box_size) for boxes in space.boxes]
    grid = pde.CartesianGrid(bounds, list(cells), periodic=True)
    return pde.FieldCollection(
        [pde.ScalarField(grid, data, label=name) for name, data in zip("ln", values, strict=True)]
    )
