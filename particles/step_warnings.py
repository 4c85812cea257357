"""Warnings that the particles' time step is too long for the stated accuracy."""

from economy import Law, Scenario
from economy.arrays import Integers
from economy.model.stages import stages_of
from economy.notes import Note
from particles.selection import method_for

_COARSE_AT_START, _COARSE_IN_RUN = 5, 2  # the ratios to the needed step above which a run warns


def note_at_start(scenario: Scenario, law: Law | None, counts: Integers) -> Note | None:
    if scenario.particles.dt == "auto":
        return None
    law = stages_of(scenario, law)[0].law
    suitable = method_for(scenario)(scenario, law, counts).suitable_step()
    if not min(scenario.particles.dt, scenario.run.save_every) > _COARSE_AT_START * suitable:
        return None
    return Note(
        f"particles.dt = {scenario.particles.dt:g} is far above the step of {suitable:.2g} that "
        "the initial condition needs, so the result may be biased. Lower particles.dt, or set it "
        'to "auto".',
        "accuracy.long-first-step",
        suitable=suitable,
    )


def note_on_run(earlier: list[Note], mean_dt: float, coarseness: float) -> Note | None:
    """`coarseness` is the time average of the ratio of the step taken to the step needed."""
    if coarseness <= _COARSE_IN_RUN or any(
        note.code == "accuracy.long-first-step" for note in earlier
    ):
        return None
    return Note(
        f"The time step was on average {coarseness:.2g} times as long as this run needs, so the "
        "employed share may be biased by more than 0.005, and the variance of l by more than 10%. "
        f"Set particles.dt to {mean_dt / coarseness:.1g} or less.",
        "accuracy.long-steps",
        coarseness=coarseness,
        suitable=mean_dt / coarseness,
    )
