import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

import economy
from compare.stationary.linearised import Linearised
from compare.stationary.newton import discretise
from meanfield.steppers.substitution import Substitution


def test_substitution_follows_both_permutations():
    random = np.random.default_rng(0)
    matrix = random.standard_normal((40, 40)) * (random.random((40, 40)) < 0.15)
    matrix += np.eye(40)[random.permutation(40)]
    factors, right = splu(sparse.csc_array(matrix)), random.standard_normal(40)
    assert (factors.perm_r != factors.perm_c).any()
    assert Substitution(factors).solve(right) == pytest.approx(np.linalg.solve(matrix, right))


@pytest.mark.parametrize("shift", [0.7, 0.7 + 2j])
@pytest.mark.parametrize("boxes", [[4, 3], 9])
def test_a_solver_stays_right_however_often_it_is_called(boxes, shift):
    equation = discretise(
        economy.load("centres", {"space.boxes": boxes, "meanfield.cells_per_box": 3})
    )
    random = np.random.default_rng(0)
    linear = Linearised(equation, random.uniform(2, 9, equation.averaging.shape[1]))
    right, solve = random.standard_normal((linear.size, 40)), linear.factor(shift)
    expected = np.linalg.solve(linear.dense() - shift * np.eye(linear.size), right)
    assert np.transpose([solve(column) for column in right.T]) == pytest.approx(expected, abs=1e-9)
    assert solve(right) == pytest.approx(expected, abs=1e-9)
