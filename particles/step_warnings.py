"""Saying when the particles' step is too long for the stated accuracy."""

from economy import Law, Scenario
from economy.arrays import Integers
from particles.selection import method_for

_COARSE_AT_START, _COARSE_IN_RUN = 5, 2  # times the step that is needed
_OPENING = "particles.dt"
_ON_AVERAGE = "is on average"


def note_at_start(scenario: Scenario, law: Law, counts: Integers) -> str | None:
    if scenario.particles.dt == "auto":
        return None
    suitable = method_for(scenario)(scenario, law, counts).suitable_step()
    if not min(scenario.particles.dt, scenario.run.save_every) > _COARSE_AT_START * suitable:
        return None
    return (
        f"{_OPENING} = {scenario.particles.dt:g} is far above the {suitable:.2g} that the "
        "start calls for, so the result may be biased."
    )


def note_on_run(earlier: list[str], mean_dt: float, coarseness: float) -> str | None:
    """`coarseness` is the mean over time of the step, over the one that was needed."""
    if coarseness <= _COARSE_IN_RUN or any(note.startswith(_OPENING) for note in earlier):
        return None
    return (
        f"{_OPENING} {_ON_AVERAGE} {coarseness:.2g} times what this run calls for, so the employed "
        "share may be off by more than 0.005, and the variance of l by more than 10%. "
        f"Set particles.dt to {mean_dt / coarseness:.1g} or less."
    )


def without_note_on_run(notes: list[str]) -> list[str]:
    """For a run that goes on, and will be judged anew."""
    return [note for note in notes if not note.startswith(f"{_OPENING} {_ON_AVERAGE}")]
