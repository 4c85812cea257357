"""The reaction-Fokker-Planck equations for l and n, on a periodic py-pde grid."""

from meanfield.equation import MigrationPDE, initial_state
from meanfield.run import solve
from meanfield.solver import PositiveSolver

__all__ = ["MigrationPDE", "PositiveSolver", "initial_state", "solve"]
