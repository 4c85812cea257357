"""Schweitzer's model, stated once: scenario, wage, rates, starts and result files."""

from typing import TYPE_CHECKING

from economy.errors import AggloWarning, InputError, NumericalError
from economy.lazy import on_first_use
from economy.loading import load
from economy.scenario import PRESETS, Scenario
from economy.template import to_toml

if TYPE_CHECKING:
    from economy.curves import Curve
    from economy.geography import CorePeriphery
    from economy.income import IncomeModel
    from economy.law import Law
    from economy.model import law_of, production, wage
    from economy.results import open_result, save_result, scenario_of
    from economy.starts import start_counts, start_densities

__all__ = [
    "PRESETS",
    "AggloWarning",
    "CorePeriphery",
    "Curve",
    "IncomeModel",
    "InputError",
    "Law",
    "NumericalError",
    "Scenario",
    "law_of",
    "load",
    "open_result",
    "production",
    "save_result",
    "scenario_of",
    "start_counts",
    "start_densities",
    "to_toml",
    "wage",
]

# Loaded on first use, so that help and input errors do not wait for sympy, numba or xarray.
_MODULES = {
    "curves": ("Curve",),
    "geography": ("CorePeriphery",),
    "income": ("IncomeModel",),
    "law": ("Law",),
    "model": ("law_of", "production", "wage"),
    "results": ("open_result", "save_result", "scenario_of"),
    "starts": ("start_counts", "start_densities"),
}
__getattr__ = on_first_use(__name__, _MODULES)


def __dir__() -> list[str]:
    return list(__all__)
