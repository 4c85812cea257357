"""What agglo raises and warns with."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

_IS_QUIET = ContextVar("is_quiet", default=False)


class InputError(ValueError):
    """A scenario, file or argument cannot be used. The message names the cause."""


class NumericalError(RuntimeError):
    """A solver could not go on. The message says when, where and what to try."""


class AggloWarning(UserWarning):
    """The run goes on, but its result may not mean what the user expects."""


def warn(message: str) -> None:
    if not _IS_QUIET.get():
        warnings.warn(message, AggloWarning, stacklevel=3)


@contextmanager
def quietly() -> Iterator[None]:
    """For runs that the user needs no warning of. Unlike a filter, it leaves other threads be."""
    token = _IS_QUIET.set(True)
    try:
        yield
    finally:
        _IS_QUIET.reset(token)


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a mistyped word, or else all of them."""
    choices = list(choices)
    nearest = get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(choices)}."
