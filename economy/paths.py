"""Paths as a user gives them."""

import os
from pathlib import Path


def expanded(given: str | os.PathLike[str]) -> Path:
    """With the home folder for a leading ~. Names such as ~draft.nc and ./~ stay what they are."""
    path = Path(os.path.expanduser(given))  # noqa: PTH111, as pathlib's raises for ~draft.nc
    return path.absolute() if str(path).startswith("~") else path
