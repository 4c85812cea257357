"""The command that measures the effect of a scenario's changes."""

from pathlib import Path

import click

from agglo.commands import options
from agglo.commands.outputs import drawn, paths_in, show, write_pictures, writing_data
from agglo.text.formatting import json_text, write_csv
from agglo.text.progress import ProgressBars

_DATA, _PICTURES = ("effect.json", "effect.csv"), ("effect.png", "maps.png")


@click.command(epilog=options.SCENARIO_HELP)
@options.scenario
@options.output("DIR", f"A folder for {', '.join(_DATA + _PICTURES)}.", required=False)
@click.option(
    "--of",
    metavar="NAME",
    multiple=True,
    help="Measure only this change, and keep the others in the baseline. "
    "May be given more than once.",
)
@options.as_json
@options.threads
@options.quiet
def effect(
    source: str,
    settings: list[str],
    output: Path | None,
    force: bool,
    of: tuple[str, ...],
    as_json: bool,
    threads: int | None,
    quiet: bool,
) -> None:
    """Measure the effect of a policy on employment, wages and output.

    Both solvers run the scenario with and without its [change.NAME] tables, from the same seeds.
    The effects are given in total, inside the changed region and outside it. A scenario with one
    replica is run with eight, since a confidence interval needs several.

    Example: agglo effect minimum-wage -o effect
    """
    data, pictures = paths_in(output, _DATA), paths_in(output, _PICTURES)
    scenario = options.prepare_run(source, settings, data + pictures, force)
    import compare

    with ProgressBars(quiet) as progress:
        result = compare.effect(scenario, of=of or None, threads=threads, progress=progress.show)
    summary = result.summary()
    if output:
        with writing_data(data, pictures) as (numbers, rows):
            numbers.write_text(json_text(summary), "utf-8")
            write_csv(result.to_dataframe(), rows)
    show(summary, as_json, lambda _summary: str(result))
    write_pictures(dict(zip(pictures, [drawn(result), drawn(result, view="maps")], strict=False)))
