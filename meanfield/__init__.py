"""The reaction-Fokker-Planck equations for l and n, on a periodic py-pde grid."""

from meanfield.equation import initial_state
from meanfield.full import MigrationPDE
from meanfield.ladder import LadderPDE
from meanfield.ladder_run import solve_ladder
from meanfield.reduction import ReducedPDE
from meanfield.run import record, solve
from meanfield.solver import PositiveSolver

__all__ = [
    "LadderPDE",
    "MigrationPDE",
    "PositiveSolver",
    "ReducedPDE",
    "initial_state",
    "record",
    "solve",
    "solve_ladder",
]
