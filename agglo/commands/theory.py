"""The commands for steady states: theory and stationary."""

import math
from pathlib import Path
from typing import Any

import click

import agglo
import economy
from agglo.commands import options
from agglo.commands.outputs import (
    Picture,
    drawn,
    finish_study,
    paths_in,
    show,
    write_pictures,
    writing_data,
)
from agglo.text.formatting import json_text, write_csv
from agglo.text.progress import ProgressBars
from compare.stationary.wording import stationary_text
from economy import InputError
from economy.change import require_no_changes
from economy.errors import warn
from economy.limits import MOST_THEORY_BOXES

_THEORY_FILES = (
    "theory.json",
    "production.png",
    "wage.png",
    "effective_diffusion.png",
    "dispersion.png",
    "phase_diagram.png",
)
_STATIONARY_FILES = ("stationary.json", "stationary.nc", "stationary.png")
_BRANCH_FILES = ("branch.csv", "branch.png")


@click.command(epilog=options.SCENARIO_HELP)
@options.scenario
@options.as_json
@options.output(
    "DIR", "A folder for figures, among them the paper's Figs. 1 and 2.", required=False
)
@click.option(
    "--phase",
    "phases",
    metavar="KEY=LOW,HIGH",
    multiple=True,
    help="An axis of the phase diagram. Give this option twice. By default the axes are the "
    "density and D, or the density and the sensing range if the scenario has one.",
)
def theory(
    source: str,
    settings: list[str],
    as_json: bool,
    output: Path | None,
    force: bool,
    phases: tuple[str, ...],
) -> None:
    """Find the homogeneous steady states and their stability.

    It also prints the densities at which the effective diffusion coefficient D_eff is negative.

    Example: agglo theory centres -o theory
    """
    paths = paths_in(output, _THEORY_FILES)
    ranges = dict(map(options.parse_range, phases))
    if phases and not (output and len(phases) == len(ranges) == 2):
        raise InputError(
            "A phase diagram needs -o DIR, and --phase for each of two different keys."
        )
    scenario = options.prepare_run(source, settings, paths, force)
    if (boxes := math.prod(scenario.space.boxes)) > MOST_THEORY_BOXES:
        raise InputError(
            f"{boxes:.3g} boxes are beyond the limit of {MOST_THEORY_BOXES:.3g} for agglo theory. "
            "Lower space.boxes. The homogeneous steady states and D_eff do not depend on it."
        )
    from compare import theory_summary

    summary = theory_summary(scenario)
    figures = _theory_figures(scenario, summary, ranges) if paths else []
    finish_study(summary, as_json, paths, figures)


def _theory_figures(
    scenario: economy.Scenario, summary: dict[str, Any], ranges: dict[str, tuple[float, float]]
) -> list[Picture]:
    from compare import phase_diagram
    from compare.theory.summary import phase_values

    phases = drawn(scenario, view="phase_diagram")
    if ranges:  # now, so that a bad --phase is refused before any file is replaced
        phases = drawn(phase_diagram(scenario, phase_values(scenario, ranges)))
    curves = (drawn(scenario, view=name) for name in ("production", "wage", "effective_diffusion"))
    return [*curves, drawn(summary), phases]


@click.command(epilog=options.SCENARIO_HELP)
@options.scenario
@options.as_json
@options.output("DIR", "A folder for the state and its figures.", required=False)
@click.option(
    "--follow",
    metavar="[KEY=]LOW,HIGH",
    help="Continue the state numerically over this range of KEY, by default start.density.",
)
@options.count("--points", 1, 150, "The maximum number of continuation steps in each direction.")
@options.quiet
def stationary(
    source: str,
    settings: list[str],
    as_json: bool,
    output: Path | None,
    force: bool,
    follow: str | None,
    points: int,
    quiet: bool,
) -> None:
    """Find the steady state that a mean-field run approaches, and its stability.

    The mean field is run to run.t_end, and Newton's method starts from its last frame.
    SCENARIO may also be a saved mean-field result, RUN.nc.
    With changes, the steady state is that of the economy after the last one.

    Example: agglo stationary centres --set space.boxes=5 --follow 10,30 -o branch
    """
    names = _STATIONARY_FILES + (_BRANCH_FILES if follow else ())
    paths = paths_in(output, names)
    key, limits = options.parse_range(follow, "start.density") if follow else ("", (0.0, 0.0))
    field = None
    if options.is_result(source):
        if settings:
            raise InputError("--set changes a scenario, and cannot change a saved result.")
        options.check_outputs(paths, force, inputs=[Path(source)])
        field = economy.open_result(source)
        # The result's own density, so that its start table need not still be there.
        start = {"start.kind": "uniform", "start.density": float((field.l + field.n).mean())}
        scenario = economy.load(economy.scenario_of(field), start)
    else:
        scenario = options.prepare_run(source, settings, paths, force)
    import compare
    import meanfield
    from compare.stationary.branches import branch_summary
    from compare.stationary.continuation import check_range
    from compare.stationary.newton import check_solvable
    from economy.model.stages import last_stage

    check_solvable(scenario)
    stage = last_stage(scenario)
    followed = scenario if stage.regional else stage.scenario
    if follow:
        require_no_changes(followed.change, "--follow")
        check_range(followed, key, *limits)
    branch = None
    with ProgressBars(quiet) as progress:
        if field is None:
            field = meanfield.solve(scenario, progress=progress.of("meanfield"))
        state = compare.stationary_state(field)
        summary = state.summary()
        if follow:
            branch = compare.follow_branch(state, *limits, key, points, progress.of("branch"))
            others = [f"On the branch: {n}" for n in branch.notes if n not in state.notes]
            summary |= {"branch": branch_summary(branch), "notes": [*state.notes, *others]}
    if not output:
        show(summary, as_json, stationary_text)
        return
    result, pictures = state.as_result(), {paths[2]: drawn(state)}
    if branch is not None:
        pictures[paths[4]] = lambda: agglo.plot(
            branch, compare.uniform_branches(followed, *limits, key)
        )
    elif left := [str(path) for path in paths_in(output, _BRANCH_FILES) if path.exists()]:
        warn(
            f"Left from an earlier run: {' and '.join(left)}. "
            "This run has no --follow, so that branch may be of another state.",
            "run.left-alone",
        )
    data = [path for path in paths if path not in pictures]
    with writing_data(data, pictures) as (numbers, fields, *rows):
        numbers.write_text(json_text(summary), "utf-8")
        economy.save_result(result, fields)
        if branch is not None:
            write_csv(branch.to_dataframe().reset_index(), *rows)
    show(summary, as_json, stationary_text)
    write_pictures(pictures)
