"""`lab`, which needs an extra."""

import os
from importlib.util import find_spec
from typing import Any

from economy import InputError, Scenario, load


def lab(
    scenario: Scenario | str | os.PathLike[str] = "paper", folder: str | os.PathLike[str] = "lab"
) -> Any:
    """Particles and mean field, live, as a widget for Jupyter or marimo. It needs the extra `lab`.

    Its button Save writes into a new folder within `folder`.
    """
    require_extra("anywidget")
    from agglo.live.widget import Lab

    return Lab(scenario if isinstance(scenario, Scenario) else load(scenario), folder)


def require_extra(*packages: str) -> None:
    for package in (package for package in packages if find_spec(package) is None):
        raise InputError(f'The lab needs {package}. In agglo\'s folder, run: pip install ".[lab]"')
