"""The commands. Each checks its input before it loads the solvers, which take seconds."""

import gc
from pathlib import Path
from typing import Any

import click

import economy
from agglo import krugman_commands, options, run_commands, study_commands, theory_commands
from agglo.compare_command import compare
from agglo.lesson.command import lesson
from agglo.sweep_command import sweep
from agglo.terminal import reporting_failures, treat_as_ctrl_c
from economy.files import replacing

_PICTURES = (".png", ".pdf", ".svg", ".gif")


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
      agglo sweep --help               a grid of runs

    \b
    Exit status: 0 done, 1 a check failed, 2 bad input,
    3 the numerics failed, 130 interrupted.
    """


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
    from economy.results import reading, warn_if_unfinished

    kind = output.suffix.lower()[1:]
    with reading(run) as result:
        economy.scenario_of(result)
        warn_if_unfinished(result, run)
        from agglo.negative_maps import draw_negative
        from agglo.snapshots import draw_result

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
    run_commands.meanfield,
    run_commands.particles,
    run_commands.resume,
    compare,
    sweep,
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
    treat_as_ctrl_c()
    try:
        main(prog_name="agglo")
    finally:
        gc.freeze()
