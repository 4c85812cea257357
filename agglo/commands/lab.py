"""The command that runs both solvers live, on a local page."""

from pathlib import Path

import click

from agglo.commands import options
from agglo.commands.serving import open_page, page_options
from agglo.live.entry import require_extra


@click.command(epilog=options.SCENARIO_HELP)
@options.scenario_or_paper
@click.option(
    "-o",
    "--output",
    metavar="DIR",
    type=options.PATH,
    default="lab",
    show_default=True,
    help="The folder for saved runs. The Save button makes a new subfolder each time.",
)
@page_options
@options.quiet
def lab(
    source: str, settings: list[str], output: Path, port: int, no_browser: bool, quiet: bool
) -> None:
    """Watch the particles and the mean field live, and change parameters as they run.

    It needs the optional dependencies of pip install ".[lab]". The page is served to this machine
    only, and opens only from the address that is printed, which contains an access token.
    The page keeps its settings in that address, after the #.

    Example: agglo lab centres
    """
    scenario = options.prepare_run(source, settings, [output / "save" / "scenario.toml"], True)
    require_extra("anywidget", "marimo")

    def prepare() -> Path:
        from agglo.live import serving

        serving.prepare(scenario, output)
        return serving.NOTEBOOK

    open_page("lab", prepare, port, no_browser, quiet)
