"""What the commands that open a local page share."""

import os
import socket
import threading
import webbrowser
from collections.abc import Callable
from pathlib import Path

import click

from agglo.commands.options import Command
from agglo.commands.terminal import INTERRUPTED
from economy import InputError

_LOOPBACK = "127.0.0.1"


def page_options(command: Command) -> Command:
    port = click.option(
        "--port",
        type=click.IntRange(0, 65535),
        default=0,
        metavar="N",
        help="The page's port; by default a free one.",
    )
    text = "Only print the page's address."
    return port(click.option("--no-browser", is_flag=True, help=text)(command))


def open_page(
    name: str, prepare: Callable[[], Path], port: int, no_browser: bool, quiet: bool
) -> None:
    """Serve the notebook that `prepare` returns, to this machine alone, until Ctrl-C."""
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: {os.strerror(error.errno or 0)}. "
            "Leave out --port for a free one."
        ) from None
    address = f"http://{_LOOPBACK}:{listener.getsockname()[1]}"

    def announce() -> None:
        click.echo(f"The {name} is at {address} until you press Ctrl-C.")
        if not no_browser:  # a text browser would otherwise hold up the server
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    if not quiet:
        click.echo(f"Preparing the {name}. The first run compiles.", err=True)
    with listener:
        from agglo.pages.server import serve

        try:
            serve(prepare(), listener, announce)
        except KeyboardInterrupt:
            # marimo leaves a thread for each open tab, and Python would wait on them for ever.
            click.echo("Interrupted.", err=True)
            os._exit(INTERRUPTED)
