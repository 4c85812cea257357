import numpy as np
import pytest

import economy
from compare.stationary.newton import discretise
from meanfield.jacobian.linearised import Linearised


@pytest.mark.parametrize("shift", [0.7, 0.7 + 2j])
@pytest.mark.parametrize("boxes", [[4, 3], 9])
def test_a_solver_agrees_with_the_dense_jacobian(boxes, shift):
    equation = discretise(
        economy.load("centres", {"space.boxes": boxes, "meanfield.cells_per_box": 3})
    )
    random = np.random.default_rng(0)
    linear = Linearised(equation, random.uniform(2, 9, equation.averaging.shape[1]))
    right, solve = random.standard_normal((linear.size, 40)), linear.factor(shift)
    expected = np.linalg.solve(linear.dense() - shift * np.eye(linear.size), right)
    assert np.transpose([solve(column) for column in right.T]) == pytest.approx(expected, abs=1e-9)
    assert solve(right) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("shift", [0, 1e-9, 1e-3, 0.3j])
def test_a_solver_at_a_fixed_total_agrees_with_the_bordered_dense_jacobian(shift):
    equation = discretise(
        economy.load("centres", {"space.boxes": [4, 3], "meanfield.cells_per_box": 3})
    )
    random = np.random.default_rng(0)
    linear = Linearised(equation, random.uniform(2, 9, equation.averaging.shape[1]))
    right = random.standard_normal((linear.size, 3))
    bordered = np.pad(linear.dense() - shift * np.eye(linear.size), (0, 1), constant_values=1)
    bordered[-1, -1] = 0
    expected = np.linalg.solve(bordered, np.pad(right, ((0, 1), (0, 0))))[:-1]
    found = linear.at_fixed_total(shift)(right)
    assert found == pytest.approx(expected, abs=1e-6 * abs(expected).max())
