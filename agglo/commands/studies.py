"""The commands that make many runs: converge, noise, calibrate and replicate."""

import sys
from functools import partial
from pathlib import Path

import click

import economy
from agglo.commands import options
from agglo.commands.outputs import drawn, finish_study, paths_in
from agglo.commands.terminal import CHECK_FAILED
from agglo.text.progress import ProgressBars
from economy import InputError
from economy.errors import warn

_CONVERGENCE_FILES = ("convergence.json", "convergence.png")
_NOISE_FILES = ("noise.json", "noise.png")
_REPLICATION_FILES = (
    "replication.json",
    "replication.md",
    *(f"fig{number}.png" for number in range(1, 6)),
    "readings.png",
    "scale.png",
    "lifetimes.png",
    "map.png",
    "crossover.png",
)


@click.command(epilog=options.SCENARIO_HELP)
@options.scenario
@options.output("DIR", f"The folder for {', '.join(_CONVERGENCE_FILES)}.")
@click.option(
    "--scales",
    metavar="M1,M2,...",
    help="The numbers of particles per agent to run. By default the powers of 4 from 1 to 4096.",
)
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
    """Measure how fast the particles converge to the mean field as their number grows.

    The error is expected to fall as 1/sqrt(M), for M particles per agent. A long scenario is
    shortened so that the command takes about a minute, unless you give --set run.t_end=T.
    A scenario with changes is still run past the last one, which can take longer.

    Example: agglo converge agreement -o convergence
    """
    paths = paths_in(output, _CONVERGENCE_FILES)
    chosen = options.parse_counts("--scales", scales)
    scenario = options.prepare_run(source, settings, paths, force)
    from compare.studies.convergence import SCALES, affordable_time, convergence

    t_end = affordable_time(scenario, chosen or SCALES)
    if t_end < scenario.run.t_end and "run.t_end" not in options.parse_settings(settings):
        warn(
            f"The runs were shortened to t = {t_end:g}, to save time. "
            f"To run the whole scenario, add --set run.t_end={scenario.run.t_end:g}",
            "run.shortened",
            t=t_end,
        )
        scenario = economy.load(scenario, {"run.t_end": t_end})
    with ProgressBars(quiet) as progress:
        errors = convergence(
            scenario, chosen or SCALES, threads=threads, progress=progress.of("particles")
        )
    finish_study(errors, as_json, paths)


@click.command(epilog=options.SCENARIO_HELP)
@options.scenario
@options.output("DIR", f"A folder for {', '.join(_NOISE_FILES)}.", required=False)
@click.option(
    "--scales",
    metavar="M1,M2,...",
    help="The numbers of particles per agent to run. By default 1,2,3,10,30,100.",
)
@options.positive(
    "--length",
    "N",
    "The length of each run, in relaxation times of the slowest Fourier mode. By default 25.",
)
@click.option(
    "--theory-only", is_flag=True, help="Print the prediction, and do not run the particles."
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
    theory_only: bool,
    as_json: bool,
    threads: int | None,
    quiet: bool,
) -> None:
    """Predict and measure finite-size corrections and fluctuations.

    About a stable homogeneous steady state, the linear noise approximation gives the variances of
    the box counts and the correction to the employed share. Both are then tested on the particles.

    Example: agglo noise paper -o noise
    """
    if theory_only and (scales or length):
        raise InputError("--theory-only runs no particles, so it takes no --scales or --length.")
    paths = paths_in(output, _NOISE_FILES)
    chosen = options.parse_counts("--scales", scales)
    scenario = options.prepare_run(source, settings, paths, force)
    from compare.studies.linear_noise import RELAXATIONS, SCALES, measured_noise, noise_summary

    measured = None
    if not theory_only:
        with ProgressBars(quiet) as progress:
            runs = chosen or SCALES, length or RELAXATIONS
            report = progress.of("particles")
            measured = measured_noise(
                scenario, *runs, refined=True, threads=threads, progress=report
            )
    finish_study(noise_summary(scenario, measured), as_json, paths)


@click.command()
@options.count("--ensembles", 2, 200, "The number of independent ensembles in each test case.")
@options.seed
@options.as_json
@options.threads
@options.quiet
def calibrate(ensembles: int, seed: int, as_json: bool, threads: int | None, quiet: bool) -> None:
    """Measure the error rates of the test that agglo compare uses.

    The test is applied to correct models and to deliberately wrong ones, which takes a few minutes.
    The exit status is 1 if a confidence interval has too low a coverage, or if a wrong model is
    not detected.
    """
    import compare

    with ProgressBars(quiet) as progress:
        rows = compare.calibrate(ensembles, seed, threads=threads, progress=progress.of("trials"))
    finish_study(rows, as_json)
    if any(row.failures for row in rows):
        sys.exit(CHECK_FAILED)


@click.command()
@options.output("DIR", "The folder for replication.md, its figures and its numbers.")
@click.option("--quick", is_flag=True, help="Make fewer and shorter runs, in about two minutes.")
@options.seed
@options.threads
@options.quiet
def replicate(
    output: Path, force: bool, quick: bool, seed: int, threads: int | None, quiet: bool
) -> None:
    """Redraw the paper's five figures, and test its claims under each reading.

    A reading is one interpretation of the paper's ambiguous passages. The claims are also tested
    for the preset paper-fitted, in which the mobility and D are fitted to the paper, and over a map
    of those two numbers. The command takes about an hour on two cores. Its exit status is 0 even if
    a claim of the paper is not reproduced.

    Example: agglo replicate --quick -o replication
    """
    paths = paths_in(output, _REPLICATION_FILES)
    options.check_outputs(paths, force)
    import compare
    from agglo.pages.replication import replication_page

    with ProgressBars(quiet) as progress:
        study = compare.replicate(quick, seed, threads=threads, progress=progress.of("particles"))
    pictures = [drawn(study, view=path.stem) for path in paths[2:]]
    finish_study(study, False, paths, [partial(replication_page, study.summary()), *pictures])
    click.echo(f"Wrote {click.format_filename(paths[1])}")
