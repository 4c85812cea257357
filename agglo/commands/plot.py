"""The command that draws a saved result."""

from pathlib import Path
from typing import Any

import click

import economy
from agglo.commands import options
from economy.storage.safe_writing import replacing

_PICTURES = (".png", ".pdf", ".svg", ".gif")


@click.command()
@click.argument("run", metavar="RUN.nc", type=options.PATH)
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
    from economy.storage.labels import as_run
    from economy.storage.results import reading, warn_if_unfinished

    kind = output.suffix.lower()[1:]
    with reading(run) as saved:
        result = as_run(saved)
        warn_if_unfinished(result, run)
        from agglo.figures.negative_diffusion import draw_negative
        from agglo.figures.snapshots import draw_result
        from agglo.figures.style import file_style

        with file_style(), replacing(output) as draft:
            if definition:
                draw_negative(result, draft, kind, definition, times, replica)
            else:
                draw_result(result, draft, kind, times, replica, cells)
    click.echo(f"Wrote {click.format_filename(output)}")
