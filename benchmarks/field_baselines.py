"""Eqs. 7-8 at q = 0 with point sensing, as a competent user of py-pde or FiPy would write them."""

from collections.abc import Callable

import fipy
import numpy as np
import pde
from particle_baselines import MINIMUM_WAGE, D, wage

from economy.arrays import Floats

LENGTH = 10.0
_WAGE = "(0.7 + exp(0.06 * l - 0.035 * l**2) * (0.7 + 0.06 * l - 0.07 * l**2)) * l**(-0.3)"


def with_py_pde(start: Floats, t_end: float) -> Callable[[float], Floats]:
    """Compiles, and returns a function from the tolerance to l and n at the end.

    Of py-pde's solvers, adaptive Euler steps are the quickest here.
    """
    hired = f"exp({_WAGE} - {MINIMUM_WAGE}) * n - exp({MINIMUM_WAGE} - {_WAGE}) * l"
    moved = f"{D} * laplace(n) - divergence(n * gradient({_WAGE}))"
    equation = pde.PDE({"l": hired, "n": f"{moved} - ({hired})"})
    grid = pde.CartesianGrid([(0, LENGTH)] * 2, list(start.shape[1:]), periodic=True)
    state = pde.FieldCollection([pde.ScalarField(grid, data) for data in start], labels=["l", "n"])
    steppers = {}

    def solve(tolerance: float) -> Floats:
        if tolerance not in steppers:  # `equation.solve` would compile again at every call
            solver = pde.solvers.EulerSolver(
                equation, backend="numba", adaptive=True, tolerance=tolerance
            )
            steppers[tolerance] = solver.make_stepper(state, dt=1e-2)
        fields = state.copy()
        steppers[tolerance](fields, 0.0, t_end)
        return fields.data

    return solve


def with_fipy(start: Floats, t_end: float, first_step: float) -> Floats:
    """Implicit Euler steps that grow with time, with the wage linearised in l.

    FiPy takes the coupling of l to n explicitly, which blows up. So eq. 7 is solved by hand, as a
    change of l by hired + gain · (the change of n), which leaves one equation for n.
    """
    cells = start.shape[1]
    mesh = fipy.PeriodicGrid2D(dx=LENGTH / cells, dy=LENGTH / cells, nx=cells, ny=cells)
    l, n = start[0].ravel(), fipy.CellVariable(mesh=mesh, value=start[1].ravel())
    gain, pull, present, source = (fipy.CellVariable(mesh=mesh) for _ in range(4))
    equation = fipy.TransientTerm(1 + gain) == (
        fipy.DiffusionTerm(D - pull.faceValue * gain.faceValue)
        + (D * n.faceGrad - pull.faceValue * present.faceGrad).divergence
        - ((D - pull.faceValue * gain.faceValue) * n.faceGrad).divergence
        + source
    )
    t, solver = 0.0, fipy.LinearPCGSolver(tolerance=1e-8)
    while t < t_end:
        dt, before = min(first_step * (1 + t), t_end - t), n.value.copy()
        w, slope = wage(l), (wage(l + 1e-6) - wage(l - 1e-6)) / 2e-6
        hiring, firing = np.exp(w - MINIMUM_WAGE), np.exp(MINIMUM_WAGE - w)
        damping = 1 + dt * (firing - slope * (hiring * before + firing * l))
        hired = dt * (hiring * before - firing * l) / damping
        gain.value, pull.value = dt * hiring / damping, before * slope
        present.value, source.value = l + hired, -hired / dt
        equation.solve(n, dt=dt, solver=solver)
        l, t = l + hired + gain.value * (n.value - before), t + dt
    return np.reshape([l, n.value], start.shape)
