"""Checks on the model: its theory, its stationary states, and one solver against the other."""

from typing import TYPE_CHECKING

from economy.lazy import on_first_use

if TYPE_CHECKING:
    from compare import krugman
    from compare.bands import negative_bands
    from compare.branches import follow_branch, uniform_branches
    from compare.calibration import calibrate
    from compare.derivations import Printed, verify
    from compare.experiments import measured_rate, reduction_errors
    from compare.late import settling
    from compare.measures import distance
    from compare.negative import centre_seeding, effective_diffusion, negative_regions
    from compare.noise import linear_noise, measured_noise
    from compare.regions import employment_regions
    from compare.replication import replicate
    from compare.resuming import resume
    from compare.scaling import convergence
    from compare.side_by_side import Comparison, run
    from compare.spectra import structure_factor
    from compare.stability import dispersion, phase_diagram, uniform_states
    from compare.stationary import stationary_state
    from compare.sweeps import sweep
    from compare.theory import theory_summary
    from compare.verdict import Agreement, agreement

__all__ = [
    "Agreement",
    "Comparison",
    "Printed",
    "agreement",
    "calibrate",
    "centre_seeding",
    "convergence",
    "dispersion",
    "distance",
    "effective_diffusion",
    "employment_regions",
    "follow_branch",
    "krugman",
    "linear_noise",
    "measured_noise",
    "measured_rate",
    "negative_bands",
    "negative_regions",
    "phase_diagram",
    "reduction_errors",
    "replicate",
    "resume",
    "run",
    "settling",
    "stationary_state",
    "structure_factor",
    "sweep",
    "theory_summary",
    "uniform_branches",
    "uniform_states",
    "verify",
]

_MODULES = {
    "bands": ("negative_bands",),
    "branches": ("follow_branch", "uniform_branches"),
    "calibration": ("calibrate",),
    "derivations": ("Printed", "verify"),
    "experiments": ("measured_rate", "reduction_errors"),
    "krugman": (),
    "late": ("settling",),
    "measures": ("distance",),
    "negative": ("centre_seeding", "effective_diffusion", "negative_regions"),
    "noise": ("linear_noise", "measured_noise"),
    "regions": ("employment_regions",),
    "replication": ("replicate",),
    "resuming": ("resume",),
    "scaling": ("convergence",),
    "side_by_side": ("Comparison", "run"),
    "spectra": ("structure_factor",),
    "stability": ("dispersion", "phase_diagram", "uniform_states"),
    "stationary": ("stationary_state",),
    "sweeps": ("sweep",),
    "theory": ("theory_summary",),
    "verdict": ("Agreement", "agreement"),
}
__getattr__ = on_first_use(__name__, _MODULES)


def __dir__() -> list[str]:
    return list(__all__)
