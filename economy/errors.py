"""What agglo raises and warns with."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A scenario, file or argument cannot be used. The message names the cause."""


class NumericalError(RuntimeError):
    """A solver could not go on. The message says when, where and what to try."""


class AggloWarning(UserWarning):
    """The run goes on, but its result may not mean what the user expects."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a mistyped word, or else all of them."""
    choices = list(choices)
    nearest = get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(choices)}."
