"""Serving the notebook to this machine alone."""

import socket
from collections.abc import Callable
from pathlib import Path

import marimo
import uvicorn
from starlette.middleware.trustedhost import TrustedHostMiddleware

from agglo.lesson.exercises import exercises
from agglo.lesson.steps import STEPS, picture


def serve(listener: socket.socket, on_ready: Callable[[], None]) -> None:
    """Run until interrupted. The notebook is shown as an app, so a page cannot run other code."""
    # Anything that compiles does so now, and not while a student waits on a slider.
    for step in STEPS:
        picture(step, step.first)
    exercises()
    notebook = str(Path(__file__).with_name("notebook.py"))
    app = marimo.create_asgi_app(quiet=True).with_app(path="/", root=notebook).build()
    # A web page elsewhere could otherwise reach it by pointing its own name at this address.
    guarded = TrustedHostMiddleware(app, allowed_hosts=["127.0.0.1", "localhost"])
    config = uvicorn.Config(guarded, log_level="error", timeout_graceful_shutdown=2)
    on_ready()
    uvicorn.Server(config).run(sockets=[listener])
