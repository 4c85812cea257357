"""The drift-diffusion term on its own, against closed forms."""

import numba
import numpy as np
import pde
import pytest
from references import fitted_slope

from economy import InputError
from meanfield import drift_diffusion

D = 0.3


def fields(cells):
    """n = 2 + sin x cos y and φ = cos x + sin y, on oblong cells, and the exact rate."""
    grid = pde.CartesianGrid([[0, 2 * np.pi]] * 2, [cells, 2 * cells], periodic=True)
    x, y = np.moveaxis(grid.cell_coords, -1, 0)
    n, potential = 2 + np.sin(x) * np.cos(y), np.cos(x) + np.sin(y)
    along = np.sin(x) * np.cos(y) * (np.cos(x) + np.sin(y))
    return pde.ScalarField(grid, n), potential, along + n * potential - 2 * D * (n - 2)


def test_it_is_of_second_order_and_conserves_agents():
    sizes, errors = np.array([16, 32, 64]), []
    for cells in sizes:
        n, potential, exact = fields(cells)
        rate = drift_diffusion(n, potential, D)
        assert rate.integral == pytest.approx(0, abs=1e-12)
        errors.append(abs(rate.data - exact).max())
    assert fitted_slope(sizes, errors) == pytest.approx(-2, abs=0.1)


def test_the_boltzmann_distribution_is_steady_however_steep():
    grid = pde.UnitGrid([6], periodic=True)
    potential = pde.ScalarField(grid, [0, 3, -2, 1, 1, -4])
    n = pde.ScalarField(grid, np.exp((potential.data - 3) / D))
    assert drift_diffusion(n, potential, D).data == pytest.approx(0, abs=1e-14)
    assert abs(drift_diffusion(n, -potential, D).data).max() > 1


@pytest.mark.slow
def test_py_pde_knows_it_by_name_also_in_compiled_code():
    n, potential, _ = fields(4)
    right, given = drift_diffusion(n, potential, D).data, {"potential": potential, "diffusion": D}
    assert n.apply_operator("drift_diffusion", "periodic", **given).data == pytest.approx(right)
    operator = n.grid.make_operator("drift_diffusion", "periodic", **given)
    assert numba.njit(lambda data: operator(data))(n.data) == pytest.approx(right)


@pytest.mark.parametrize(
    ("periodic", "size", "diffusion", "cause"),
    [(False, 4, 1, "periodic"), (True, 5, 1, "shape"), (True, 4, -1, "at least 0")],
)
def test_bad_input_is_refused(periodic, size, diffusion, cause):
    with pytest.raises(InputError, match=cause):
        drift_diffusion(pde.ScalarField(pde.UnitGrid([4], periodic)), np.zeros(size), diffusion)
