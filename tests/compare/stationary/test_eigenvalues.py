import numpy as np
import pytest

from compare.stationary.eigenvalues import leading_eigenvalues


class Matrix:
    """Stands in for a Jacobian with these 2 × 2 blocks, and a total that is conserved."""

    def __init__(self, rates):
        self.size = 2 * len(rates) + 1
        blocks = np.zeros((self.size, self.size))
        for k, rate in enumerate(rates):
            own = slice(2 * k + 1, 2 * k + 3)
            blocks[own, own] = [[rate.real, -rate.imag], [rate.imag, rate.real]]
        columns = np.random.default_rng(0).standard_normal(blocks.shape)
        columns[:, 0] = 1
        basis = np.linalg.qr(columns)[0]
        self._matrix = basis @ blocks @ basis.T
        self.inverse = np.linalg.pinv(self._matrix, 1e-12).dot

    def factor(self, shift):
        return np.linalg.inv(self._matrix - shift * np.eye(self.size)).dot

    def distance(self):
        return abs(self._matrix).sum(axis=1).max()


@pytest.mark.parametrize("hidden", [1e-3 + 2j, 30 + 5j, -1 + 1j])
def test_a_growing_mode_far_from_the_slow_ones_is_found(hidden):
    rates = np.append(np.geomspace(0.01, 100, 260) * (-1 + 0.1j), hidden)
    spectrum = leading_eigenvalues(Matrix(rates), 2)
    assert spectrum.is_sure
    assert spectrum.rates[0] == pytest.approx(max(rates, key=np.real), rel=1e-5)
