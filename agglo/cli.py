"""The commands. Each checks its input before it loads the solvers, which take seconds."""

import gc
import sys
from pathlib import Path
from typing import Any

import click

import economy
from agglo import krugman_commands, options, study_commands, study_text, text, theory_commands
from agglo.lesson.command import lesson
from agglo.terminal import CHECK_FAILED, Progress, reporting_failures
from economy.files import replacing, replacing_all

_PICTURES = (".png", ".pdf", ".svg", ".gif")
_COMPARISON_FILES = ("report.html", "summary.json", "meanfield.nc", "particles.nc")


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        with reporting_failures():
            return super().invoke(ctx)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="agglo")
def main() -> None:
    """Schweitzer's model of migration and agglomeration, as a PDE and as particles.

    \b
    To begin:
      agglo compare paper -o out       then open out/report.html
      agglo init mine.toml             a scenario of your own to edit

    \b
    Exit status: 0 done, 1 a check failed, 2 bad input,
    3 the numerics failed, 130 interrupted.
    """


@main.command(epilog=options.SCENARIO_HELP)
@options.scenario
@options.output("RUN.nc", "The NetCDF file to write.")
@options.quiet
def meanfield(source: str, settings: list[str], output: Path, force: bool, quiet: bool) -> None:
    """Solve the PDE for the employed, l, and the unemployed, n.

    Example: agglo meanfield centres --set economy.q=0 -o field.nc
    """
    scenario = options.prepare_run(source, settings, [output], force)
    from meanfield import solve

    with Progress(quiet) as progress:
        result = solve(scenario, progress=progress.of("meanfield"))
    _save_run(result, output)


@main.command(epilog=options.SCENARIO_HELP)
@options.scenario
@options.output("RUN.nc", "The NetCDF file to write.")
@options.threads
@options.quiet
def particles(
    source: str, settings: list[str], output: Path, force: bool, threads: int | None, quiet: bool
) -> None:
    """Simulate the agents as particles.

    Example: agglo particles paper --set particles.replicas=8 -o agents.nc
    """
    scenario = options.prepare_run(source, settings, [output], force)
    from particles import simulate

    with Progress(quiet) as progress:
        result = simulate(scenario, threads=threads, progress=progress.of("particles"))
    _save_run(result, output)


@main.command(epilog=options.SCENARIO_HELP)
@options.scenario
@options.output("DIR", f"The folder for {', '.join(_COMPARISON_FILES)}.")
@click.option(
    "--tolerance",
    metavar="X",
    callback=options.parse_positive,
    help="The relative distance in l, n and the employed share that still agrees; by default 2%.",
)
@click.option(
    "--pattern-tolerance",
    metavar="X",
    callback=options.parse_positive,
    help="The same for the distribution and structure factor of l; by default 5 times as much.",
)
@click.option(
    "--threshold",
    metavar="L",
    callback=options.parse_positive,
    help="The least l of a box in a region; by default 0.6 times the mean density.",
)
@click.option("--strict", is_flag=True, help="Exit 1 unless the verdict is agree.")
@click.option("--no-explain", is_flag=True, help="Make no further runs to find why they differ.")
@options.threads
@options.quiet
def compare(
    source: str,
    settings: list[str],
    output: Path,
    force: bool,
    strict: bool,
    no_explain: bool,
    threads: int | None,
    quiet: bool,
    **limits: Any,
) -> None:
    """Run both solvers from one start, judge whether they agree, and write an HTML report.

    A verdict needs replicas: add --set particles.replicas=8 if the scenario has only one.

    Example: agglo compare agreement -o out
    """
    paths = [output / name for name in _COMPARISON_FILES]
    scenario = options.prepare_run(source, settings, paths, force)
    from agglo.report import render_report
    from compare import run

    with Progress(quiet) as progress:
        given = {name: value for name, value in limits.items() if value is not None}
        comparison = run(
            scenario, **given, explain=not no_explain, threads=threads, progress=progress.show
        )
    summary = comparison.summary()
    with replacing_all(paths) as (page, numbers, field, agents):
        economy.save_result(comparison.meanfield, field)
        economy.save_result(comparison.particles, agents)
        numbers.write_text(text.as_json(summary), "utf-8")
        page.write_text(render_report(comparison, Path(source).name, settings), "utf-8", "replace")

    click.echo(f"Mean field at t = {summary['t_end']:g}: {_describe(summary['meanfield'])}")
    click.echo(f"Particles  at t = {summary['t_end']:g}: {_describe(summary['particles'])}")
    click.echo(study_text.verdict_text(summary))
    click.echo(f"Wrote {click.format_filename(paths[0])}")
    if strict and summary["verdict"] != "agree":
        sys.exit(CHECK_FAILED)


