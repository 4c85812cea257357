"""Paths as users type them, and what they lead to."""

import os
from contextlib import suppress
from pathlib import Path


def expanded(path: str | os.PathLike[str]) -> Path:
    """With the home folder for a leading ~. A name such as ~draft.toml stays as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises for such a name)


def is_result_file(given: str | os.PathLike[str]) -> bool:
    """By its ending or its first bytes."""
    path = expanded(given)
    with suppress(OSError, ValueError):
        if path.suffix.lower() != ".nc" and path.is_file():  # a look into a pipe would use it up
            with path.open("rb") as file:
                return file.read(4) == b"\x89HDF"
    return path.suffix.lower() == ".nc"
