"""The commands for the Krugman limit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from agglo import krugman_text, options, text
from agglo.options import Command
from agglo.outputs import write_study
from agglo.terminal import Progress
from economy import InputError

_FRAMES = 200


@click.group()
def krugman() -> None:
    """From the model to Krugman's law, and Krugman's own economy.

    Each command prints its numbers, and with -o DIR also writes them and draws them.
    """


def _study(command: Command) -> click.Command:
    folder = options.output("DIR", "A folder for the numbers and a figure.", required=False)
    return krugman.command()(options.as_json(folder(command)))


def _number(name: str, default: float | None, meaning: str) -> Callable[[Command], Command]:
    kind = type(default) if default is not None else float
    return click.option(name, type=kind, default=default, show_default=True, help=meaning)


def _economy(sigma: float, mu: float) -> Callable[[Command], Command]:
    elasticity = _number("--sigma", sigma, "The elasticity of substitution, above 1.")
    spending = _number("--mu", mu, "The share of spending on manufactures.")
    return lambda command: elasticity(spending(command))


def _ring(command: Command) -> Command:
    tau = _number("--tau", 0.2, "Goods melt by exp(tau) for each step round the ring.")
    return _economy(4.0, 0.2)(tau(_number("--regions", 12, "On the ring.")(command)))


_gamma = _number("--gamma", 1.0, "χ / D: how closely migrants follow the income.")


@_study
@click.option("--wages", default="1,1.2,1.5", show_default=True, help="One for each region.")
@click.option("--start", metavar="A,B,...", help="The regions' shares at t = 0; by default even.")
@click.option("--rows", type=click.IntRange(min=1), help="Lay the regions on a torus, row by row.")
@_gamma
@_number("--diffusion", 1.0, "D, in units of k− times a region's width squared.")
@_number("--abundance", 1.0, "Unemployed agents for each employed one, at the start.")
@_number("--hiring-ratio", 1.0, "Hirings for each firing, at the start.")
@_number("--rate", None, "A constant ρ for the last rung; by default k− over the mean wage.")
@_number("--t-end", 20.0, "In units of 1 / k−.")
def ladder(
    wages: str,
    start: str | None,
    rows: int | None,
    t_end: float,
    as_json: bool,
    output: Path | None,
    force: bool,
    **parameters: Any,
) -> None:
    """Apply the paper's four assumptions in turn, and see what each changes.

    Example: agglo krugman ladder --gamma 0.5 --abundance 10 -o ladder
    """
    paths = _paths(output, "ladder", force)
    given, shares = (
        _regions("--wages", wages, rows),
        _regions("--start", start, rows) if start else None,
    )
    if not 0 < t_end < math.inf:
        raise InputError(f"--t-end must be finite and above 0, not {t_end}.")
    import numpy as np

    from agglo.krugman_figures import ladder_figure
    from compare.krugman import climb_ladder
    from economy import IncomeModel

    found = climb_ladder(
        IncomeModel(given, shares, **parameters), np.linspace(0, t_end, _FRAMES + 1)
    )
    summary = {
        "wages": given,
        **parameters,
        **_plain(found[["share", "employment", "step", "remaining"]]),
    }
    _finish(summary, as_json, krugman_text.ladder_text, paths, lambda: ladder_figure(found))


@_study
@_gamma
@click.option(
    "--replicas", type=click.IntRange(min=2), default=8, show_default=True, help="Of the particles."
)
@click.option("--no-particles", is_flag=True, help="Solve only the equations, in a few seconds.")
@options.seed
@options.threads
@options.quiet
def limit(
    gamma: float,
    no_particles: bool,
    quiet: bool,
    as_json: bool,
    output: Path | None,
    force: bool,
    **runs: Any,
) -> None:
    """Measure how the full equations and the particles approach the reduced law.

    Example: agglo krugman limit --gamma 0.5 -o limit
    """
    paths = _paths(output, "limit", force)
    from agglo.krugman_figures import limit_figure
    from compare.krugman.limit import PARTICLE_SPEEDS, limit_study

    with Progress(quiet) as progress:
        speeds = () if no_particles else PARTICLE_SPEEDS
        found = limit_study(
            gamma, particle_speeds=speeds, progress=progress.of("particles"), **runs
        )
    _finish(_plain(found), as_json, krugman_text.limit_text, paths, lambda: limit_figure(found))


@_study
@_economy(5.0, 0.4)
def thresholds(sigma: float, mu: float, as_json: bool, output: Path | None, force: bool) -> None:
    """Find the break and sustain points of two regions, and draw the tomahawk.

    Example: agglo krugman thresholds --sigma 5 --mu 0.4 --json
    """
    paths = _paths(output, "thresholds", force)
    import compare
    from agglo.krugman_figures import tomahawk_figure

    found = compare.krugman.thresholds(sigma, mu)
    _finish(
        asdict(found),
        as_json,
        krugman_text.thresholds_text,
        paths,
        lambda: tomahawk_figure(found, compare.krugman.tomahawk(sigma, mu)),
    )


@_study
@_ring
@click.option(
    "--starts", type=click.IntRange(min=1), default=500, show_default=True, help="Random starts."
)
@options.seed
@options.quiet
def ring(
    regions: int,
    starts: int,
    seed: int,
    quiet: bool,
    as_json: bool,
    output: Path | None,
    force: bool,
    **parameters: float,
) -> None:
    """Find the growth rates of Krugman's ring, and where random starts end.

    Example: agglo krugman ring --tau 0.1 -o ring
    """
    paths = _paths(output, "ring", force)
    from agglo.krugman_figures import ring_figure
    from compare.krugman import mode_rates, ring_outcomes
    from economy import CorePeriphery

    economy = CorePeriphery(**parameters)
    rates = mode_rates(economy, regions)
    with Progress(quiet) as progress:
        outcomes = ring_outcomes(economy, starts, regions, seed, progress.of("starts"))
    summary = {
        **parameters,
        "regions": regions,
        **_plain(rates.to_dataset()),
        "outcomes": [asdict(outcome) | {"part": outcome.part._asdict()} for outcome in outcomes],
    }
    _finish(summary, as_json, krugman_text.ring_text, paths, lambda: ring_figure(rates, outcomes))


@_study
@_ring
@_number("--apart", 5, "Steps between the two cities.")
@click.option("--workers", metavar="N1,N2,...", help="The populations; by default 10 to 5000.")
@click.option(
    "--runs",
    type=click.IntRange(min=2),
    default=200,
    show_default=True,
    help="For each population.",
)
@options.seed
@options.quiet
def survival(
    regions: int,
    apart: int,
    workers: str | None,
    runs: int,
    seed: int,
    quiet: bool,
    as_json: bool,
    output: Path | None,
    force: bool,
    **parameters: float,
) -> None:
    """Measure how long two cities on the ring last in a finite population.

    Example: agglo krugman survival --apart 6 -o survival
    """
    paths, chosen = _paths(output, "survival", force), options.parse_counts("--workers", workers)
    from agglo.krugman_figures import survival_figure
    from compare.krugman.survival import POPULATIONS, survival_study
    from economy import CorePeriphery

    with Progress(quiet) as progress:
        found = survival_study(
            CorePeriphery(**parameters),
            chosen or POPULATIONS,
            apart,
            regions,
            runs=runs,
            seed=seed,
            progress=progress.of("particles"),
        )
    summary = {**parameters, **_plain(found)}
    _finish(summary, as_json, krugman_text.survival_text, paths, lambda: survival_figure(found))


def _paths(output: Path | None, name: str, force: bool) -> list[Path]:
    paths = [output / f"{name}.json", output / f"{name}.png"] if output else []
    options.check_outputs(paths, force)
    return paths


def _regions(option: str, given: str, rows: int | None) -> list[Any]:
    try:
        values = [float(part) for part in given.split(",")]
    except ValueError:
        raise InputError(f"{option} takes numbers, as in 1,1.2,1.5, not {given!r}.") from None
    if not rows:
        return values
    if len(values) % rows:
        raise InputError(f"The {len(values)} numbers of {option} do not fill {rows} rows.")
    width = len(values) // rows
    return [values[first : first + width] for first in range(0, len(values), width)]


def _plain(found: Any) -> dict[str, Any]:
    """A dataset's attributes, coordinates and variables, as nested lists."""
    names = [*found.coords, *found.data_vars]
    return found.attrs | {name: found[name].to_numpy().tolist() for name in names}


def _finish(
    summary: dict[str, Any],
    as_json: bool,
    as_text: Callable[[dict[str, Any]], str],
    paths: Sequence[Path],
    figure: Callable[[], Any],
) -> None:
    if paths:
        write_study(paths, summary, [figure()])
    click.echo(text.as_json(summary).rstrip() if as_json else as_text(summary))
