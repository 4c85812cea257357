"""The commands that make many runs: converge, noise, calibrate and replicate."""

import sys
import warnings
from dataclasses import asdict
from pathlib import Path

import click

import economy
from agglo import options, study_text, text
from agglo.outputs import write_study
from agglo.terminal import CHECK_FAILED, Progress
from economy import AggloWarning
from economy.files import replacing_all

_CONVERGENCE_FILES = ("convergence.json", "convergence.png")
_NOISE_FILES = ("noise.json", "noise.png")
_REPLICATION_FILES = (
    "replication.md",
    "replication.json",
    *(f"fig{number}.png" for number in range(1, 6)),
    "readings.png",
    "scale.png",
)


@click.command(epilog=options.SCENARIO_HELP)
@options.scenario
@options.output("DIR", f"The folder for {', '.join(_CONVERGENCE_FILES)}.")
@click.option("--scales", metavar="M1,M2,...", help="By default the powers of 4 from 1 to 4096.")
@options.as_json
@options.threads
@options.quiet
def converge(
    source: str,
    settings: list[str],
    output: Path,
    force: bool,
    scales: str | None,
    as_json: bool,
    threads: int | None,
    quiet: bool,
) -> None:
    """Measure how fast particles approach the mean field as the scale grows.

    A long scenario is cut short to take about a minute, unless --set gives run.t_end.

    Example: agglo converge agreement -o convergence
    """
    paths, chosen = (
        [output / name for name in _CONVERGENCE_FILES],
        options.parse_counts("--scales", scales),
    )
    scenario = options.prepare_run(source, settings, paths, force)
    from agglo.study_figures import convergence_figure
    from compare.scaling import SCALES, affordable_time, convergence, convergence_summary

    t_end = affordable_time(scenario, chosen or SCALES)
    if t_end < scenario.run.t_end and "run.t_end" not in options.parse_settings(settings):
        warnings.warn(
            f"The runs end at t = {t_end:g}, to take about a minute. "
            f"For all of the scenario, add --set run.t_end={scenario.run.t_end:g}",
            AggloWarning,
            stacklevel=1,
        )
        scenario = economy.load(scenario, {"run.t_end": t_end})
    with Progress(quiet) as progress:
        found = convergence(
            scenario, chosen or SCALES, threads=threads, progress=progress.of("particles")
        )
    summary = convergence_summary(found)
    write_study(paths, summary, [convergence_figure(found)])
    click.echo(text.as_json(summary).rstrip() if as_json else study_text.convergence_text(summary))


@click.command(epilog=options.SCENARIO_HELP)
@options.scenario
@options.output("DIR", f"A folder for {', '.join(_NOISE_FILES)}.", required=False)
@click.option("--scales", metavar="M1,M2,...", help="By default 1,2,3,10,30,100.")
@click.option(
    "--length",
    callback=options.parse_positive,
    metavar="N",
    help="Of each run, in relaxation times of the slowest wave; by default 25.",
)
@options.as_json
@options.threads
@options.quiet
def noise(
    source: str,
    settings: list[str],
    output: Path | None,
    force: bool,
    scales: str | None,
    length: float | None,
    as_json: bool,
    threads: int | None,
    quiet: bool,
) -> None:
    """Predict the fluctuations about the uniform state, and test that on the particles.

    The theory is for q = 0, so the runs take that, and the scenario's mean density.

    Example: agglo noise paper -o noise
    """
    paths = [output / name for name in _NOISE_FILES] if output else []
    chosen = options.parse_counts("--scales", scales)
    scenario = options.prepare_run(source, settings, paths, force)
    from agglo.study_figures import noise_figure
    from compare.noise import RELAXATIONS, SCALES, measured_noise, noise_summary

    with Progress(quiet) as progress:
        found = measured_noise(
            scenario,
            chosen or SCALES,
            length or RELAXATIONS,
            threads=threads,
            progress=progress.of("particles"),
        )
    summary = noise_summary(found)
    if paths:
        write_study(paths, summary, [noise_figure(found)])
    click.echo(text.as_json(summary).rstrip() if as_json else study_text.noise_text(summary))


@click.command()
@click.option(
    "--ensembles",
    type=click.IntRange(min=2),
    default=200,
    show_default=True,
    metavar="N",
    help="Independent ensembles for each trial.",
)
@options.seed
@options.as_json
@options.threads
@options.quiet
def calibrate(ensembles: int, seed: int, as_json: bool, threads: int | None, quiet: bool) -> None:
    """Check the verdict of compare on right and on wrong models.

    It takes a few minutes. Exit 1 means that an interval covers less often than it claims, or
    that a planted fault was missed.
    """
    import compare

    with Progress(quiet) as progress:
        found = compare.calibrate(ensembles, seed, threads=threads, progress=progress.of("trials"))
    rows = [asdict(row) | {"failures": row.failures} for row in found]
    click.echo(
        text.as_json({"rows": rows}).rstrip() if as_json else study_text.calibration_text(rows)
    )
    if any(row.failures for row in found):
        sys.exit(CHECK_FAILED)


@click.command()
@options.output("DIR", "The folder for replication.md, its figures and its numbers.")
@click.option("--quick", is_flag=True, help="Fewer and shorter runs: under two minutes.")
@options.seed
@options.threads
@options.quiet
def replicate(
    output: Path, force: bool, quick: bool, seed: int, threads: int | None, quiet: bool
) -> None:
    """Redraw the paper's Figs. 1-5, and test its claims under each reading.

    The full run takes about five minutes on two cores. A failed claim is a finding, and exits 0.

    Example: agglo replicate --quick -o replication
    """
    paths = [output / name for name in _REPLICATION_FILES]
    options.check_outputs(paths, force)
    import compare
    from agglo.replication import replication_figures, replication_page

    with Progress(quiet) as progress:
        found = compare.replicate(quick, seed, threads=threads, progress=progress.of("particles"))
    summary = found.summary()
    with replacing_all(paths) as (page, *others):
        page.write_text(replication_page(summary), "utf-8")
        write_study(others, summary, replication_figures(found))
    click.echo(study_text.replication_text(summary))
    click.echo(f"Wrote {click.format_filename(paths[0])}")
