import mpmath
import numpy as np
import pytest
from scipy.integrate import quad

from meanfield.fluxes.scharfetter_gummel import face_speeds, half_face


@pytest.mark.parametrize("f_above", [-0.4, -1e-4, 2e-4, 0.3])
@pytest.mark.parametrize("f_below", [-0.2, 1e-4, 0.5])
def test_the_face_flux_is_exact_for_a_steady_flux(f_below, f_above):
    D, h, flux, at_face = 0.05, 0.25, 0.07, 1.3

    def cell_average(f, low):
        def n(x):
            return at_face * np.exp(f * x / D) - flux / f * np.expm1(f * x / D)

        return quad(n, low, low + h)[0] / h

    forward, backward = face_speeds(f_below, f_above, D, h)
    found = forward * cell_average(f_below, -h) - backward * cell_average(f_above, 0)
    assert found == pytest.approx(flux, rel=1e-11)


@pytest.mark.parametrize(
    ("f_below", "f_above", "speeds"),
    [(2, 3, (2, 0)), (-2, -3, (0, 3)), (-2, 3, (0, 0)), (2, -3, (1, 1.5)), (0, 0, (0, 0))],
)
def test_without_diffusion_the_flux_is_upwind(f_below, f_above, speeds):
    assert face_speeds(float(f_below), float(f_above), 0.0, 0.1) == speeds


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("size", [1e-30, 1e-7, 0.01, 0.4999, 0.5, 0.51, 3, 40, 690, 1e4, 1e200])
def test_half_a_face_keeps_its_digits_at_any_peclet_number(size, sign):
    with mpmath.workdps(80):
        P = mpmath.mpf(-sign * size)
        B = P / mpmath.expm1(P)
        expected = float(B), float((1 - B) / P)
    assert half_face(float(sign * size), 1.0, 1.0) == pytest.approx(expected, rel=1e-14, abs=0)