@main.command()
@click.argument("run", metavar="RUN.nc", type=click.Path(path_type=Path))
@options.output("FILE", f"The picture to write. Its ending is one of {', '.join(_PICTURES)}.")
@click.option(
    "--time",
    "times",
    type=float,
    multiple=True,
    help="A saved time to show; repeatable. By default four, or up to 100 in a GIF.",
)
@click.option("--replica", type=int, help="The replica of a particle run to show.  [default: 0]")
@click.option("--cells", is_flag=True, help="Show a mean field's cells, not its box averages.")
@click.option(
    "--d-eff",
    "definition",
    type=click.Choice(["paper", "consistent"]),
    help="Draw this effective diffusion coefficient and its negative regions instead.",
)
def plot(
    run: Path,
    output: Path,
    force: bool,
    times: tuple[float, ...],
    replica: int | None,
    cells: bool,
    definition: Any,
) -> None:
    """Draw a saved result: snapshots of l and n, or an animation.

    Example: agglo plot out/particles.nc -o particles.gif
    """
    if output.suffix.lower() not in _PICTURES:
        raise economy.InputError(f"{output} must end in one of {', '.join(_PICTURES)}.")
    if definition and (cells or output.suffix.lower() == ".gif"):
        raise economy.InputError(
            "--d-eff draws a still picture of l as it is sensed: leave out --cells, and use no GIF."
        )
    options.check_outputs([output], force, inputs=[run])
    result = economy.open_result(run)
    from agglo.negative_maps import draw_negative
    from agglo.snapshots import draw_result

    kind = output.suffix.lower()[1:]
    with replacing(output) as draft:
        if definition:
            draw_negative(result, draft, kind, definition, times, replica)
        else:
            draw_result(result, draft, kind, times, replica, cells)
    click.echo(f"Wrote {click.format_filename(output)}")


@main.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option(
    "--preset",
    type=click.Choice(economy.PRESETS),
    default="paper",
    show_default=True,
    help="The values to begin from.",
)
@options.settings
@options.force
def init(file: Path, preset: str, settings: list[str], force: bool) -> None:
    """Write a commented scenario to edit.

    Example: agglo init mine.toml --preset centres
    """
    scenario = economy.load(preset, options.parse_settings(settings))
    options.check_outputs([file], force)
    with replacing(file) as draft:
        draft.write_text(economy.to_toml(scenario), "utf-8")
    click.echo(f"Wrote {click.format_filename(file)}")


for _command in (
    theory_commands.theory,
    theory_commands.stationary,
    theory_commands.verify,
    study_commands.converge,
    study_commands.noise,
    study_commands.calibrate,
    study_commands.replicate,
    krugman_commands.krugman,
    lesson,
):
    main.add_command(_command)


def start() -> None:
    """The program's entry. `main` can also be called from within another program."""
    # The libraries make millions of lasting objects. Sweeping them again and again as they load,
    # and once more at the end, would take a second.
    gc.set_threshold(100_000)
    try:
        main(prog_name="agglo")
    finally:
        gc.freeze()


def _save_run(result: Any, output: Path) -> None:
    from compare.measures import last_frame

    economy.save_result(result, output)
    click.echo(f"At t = {float(result.time[-1]):g}: {_describe(last_frame(result))}")
    click.echo(f"Wrote {click.format_filename(output)}")


def _describe(end: dict[str, float]) -> str:
    return (
        f"{end['employed_share']:.1%} employed, "
        f"l from {end['lowest_l']:.3g} to {end['highest_l']:.3g}"
    )
