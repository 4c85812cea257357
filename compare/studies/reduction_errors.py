"""How far each effective-diffusion reduction is from the full mean field."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

import economy
import meanfield
from economy import InputError
from economy.display import marked
from economy.inputs.loading import ScenarioLike, as_homogeneous


@marked("reduction_errors")
def reduction_errors(
    scenario: ScenarioLike | None = None, alphas: Sequence[float] = (1, 4, 16, 64, 256, 1024)
) -> xr.Dataset:
    """Measure how far each effective-diffusion reduction is from the full mean field, as α grows.

    Each equation is solved with point sensing at q = 0. With ρ = l + n on the grid, the error is::

        ‖ρ_reduced − ρ_full‖ at t_end / ‖ρ − mean(ρ)‖ at t = 0

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file. The default is the
        paper's economy on a ring of 10 boxes, from a wave of amplitude 0.3, up to t = 5.
    alphas
        The values of `economy.alpha`, which scales the hiring and firing rates.

    Returns
    -------
    xarray.Dataset
        The errors `paper` and `consistent` (alpha), of the paper's reduction and of the consistent
        one. The attribute `order` is the power of 1/α that fits the consistent error over the last
        three values of α.

    Raises
    ------
    InputError
        If the scenario is invalid, or has its own rates, or a drift potential that is not a
        multiple of w.
    NumericalError
        If the solver cannot continue.
    """
    if scenario is None:
        wave = {"start.kind": "wave", "start.amplitude": 0.3, "start.employed_share": "stationary"}
        scenario = economy.load("paper", {**wave, "space.boxes": 10, "run.t_end": 5})
    scenario = as_homogeneous(scenario, "A reduced equation")
    if not scenario.economy.has_d_eff:
        raise InputError(
            "This study tests the paper's eq. 22 by varying α in the paper's rates, so it cannot "
            "use a scenario with its own rates, or a drift potential that is not a multiple of w."
        )
    keys = {"economy.q": 0, "economy.sensing_range": 0, "meanfield.sensing": "point"}
    keys["meanfield.tolerance"] = 1e-9
    scenario = economy.load(scenario, keys)

    def density(equation: str, alpha: float = 1.0) -> xr.DataArray:
        changes = {"meanfield.equation": equation, "economy.alpha": alpha}
        field = meanfield.solve(economy.load(scenario, changes), check_grid=False)
        return field.l_cell + field.n_cell

    full = [density("full", alpha)[-1] for alpha in alphas]
    errors = xr.Dataset(coords={"alpha": list(alphas)})
    for name, equation in (("paper", "effective"), ("consistent", "effective-consistent")):
        reduced = density(equation)
        pattern = np.linalg.norm(reduced[0] - reduced[0].mean())
        errors[name] = "alpha", [np.linalg.norm(reduced[-1] - end) / pattern for end in full]
    slope = np.polyfit(np.log(alphas[-3:]), np.log(errors.consistent[-3:]), 1)[0]
    return errors.assign_attrs(order=float(-slope))
