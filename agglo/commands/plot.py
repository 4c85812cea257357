"""The command that draws a saved result."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

import agglo
import economy
from agglo.commands import options
from agglo.commands.outputs import drawn, write_picture

_PICTURES = (".png", ".pdf", ".svg", ".gif")
_VIEWS = (
    *("snapshots", "dots", "spacetime", "l", "n", "share", "wage", "output", "hiring_rate"),
    *("firing_rate", "hires", "separations", "unemployment_rate", "mean_wage", "total_output"),
    "rank_size",
)


@click.command()
@click.argument("run", metavar="RUN.nc", type=options.PATH)
@click.argument("other", metavar="[RUN.nc]", type=options.PATH, required=False)
@options.output("FILE", f"The picture to write. Its extension is one of {', '.join(_PICTURES)}.")
@click.option(
    "--time",
    "times",
    type=float,
    multiple=True,
    help="A saved time to show. May be given more than once. "
    "By default four times are shown, or up to 100 in a GIF.",
)
@click.option(
    "--view",
    type=options.choice(*_VIEWS),
    metavar="VIEW",
    help=f"The kind of figure: {', '.join(_VIEWS)}. "
    "The default is spacetime in one dimension. In two dimensions it is "
    "snapshots, or dots (particle positions) for two results or a result with saved positions.",
)
@click.option("--replica", type=int, help="The replica of a particle run to show.  [default: 0]")
@click.option("--cells", is_flag=True, help="Show the mean field by grid cell instead of by box.")
@click.option(
    "--d-eff",
    "definition",
    type=options.choice("paper", "consistent"),
    help="Map this effective diffusion coefficient, and mark where it is negative.",
)
def plot(
    run: Path,
    other: Path | None,
    output: Path,
    force: bool,
    times: tuple[float, ...],
    view: str | None,
    replica: int | None,
    cells: bool,
    definition: Any,
) -> None:
    """Draw or animate a saved result, or the results of both solvers side by side.

    Two results of one solver, such as a baseline and a policy, are labelled by their file names.

    \b
    Examples: agglo plot out/particles.nc -o particles.gif
              agglo plot out/meanfield.nc out/particles.nc -o both.png
    """
    is_moving, files = output.suffix.lower() == ".gif", [run, other] if other else [run]
    if output.suffix.lower() not in _PICTURES:
        raise economy.InputError(f"{output} must end in one of {', '.join(_PICTURES)}.")
    if definition and (cells or view or is_moving):
        raise economy.InputError(
            "--d-eff draws its own still picture. "
            "It cannot be combined with --cells, --view or a GIF."
        )
    options.check_outputs([output], force, inputs=files)
    from economy.storage.results import reading, warn_if_unfinished

    view = {"paper": "d_eff", "consistent": "d_rho"}.get(definition, view)
    choices: dict[str, Any] = {"view": view, "times": times, "replica": replica, "cells": cells}
    with ExitStack() as opened:
        results = [opened.enter_context(reading(file)) for file in files]
        for result, file in zip(results, files, strict=True):
            warn_if_unfinished(result, file)
        if is_moving:
            agglo.animate(results[0], output, *results[1:], **choices)
        elif other and results[0].solver == results[1].solver and run != other:
            labels = [file.stem if run.stem != other.stem else str(file) for file in files]
            write_picture(output, drawn(dict(zip(labels, results, strict=True)), **choices))
        else:
            write_picture(output, drawn(*results, **choices))
    click.echo(f"Wrote {click.format_filename(output)}")
