"""The lesson's command."""

from importlib.util import find_spec
from pathlib import Path

import click

from agglo.commands import options
from agglo.commands.serving import open_page, page_options
from agglo.text.progress import ProgressBars
from economy import InputError
from economy.storage.safe_writing import replacing


@click.command()
@click.option(
    "--handout",
    metavar="FILE.html",
    type=options.PATH,
    help="Write the lesson as one page that works offline, instead of opening the notebook.",
)
@options.force
@page_options
@options.quiet
def lesson(handout: Path | None, force: bool, port: int, no_browser: bool, quiet: bool) -> None:
    """Open a 45-minute interactive lesson, from one migrant to Krugman's law.

    The notebook needs marimo. It is served to this machine only, and opens only from the address
    that is printed, which contains an access token. The handout does not need marimo.

    Example: agglo lesson --handout lesson.html
    """
    if handout:
        with options.reserved_file(handout):
            _write_handout(handout, force, quiet)
    else:
        _open_notebook(port, no_browser, quiet)


def _write_handout(path: Path, force: bool, quiet: bool) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} must end in .html.")
    options.check_outputs([path], force)
    from agglo.lesson.handout import render_handout

    with ProgressBars(quiet) as progress:
        page = render_handout(progress.of("lesson"))
    with replacing(path) as temporary:
        temporary.write_text(page, "utf-8")
    click.echo(f"Wrote {click.format_filename(path)}")


def _open_notebook(port: int, no_browser: bool, quiet: bool) -> None:
    if not all(map(find_spec, ("anywidget", "marimo"))):
        raise InputError(
            "The notebook needs marimo and anywidget. In agglo's folder, run: pip install "
            '".[lesson]". Or write the offline page, which needs neither: '
            "agglo lesson --handout lesson.html"
        )
    open_page("lesson", _prepare, port, no_browser, quiet)


def _prepare() -> Path:
    from agglo.lesson import steps
    from agglo.lesson.exercises import exercises

    # Anything that compiles does so now, and not while a student waits on a slider.
    for step in steps.STEPS:
        steps.picture(step, step.first)
    exercises()
    return Path(steps.__file__).with_name("notebook.py")
