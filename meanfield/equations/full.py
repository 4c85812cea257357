"""Eqs. 7-8 as a py-pde equation."""

from collections.abc import Callable

import numba
import numpy as np
import pde
from pde.backends.base import BackendBase

from economy import InputError, Law, Scenario
from economy.arrays import Floats, plane
from economy.change import require_no_changes
from economy.formulas.curves import evaluate
from economy.model.law import fields_of
from economy.model.parameter_fields import QUITTING
from economy.model.schweitzer import law_for
from meanfield.equations.base import GridEquation, discretised
from meanfield.equations.overriding import changes_rate, require_numba
from meanfield.fluxes.right_hand_side import fill_rates, site_averages
from meanfield.fluxes.upwind_quitting import steepness
from meanfield.steppers.advance import Advance
from meanfield.steppers.switching import Switching


class MigrationPDE(GridEquation):
    """The mean-field equations, the paper's eqs. 7-8, as a py-pde equation.

    They are::

        ∂l/∂t = k+ n − k− l
        ∂n/∂t = −∇·(f n) + D ∇²n − k+ n + k− l

    The state is a `pde.FieldCollection` of l and n on a periodic Cartesian grid with square cells,
    such as `initial_state` returns. Under box sensing, each box must hold a whole number of cells.
    The method `solve` uses `PositiveSolver` unless you name another solver.

    A subclass may override `evolution_rate`, `make_evolution_rate` or both. The one that it leaves
    out is derived from the other, on the numpy and numba backends. `PositiveSolver` then takes
    explicit steps in NumPy, under the same tolerance, and warns that they are slower.

    Parameters
    ----------
    scenario
        The parameters of the model, and the kind of sensing.
    law
        A drift potential and rates to use in place of the scenario's.

    Raises
    ------
    InputError
        If the scenario's `meanfield.equation` is not "full", or if it has changes.
    """

    def __init__(self, scenario: Scenario, law: Law | None = None) -> None:
        if (equation := scenario.meanfield.equation) != "full":
            raise InputError(
                "MigrationPDE is for the full equations, but meanfield.equation is "
                f'"{equation}". Use ReducedPDE.'
            )
        require_no_changes(scenario.change, "Unlike solve, MigrationPDE")
        super().__init__(scenario, law_for(scenario, law))

    def evolution_rate(self, state: pde.FieldCollection, t: float = 0) -> pde.FieldCollection:  # type: ignore[override]
        """Evaluate the right-hand side in plain NumPy.

        Parameters
        ----------
        state
            The fields l and n.
        t
            The time. The equation does not depend on it.

        Returns
        -------
        pde.FieldCollection
            The time derivative of each field.
        """
        l, n = state.data
        h = (sensing := self._sensing(state)).cell_width
        potential, drift, hiring, firing = (
            sensing.by_cell(by_site) for by_site in self._kernel_law.conditions(*self.sensed(state))
        )
        if self._upwind_quitting:
            (rising,) = evaluate(self._slope, l, fields := fields_of(self.law, l.shape))
            slopes = [steepness(potential, rising, axis, h) for axis in range(l.ndim)]
            q = self._upwind_quitting * (fields[QUITTING] if len(fields) else 1)
            firing *= np.exp(q * np.linalg.norm(slopes, axis=0))
        hired = hiring * n - firing * l

        rate = state.copy()
        rate.data = np.stack([hired, self.arrivals(state, n, potential, drift) - hired])
        return rate

    def make_evolution_rate(  # type: ignore[override]
        self, state: pde.FieldCollection, backend: BackendBase
    ) -> Callable[[Floats, float], Floats]:
        """Compile the right-hand side, for py-pde's own solvers.

        Parameters
        ----------
        state
            The fields l and n, which give the grid.
        backend
            The py-pde backend, which must be numba's.

        Returns
        -------
        callable
            A function from the state's data and the time to the time derivative of the data.

        Raises
        ------
        NotImplementedError
            For any other backend.
        """
        require_numba(self, backend)
        system, shape = self.system(state), (2, *plane(state.grid.shape))

        def rate(data: Floats, t: float = 0) -> Floats:
            fields, change = data.copy().reshape(shape), np.empty(shape)
            fill_rates(fields, site_averages(fields[0], system), system, change)
            return change.reshape(data.shape)

        return numba.njit(rate)

    def make_advance(self, state: pde.FieldCollection, tolerance: float) -> Advance:
        """Build the time stepper that `PositiveSolver` drives.

        Parameters
        ----------
        state
            The fields l and n, which give the grid.
        tolerance
            The relative error allowed in one step.

        Returns
        -------
        Advance
            A stepper that switches between explicit SSP Runge-Kutta and implicit SDIRK steps.
            For a subclass that changes the right-hand side, it takes explicit steps only.
        """
        if changes_rate(self, MigrationPDE):
            return self._numpy_stepper(state, tolerance)
        return Switching(discretised(self, state), tolerance, self._threads)
