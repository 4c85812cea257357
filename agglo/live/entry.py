"""`lab`, which needs the optional packages of the extra `lab`."""

import os
from importlib.util import find_spec
from typing import TYPE_CHECKING

from economy import InputError
from economy.inputs.loading import ScenarioLike, as_scenario

if TYPE_CHECKING:
    from agglo.live.widget import Lab


def lab(scenario: ScenarioLike = "paper", folder: str | os.PathLike[str] = "lab") -> "Lab":
    """Run the particles and the mean field live, as a widget for Jupyter or marimo.

    The widget shows one replica beside its mean field, with a choice of preset, and sliders for
    the density, D, q, the minimum wage, the scale and the sensing range. It needs the extra `lab`:
    pip install ".[lab]".

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    folder
        Where the button Save writes. Each save makes a new subfolder with a scenario file and the
        state of both solvers.

    Returns
    -------
    anywidget.AnyWidget
        The widget. A notebook shows it if it is the last expression of a cell.

    Raises
    ------
    InputError
        If the extra is not installed, or the scenario is invalid, has changes, or has more than
        10⁶ particles or 512² cells.
    """
    scenario = as_scenario(scenario)
    require_extra("anywidget")
    from agglo.live.widget import Lab

    return Lab(scenario, folder)


def require_extra(*packages: str) -> None:
    for package in (package for package in packages if find_spec(package) is None):
        raise InputError(f'The lab needs {package}. In agglo\'s folder, run: pip install ".[lab]"')
