import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import economy
import meanfield
from compare.stationary.newton import discretise
from economy.running.threads import ThreadPool
from economy.storage.checkpoints import pack, unpack
from meanfield.fluxes import right_hand_side
from meanfield.steppers import legendre, stabilised, switching

KEYS = {"space.boxes": [4, 3], "space.box_size": 0.7, "meanfield.cells_per_box": 20}
KEYS |= {"start.kind": "wave", "start.mode": [1, 1], "start.amplitude": 0.2, "economy.q": 0}
KEYS |= {"economy.diffusion": 0.1, "run.t_end": 6, "run.save_every": 3}


@pytest.fixture
def errors(monkeypatch):
    """Stabilised steps on any grid. Lists the error of each."""
    found, attempt = [], stabilised.StabilisedStepper.attempt

    def watched(*given):
        found.append(attempt(*given))
        return found[-1]

    monkeypatch.setattr(stabilised.StabilisedStepper, "attempt", watched)
    monkeypatch.setattr(switching, "_WORTH_STABILISING", 1)
    return found


def test_the_step_is_of_third_order_beyond_the_explicit_limit():
    equation = discretise(economy.load("paper", KEYS))
    u = np.array(meanfield.initial_state(economy.load("paper", KEYS)).data)
    path = solve_ivp(lambda _, u: equation.rate(u), (0, 3), u.ravel(), rtol=1e-11, t_eval=(1, 3))
    start, true = path.y.T.reshape(2, *u.shape)
    stepper = stabilised.StabilisedStepper(
        equation.system, 0.9, np.empty((3, *u.shape)), ThreadPool(1)
    )

    def error(steps):
        state = start.copy()
        for _ in range(steps):
            fastest = stepper.prepare(state)
            assert 2 / steps * fastest > 5
            assert stepper.attempt(state, 2 / steps, fastest) <= 1
        assert state.sum() == pytest.approx(start.sum(), rel=1e-14)
        return abs(state[0] - true[0]).max()

    assert np.log2(error(10) / error(40)) / 2 == pytest.approx(3, abs=0.3)


def test_no_mode_grows_within_the_interval_of_stability():
    def factor(z, stages):
        earlier = latest = 0 * z
        for a, b, c, d in legendre.weights(1.0, stages):
            earlier, latest = latest, a * latest + b * earlier + z * (c * (1 + latest) + d)
        return 1 + latest

    for stages in range(2, stabilised.MOST_STAGES + 1):
        z = -np.linspace(0, legendre.longest_step(1.0, stages), 2000)[1:]
        assert abs(4 * factor(z / 2, stages) ** 2 - factor(z, stages)).max() < 3


def test_bands_and_threads_change_no_bit(errors, monkeypatch):
    scenario = economy.load("paper", KEYS)
    whole = meanfield.solve(scenario, check_grid=False)
    assert sum(error <= 1 for error in errors) > 20
    monkeypatch.setattr(right_hand_side, "_BAND_CELLS", 1)
    monkeypatch.setattr(right_hand_side, "_BAND_ROWS", 2)
    monkeypatch.setattr(switching, "_WORTH_SHARING", 1)
    xr.testing.assert_identical(meanfield.solve(scenario, check_grid=False, threads=3), whole)


def test_a_checkpoint_among_stabilised_steps_resumes_bit_identically(errors):
    scenario = economy.load("paper", KEYS)
    equation, u = discretise(scenario), np.array(meanfield.initial_state(scenario).data)
    first, second = (switching.Switching(equation, 1e-6) for _ in range(2))
    dt = first(u, 0.0, 2.0, np.inf, 10**6)[1]
    assert first.state()["_stride"] > 0
    second.restore(unpack(pack(first.state())))
    resumed = u.copy()
    assert first(u, 2.0, 9.0, dt, 10**6) == second(resumed, 2.0, 9.0, dt, 10**6)
    assert np.array_equal(u, resumed)


def test_a_long_run_still_hands_over_to_implicit_steps(errors):
    keys = KEYS | {"run.t_end": 1e6, "run.save_every": 5e5}
    assert meanfield.solve(economy.load("paper", keys), check_grid=False).steps < 2000
    assert errors


def test_a_step_that_would_go_below_zero_leaves_the_state_alone():
    equation = discretise(economy.load("paper", KEYS | {"economy.diffusion": 1e-4}))
    u = np.zeros(equation.shape)
    u[:, :20, :20], u[:, 20:40, :20] = 9, 1.5
    before, spare = u.copy(), np.empty((3, *u.shape))
    stepper = stabilised.StabilisedStepper(equation.system, 0.9, spare, ThreadPool(1))
    assert stepper.attempt(u, 3.0, stepper.prepare(u)) == np.inf
    assert np.array_equal(u, before)
