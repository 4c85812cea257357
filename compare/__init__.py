"""Checks on the model: its theory, its stationary states, and one solver against the other."""

from compare.bands import negative_bands
from compare.branches import follow_branch, uniform_branches
from compare.derivations import Printed, verify
from compare.experiments import measured_rate, reduction_errors
from compare.late import settling
from compare.measures import distance
from compare.negative import centre_seeding, effective_diffusion, negative_regions
from compare.side_by_side import Comparison, run
from compare.stability import dispersion, phase_diagram, uniform_states
from compare.stationary import stationary_state
from compare.theory import theory_summary

__all__ = [
    "Comparison",
    "Printed",
    "centre_seeding",
    "dispersion",
    "distance",
    "effective_diffusion",
    "follow_branch",
    "measured_rate",
    "negative_bands",
    "negative_regions",
    "phase_diagram",
    "reduction_errors",
    "run",
    "settling",
    "stationary_state",
    "theory_summary",
    "uniform_branches",
    "uniform_states",
    "verify",
]
