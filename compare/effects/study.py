"""The public function `effect`: the four runs, and what is measured on them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

import meanfield
import particles
from compare.effects.caveats import notes_on_effect
from compare.effects.estimates import (
    along_estimate,
    by_area,
    one_particle,
    paired_interval,
    verdicts,
)
from compare.effects.result import SOLVERS, Effect
from compare.observables.economic import observable, observe
from compare.verdict.side_by_side import notes_on_model, notes_on_wage, stage_progress
from economy import InputError, Scenario, load, notes_of, start_counts
from economy.errors import quietly, suggest, warn
from economy.inputs.loading import ScenarioLike, as_scenario
from economy.inputs.starts import counted_start
from economy.model.regional import changed_boxes
from economy.model.stages import first_difference, stages_of
from economy.notes import Note
from economy.running.progress import in_parts
from particles.selection import check_size

USUAL_REPLICAS = 8
_CASES = ("baseline", "policy")
_ROUND_OFF = 1e-12  # relative to the baseline


def effect(
    scenario: ScenarioLike,
    *,
    of: str | Sequence[str] | None = None,
    threads: int | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Effect:
    """Measure the effect of a scenario's changes on employment, wages and output.

    Both solvers run the scenario with and without its changes, from the same box counts. Each
    replica has the same seed in both runs, so the two are identical up to the first change. The
    particles' effect is the mean of the paired differences, with Student's 95% interval.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file. If it has one replica,
        eight are run, since an interval needs several.
    of
        The name of the change to measure, or a list of names. The other changes then stay in the
        baseline, as a geography should. By default all changes are measured.
    threads
        The number of threads, by default one per core. The result does not depend on it.
    progress
        A function that is called with the name of a solver and its fraction done.

    Returns
    -------
    Effect
        The effects over time: in total, inside the changed region and outside it. It says whether
        the solvers agree on them. Print it to see its table, or give it to `plot`.

    Raises
    ------
    InputError
        If the scenario is invalid, or has no such change before `run.t_end`.
    NumericalError
        If a solver cannot continue.

    Examples
    --------
    >>> import agglo
    >>> effect = agglo.effect(agglo.load("minimum-wage", {"space.boxes": 10}))
    >>> late = effect.late.employed_share.sel(solver="meanfield", estimate="value")
    >>> print(late.sel(area="inside").item() < 0)
    True
    """
    scenario = as_scenario(scenario)
    names = _measured_changes(scenario, of)
    if scenario.particles.replicas == 1:
        scenario = load(scenario, {"particles.replicas": USUAL_REPLICAS})
    baseline = scenario.model_copy(update={"change": {name: {} for name in names}})
    areas = areas_of(scenario, names)
    with quietly():  # each note is issued once below, with the name of its run
        results, levels, notes = _run(baseline, scenario, areas, threads, progress)
        effect = _measured(baseline, scenario, names, areas, results, levels)
        notes += notes_on_effect(effect, baseline, levels["particles"], is_chosen=of is not None)
    for note in notes:
        warn(note)
    return replace(effect, notes=tuple(notes))


def _measured_changes(scenario: Scenario, of: str | Sequence[str] | None) -> tuple[str, ...]:
    names = tuple(scenario.change if of is None else [of] if isinstance(of, str) else of)
    for name in (name for name in names if scenario.change and name not in scenario.change):
        raise InputError(
            f"The scenario has no change {name}. {suggest(str(name), scenario.change)}"
        )
    if not any(c.at < scenario.run.t_end for name, c in scenario.change.items() if name in names):
        raise InputError(
            f"No change comes before run.t_end = {scenario.run.t_end:g}, so there is no effect to "
            "measure. Raise run.t_end, or add a table [change.NAME] as in the preset minimum-wage."
        )
    return names


def areas_of(scenario: Scenario, names: Sequence[str] | None = None) -> xr.DataArray:
    inside = changed_boxes(scenario, scenario.run.t_end, names)
    masks = {"total": np.ones_like(inside)}
    if inside.any() and not inside.all():
        masks |= {"inside": inside, "outside": ~inside}
    return xr.DataArray([*masks.values()], {"area": [*masks]}, ("area", *scenario.space.axes))


def _run(
    baseline: Scenario,
    scenario: Scenario,
    areas: xr.DataArray,
    threads: int | None,
    progress: Callable[[str, float], None] | None,
) -> tuple[dict[str, dict[str, xr.Dataset]], dict[str, xr.Dataset], list[Note]]:
    """The results by case and solver, the quantities by solver, and the notes on the runs."""
    count, start = int(start_counts(scenario).sum()), counted_start(scenario)
    check_size(scenario, count, threads)
    stages_of(scenario)  # so that an invalid change is refused before any run
    cases = dict(zip(_CASES, (baseline, scenario), strict=True))
    results: dict[str, dict[str, xr.Dataset]] = {name: {} for name in cases}
    levels, noted = {}, dict[Note, list[str]]()
    for solver in SOLVERS:
        parts, reports = [], in_parts(stage_progress(progress, solver), [1, 1])
        for (name, case), report in zip(cases.items(), reports, strict=True):
            if solver == "meanfield":
                result = meanfield.solve(case, start=start, progress=report, threads=threads)
            else:
                result = particles.simulate(
                    observable(case, count), threads=threads, progress=report
                )
            observed = observe(result)
            parts.append(by_area(result, observed, areas))
            results[name][solver] = result
            for note in [*notes_of(result), *notes_of(observed), *notes_on_wage(result)]:
                noted.setdefault(note, []).append(name)
        levels[solver] = xr.concat(parts, xr.DataArray(list(_CASES), dims="case"))
    notes = [
        note
        if len(set(names)) > 1
        else Note(f"In the {names[0]} run: {note}", note.code, **note.values)
        for note, names in noted.items()
    ]
    return results, levels, [*notes_on_model(scenario), *notes]


def _window(scenario: Scenario) -> tuple[float, float]:
    """The frames of the last quarter that come after the last change."""
    t_end = scenario.run.t_end
    last = max(stage.start for stage in stages_of(scenario) if stage.start < t_end)
    return next(t for t in scenario.run.times if t >= 0.75 * t_end and t > last), t_end


def _measured(
    without: Scenario,
    scenario: Scenario,
    names: tuple[str, ...],
    areas: xr.DataArray,
    results: dict[str, dict[str, xr.Dataset]],
    levels: dict[str, xr.Dataset],
) -> Effect:
    window, solvers = _window(scenario), xr.DataArray(list(SOLVERS), dims="solver")
    baseline = levels["meanfield"].sel(case="baseline", drop=True)
    field, agents = (_difference(levels[solver]) for solver in SOLVERS)
    particle = one_particle(levels["particles"].mean("case"), scenario.particles.scale)
    particle = particle.where(particle.time >= first_difference(without, scenario), 0)
    course = field, agents, particle, baseline
    late = [part.sel(time=slice(*window)).mean("time") for part in course]

    def estimates(field: xr.Dataset, agents: xr.Dataset, particle: xr.Dataset) -> xr.Dataset:
        exact = along_estimate(field, field * np.nan, field * np.nan)
        return xr.concat([exact, paired_interval(agents, particle)], solvers)

    differs = (verdicts(*course).to_dataarray() == "differ").any(("variable", "area"))
    inside = changed_boxes(scenario, scenario.run.t_end, names)
    return Effect(
        scenario,
        names,
        estimates(*course[:3]).transpose("solver", "area", "time", "estimate"),
        estimates(*late[:3]),
        window,
        xr.concat([levels["meanfield"], levels["particles"].mean("replica")], solvers).transpose(
            "case", ...
        ),
        verdicts(*late),
        float(differs.time[differs][0]) if differs.any() else None,
        xr.DataArray(
            inside, {axis: results["policy"]["meanfield"][axis] for axis in areas.dims[1:]}
        ),
        results["baseline"],
        results["policy"],
        (),
    )


def _difference(levels: xr.Dataset) -> xr.Dataset:
    """Policy minus baseline, without the round-off of a sum such as that of all agents."""
    before, after = (levels.sel(case=case, drop=True) for case in _CASES)
    return (after - before).where(~(abs(after - before) <= _ROUND_OFF * abs(before)), 0)
