"""What the lab says. A remedy must name a control on the page, and not a key of the scenario."""

import shlex
from pathlib import Path

from compare.live import LiveRun
from economy import InputError, NumericalError

_NOTES = {
    "accuracy.unresolved-range": (
        "The mean field's grid is too coarse for this sensing range. Raise the sensing range."
    ),
    "accuracy.long-steps": (
        "The particles' time steps are too long for these settings, so their employed share may "
        "be biased. Raise D, or lower q."
    ),
    "accuracy.ill-posed": "The mean field's pattern depends on its grid at these settings.",
    "model.different-sensing": (
        "This scenario's mean field is not the particles' model, so the two need not agree."
    ),
    "model.without-quitting": "This scenario's mean field leaves out quitting, whatever q is.",
}
_FITTED = "Here the mobility and D are fitted, so that the paper's two stages appear."


def notes_on(run: LiveRun) -> list[str]:
    notes = [_NOTES.get(note.code, str(note)) for note in run.notes]
    return [*notes, *([_FITTED] if run.scenario.is_fitted else [])]


def refusal(error: Exception) -> str:
    return f"That was not done. {_text(error)}"


def pause(run: LiveRun, error: Exception) -> str:
    if not isinstance(error, NumericalError):
        return f"The run is paused. {_text(error)} Change a setting, or press Reset."
    economy = run.scenario.economy
    remedies = ["lower q"] * bool(economy.q)
    remedies += ["raise the sensing range" if economy.sensing_range else "lower the density"]
    return (
        "The run is paused, because hiring, firing or migration has become too fast to follow. "
        f"To go on, {' or '.join(remedies)}."
    )


def saved(t: float, folder: Path) -> str:
    """The command writes into the saved folder, so that it works for every save, and twice."""
    place = folder.relative_to(Path.cwd()) if folder.is_relative_to(Path.cwd()) else folder
    words = ["agglo", "compare", place / "scenario.toml", "-o", place / "comparison", "--force"]
    where = "" if place.is_absolute() else " in the folder where the lab was started"
    return (
        f"Saved at t = {t:.6g}. To test whether the solvers agree from here on, run this{where}: "
        f"{shlex.join(map(str, words))}"
    )


def _text(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
