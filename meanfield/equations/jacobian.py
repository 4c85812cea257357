"""An equation on a state's grid, as a function of one vector."""

from typing import Any

from economy.arrays import plane
from meanfield.equations.full import MigrationPDE
from meanfield.fluxes.jacobian import Probed
from meanfield.steppers.positive_solver import Advance
from meanfield.steppers.switching import Switching


class Discretised(Probed):
    """`width` is that of any sensing range, in cells."""

    def __init__(self, equation: MigrationPDE, state: Any) -> None:
        super().__init__(equation.system(state), (2, *plane(state.grid.shape)))
        self.width = equation.law.sensing_range / self._system.cell_width

    def stepper(self, tolerance: float) -> Advance:
        """The solver's own, for u in `shape`. Its callers share the cores among themselves."""
        return Switching(self._system, self.shape, tolerance, threads=1)
