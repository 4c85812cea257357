"""The notes on an effect: what it includes, and whether it is the long-run one."""

import xarray as xr

from compare.effects.estimates import OF_BASELINE, OF_EFFECT, paired_interval
from compare.effects.result import Effect
from compare.intervals import RISK
from compare.observables.settling import settling
from compare.verdict.wording import listed
from economy import Scenario
from economy.model.stages import first_difference, last_stage
from economy.notes import Note, Notes

_NAMES = {"meanfield": "the mean field", "particles": "the particles"}


def notes_on_effect(
    effect: Effect, baseline: Scenario, levels: xr.Dataset, is_chosen: bool
) -> list[Note]:
    """`levels` are the particles', by replica. `is_chosen` is whether changes were named."""
    scenario, notes = effect.scenario, Notes()
    if first_difference(baseline, scenario) > scenario.run.t_end:
        text = "The changes set only values that are already in force, so every effect is 0."
        return [Note(text, "input.no-effect", key="change")]
    from_start = [name for name in effect.changes if not scenario.change[name].at]
    if not is_chosen and 0 < len(from_start) < len(effect.changes):
        later = next(name for name in effect.changes if name not in from_start)
        notes.add(
            f"The effect includes that of {listed([f'change.{name}' for name in from_start])}, "
            "from t = 0. If that describes the geography, keep it in the baseline: name the policy "
            f'with --of {later}, or in Python with of="{later}".',
            "model.changes-together",
            names=from_start,
        )
    if effect.by_time.sizes["area"] == 1 and last_stage(scenario).regional and not baseline.change:
        notes.add(
            "The changes cover the whole domain, so there is no inside and outside. To get both, "
            "give a change a where.",
            "model.no-region",
        )
    if doubts := _unsettled(effect, levels):
        notes.add(
            f"These may not be the long-run effects, because {'; and '.join(doubts)}. To check, "
            "raise run.t_end.",
            "model.effect-not-settled",
        )
    if levels.mean_wage.sel(time=slice(*effect.window)).isnull().any():
        notes.add(
            "At some times nobody is employed in an area, so it has no mean wage. The effect on "
            "the wage leaves out those times and replicas.",
            "model.nobody-there",
            field="l",
        )
    return notes


def _unsettled(effect: Effect, levels: xr.Dataset) -> list[str]:
    if effect.by_time.time.sel(time=slice(*effect.window)).size < 2:
        return ["they come from a single frame (a lower run.save_every gives more)"]
    doubts = []
    for solver, name in _NAMES.items():
        runs = {"with": effect.policy[solver], "without": effect.baseline[solver]}
        outcomes = {case: settling(run).outcome for case, run in runs.items()}
        if cases := [case for case in runs if outcomes[case] == "still changing"]:
            doubts.append(f"{name} had not settled {' or '.join(cases)} the changes")
        elif solver == "meanfield" and "cannot tell" in outcomes.values():
            doubts.append("the run is too short to tell whether the mean field has settled")
        elif solver == "particles" and _is_drifting(levels):
            doubts.append("the particles' employment was still changing")
    return doubts


def _is_drifting(levels: xr.Dataset) -> bool:
    """Whether employment in any area changed from the third quarter to the last, in either run."""
    t_end, levels = float(levels.time[-1]), levels[["employed"]]
    third, last = (
        levels.sel(time=slice(part * t_end, (part + 0.25) * t_end)).mean("time")
        for part in (0.5, 0.75)
    )
    mean = last.mean("replica")
    drift = paired_interval(last - third, 0 * mean, RISK / mean.employed.size).employed
    least = OF_EFFECT * abs(mean.employed.diff("case").squeeze("case", drop=True))
    least = least.clip(min=OF_BASELINE * mean.employed)
    return bool(((drift.sel(estimate="low") > least) | (drift.sel(estimate="high") < -least)).any())
