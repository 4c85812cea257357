import numpy as np
import pytest

from economy.kernels import exp_log


def test_the_quick_exp_and_log():
    x = np.append(np.random.default_rng(0).uniform(-1, 1, 2000) ** 3 * 700, [0, 1e-300])
    assert [exp_log.exp(value) for value in x] == pytest.approx(np.exp(x), rel=5e-16, abs=0)
    y = np.append(np.exp(0.98 * x), np.linspace(0.99, 1.01, 101))
    assert [exp_log.log(value) for value in y] == pytest.approx(np.log(y), rel=5e-16, abs=0)
