"""Serving a marimo notebook to this machine, and to whoever has its token."""

import socket
from collections.abc import Callable
from pathlib import Path

import marimo
import uvicorn
from starlette.middleware.trustedhost import TrustedHostMiddleware

from agglo.pages.access import TokenGuard


def serve(
    notebook: Path, listener: socket.socket, token: str, on_ready: Callable[[], None]
) -> None:
    """Run until interrupted. The notebook is shown as an app, so a page cannot run other code."""
    app = marimo.create_asgi_app(quiet=True).with_app(path="/", root=str(notebook)).build()
    # A web page elsewhere could otherwise reach it by pointing its own name at this address.
    guarded = TrustedHostMiddleware(
        TokenGuard(app, token, listener.getsockname()[1]), allowed_hosts=["127.0.0.1", "localhost"]
    )
    config = uvicorn.Config(guarded, log_level="error", timeout_graceful_shutdown=2)
    on_ready()
    uvicorn.Server(config).run(sockets=[listener])
