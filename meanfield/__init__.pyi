# The public names. Each is loaded on first use.
from .equations.full import MigrationPDE as MigrationPDE
from .equations.initial_state import initial_state as initial_state
from .equations.operators import drift_diffusion as drift_diffusion
from .equations.reduced import ReducedPDE as ReducedPDE
from .ladder.integration import solve_ladder as solve_ladder
from .ladder.rungs import LadderPDE as LadderPDE
from .solving import record as record
from .solving import solve as solve
from .steppers.positive_solver import PositiveSolver as PositiveSolver
