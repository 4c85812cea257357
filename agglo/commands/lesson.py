"""The lesson's command."""

import os
import socket
import threading
import webbrowser
from importlib.util import find_spec
from pathlib import Path

import click

from agglo.commands import options
from agglo.commands.terminal import INTERRUPTED, ProgressBars
from economy import InputError
from economy.storage.safe_writing import replacing

_LOOPBACK = "127.0.0.1"


@click.command()
@click.option(
    "--handout",
    metavar="FILE.html",
    type=options.PATH,
    help="Write a page that works offline, and start no notebook.",
)
@options.force
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="N",
    help="The notebook's port; by default a free one.",
)
@click.option("--no-browser", is_flag=True, help="Only print the notebook's address.")
@options.quiet
def lesson(handout: Path | None, force: bool, port: int, no_browser: bool, quiet: bool) -> None:
    """Open a 45-minute interactive lesson, from one migrant to Krugman's law.

    The notebook needs marimo, and is served to this machine alone. The handout needs nothing more.

    Example: agglo lesson --handout lesson.html
    """
    if handout:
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
    with replacing(path) as draft:
        draft.write_text(page, "utf-8")
    click.echo(f"Wrote {click.format_filename(path)}")


def _open_notebook(port: int, no_browser: bool, quiet: bool) -> None:
    if find_spec("marimo") is None:
        raise InputError(
            'The notebook needs marimo. In agglo\'s folder, run: pip install ".[lesson]". '
            "Or do without it: agglo lesson --handout lesson.html"
        )
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: {os.strerror(error.errno or 0)}. "
            "Leave out --port for a free one."
        ) from None
    address = f"http://{_LOOPBACK}:{listener.getsockname()[1]}"

    def announce() -> None:
        click.echo(f"The lesson is at {address} until you press Ctrl-C.")
        if not no_browser:  # a text browser would otherwise hold up the server
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    if not quiet:
        click.echo("Preparing the lesson. The first run compiles.", err=True)
    with listener:
        from agglo.lesson.server import serve

        try:
            serve(listener, announce)
        except KeyboardInterrupt:
            # marimo leaves a thread for each open tab, and Python would wait on them for ever.
            click.echo("Interrupted.", err=True)
            os._exit(INTERRUPTED)
