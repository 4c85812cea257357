"""What goes to standard error: warnings, and failures with their exit status."""

import logging
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from tqdm import tqdm

from economy import AggloWarning, InputError, NumericalError
from economy.running.interrupts import STOP_SIGNALS

CHECK_FAILED, BAD_INPUT, NUMERICS_FAILED, INTERRUPTED = 1, 2, 3, 130
_DASK = ("dask", "distributed")


@contextmanager
def reporting_failures() -> Iterator[None]:
    """Show warnings and errors as plain messages, and exit with the status that each has."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", AggloWarning)
            warnings.showwarning = _show_warning
            yield
    except InputError as error:
        _exit(f"Error: {error}", BAD_INPUT, error)
    except NumericalError as error:
        _exit(f"Error: {error}", NUMERICS_FAILED, error)
    except MemoryError as error:
        advice = "Save fewer frames, or use fewer cells or particles."
        _exit(f"Error: Out of memory. {advice}", BAD_INPUT, error)
    except OSError as error:
        _exit(f"Error: A file could not be read or written: {error}", BAD_INPUT, error)
    except (KeyboardInterrupt, SystemError) as error:
        # numba wraps a Ctrl-C that arrives as a kernel returns in one or more SystemErrors.
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if not isinstance(cause, KeyboardInterrupt):
            raise
        _exit("Interrupted.", INTERRUPTED, error)


def treat_as_ctrl_c() -> None:
    """A batch system's SIGTERM and a closed terminal then end a command as tidily."""
    for number in STOP_SIGNALS:
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)


def hide_dask() -> None:
    """xarray loads Dask wherever it finds it, which takes half a second, to see if it is in use."""
    for name in _DASK:
        sys.modules.setdefault(name, None)  # type: ignore[arg-type]


def use_dask() -> None:
    """It logs a traceback for a lost connection, which agglo's error puts into words."""
    for name in _DASK:
        if name in sys.modules and sys.modules[name] is None:
            del sys.modules[name]
    logging.getLogger("distributed.client").addFilter(lambda _: False)


def _exit(message: str, status: int, error: BaseException) -> NoReturn:
    tqdm.write("\n".join([message, *getattr(error, "__notes__", ())]), file=sys.stderr)
    sys.exit(status)


def _show_warning(message: Warning | str, *_where: Any, **_more: Any) -> None:
    tqdm.write(f"Warning: {message}", file=sys.stderr)
