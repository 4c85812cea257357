"""Paths as a user gives them."""

import os
from contextlib import suppress
from pathlib import Path


def expanded(given: str | os.PathLike[str]) -> Path:
    """With the home folder for a leading ~. Names such as ~draft.nc and ./~ stay what they are."""
    path = Path(os.path.expanduser(given))  # noqa: PTH111, as pathlib's raises for ~draft.nc
    return path.absolute() if str(path).startswith("~") else path


def is_result_file(given: str | os.PathLike[str]) -> bool:
    """By its ending or its first bytes."""
    path = expanded(given)
    with suppress(OSError, ValueError):
        if path.suffix.lower() != ".nc" and path.is_file():  # a look into a pipe would use it up
            with path.open("rb") as file:
                return file.read(4) == b"\x89HDF"
    return path.suffix.lower() == ".nc"
