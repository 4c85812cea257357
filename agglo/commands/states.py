"""The command that searches for steady states."""

import re
from pathlib import Path
from typing import Any

import click

import economy
from agglo.commands import options
from agglo.commands.outputs import Picture, drawn, show, write_pictures, writing_data
from agglo.text.formatting import json_text, write_csv
from agglo.text.progress import ProgressBars
from economy import InputError
from economy.change import require_no_changes

_FILES = ("states.json", "gallery.png", "diagram.csv", "diagram.png")
_STATE_FILE = re.compile(r"state-\d{2,}\.nc")


@click.command(epilog=options.SCENARIO_HELP)
@options.scenario
@options.as_json
@options.output(
    "DIR",
    "A folder for a picture of the states, a result file for each, and the search's records.",
    required=False,
)
@options.count(
    "--starts", 1, 32, "The number of initial conditions. More of them find more states."
)
@click.option(
    "--follow",
    metavar="[KEY=]LOW,HIGH",
    help="Compute a bifurcation diagram over this range of KEY, by default start.density.",
)
@click.option(
    "--branches",
    type=click.IntRange(min=0),
    metavar="N",
    help="The number of branches to follow, besides one for each family of states. "
    "By default 8, or 24 on a small grid.",
)
@click.option(
    "--points",
    type=click.IntRange(min=1),
    metavar="N",
    help="The maximum number of continuation steps in each direction of a branch. "
    "By default 40, or 200 on a small grid.",
)
@options.cluster
@options.quiet
def states(
    source: str,
    settings: list[str],
    as_json: bool,
    output: Path | None,
    force: bool,
    starts: int,
    follow: str | None,
    branches: int | None,
    points: int | None,
    workers: int | None,
    scheduler: str | None,
    quiet: bool,
) -> None:
    """Search for the steady states of the mean field, from many initial conditions.

    The search cannot prove that it has found them all. With -o, an interrupted search resumes, and
    a larger search reuses the work that is stored in the folder.

    \b
    Examples: agglo states paper -o states
              agglo states centres --set space.boxes=5 --follow 10,30 -o ring
    """
    if not follow and (branches is not None or points):
        raise InputError("--branches and --points have no effect without --follow.")
    key, limits = options.parse_range(follow, "start.density") if follow else ("", (0.0, 0.0))
    earlier = _earlier_files(output) if output else []
    scenario = options.prepare_run(source, settings, earlier, force)
    require_no_changes(scenario.change, "The search for steady states")
    from compare.states.following import check_follow, follow_all
    from compare.states.search import JOURNAL, check_search, confirmed, search
    from compare.states.wording import states_text
    from compare.sweeps.jobs import open_jobs

    check_search(scenario, starts)
    if follow:
        check_follow(scenario, (key, *limits))
    if output:
        options.check_outputs([output / JOURNAL], True, [Path(source)])
    with (
        ProgressBars(quiet) as progress,
        open_jobs(scheduler, workers, output, JOURNAL, progress.show) as jobs,
    ):
        steady_states = confirmed(search(scenario, starts, jobs), jobs)
        diagram = (
            follow_all(steady_states, (key, *limits), branches, points, jobs) if follow else None
        )
    summary = steady_states.summary() | ({"diagram": diagram.summary()} if diagram else {})
    pictures = _write_data(output, steady_states, diagram, summary) if output else {}
    show(summary, as_json, states_text)
    write_pictures(pictures)


def _earlier_files(folder: Path) -> list[Path]:
    """All that this command may replace or remove."""
    numbered = [path for path in folder.glob("state-*.nc") if _STATE_FILE.fullmatch(path.name)]
    return [folder / name for name in _FILES] + sorted(numbered)


def _write_data(
    folder: Path, steady_states: Any, diagram: Any, summary: dict[str, Any]
) -> dict[Path, Picture]:
    """Write the search's data files, and return the pictures that remain to be drawn."""
    import xarray as xr

    numbers, gallery, rows, drawing = (folder / name for name in _FILES)
    for number, state in enumerate(summary["states"], start=1):
        state["file"] = f"state-{number:02}.nc"
    files = [folder / state["file"] for state in summary["states"]]
    data = [numbers, *files, *([rows] if diagram else [])]
    with writing_data(data, set(_earlier_files(folder)) - set(data)) as temporaries:
        temporaries[0].write_text(json_text(summary), "utf-8")
        for state, temporary in zip(steady_states.states, temporaries[1:], strict=False):
            economy.save_result(state.as_result(), temporary)
        if diagram:
            tables = (
                b.assign_coords(point=b.point).assign(branch=1 + k + 0 * b.point)
                for k, b in enumerate(diagram.branches)
            )
            write_csv(xr.concat(tables, "point").to_dataframe().reset_index(), temporaries[-1])
    return {gallery: drawn(steady_states)} | ({drawing: drawn(diagram)} if diagram else {})
