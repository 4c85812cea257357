"""The mean field against closed forms, reference values and fitted orders."""

import numpy as np
import pytest
import references as known
from references import fitted_slope, last, printed_wage
from scipy.integrate import solve_ivp

import economy
import meanfield
from economy import Law


def solve(keys, **options):
    scenario = economy.load("paper", {"run.save_every": 1e9, **keys})
    return meanfield.solve(scenario, check_grid=False, **options)


def test_the_reference_ring():
    keys = {"space.boxes": 10, "run.t_end": 10, "meanfield.cells_per_box": 32}
    assert np.abs(last(solve(keys, start=known.RING_START)) - known.RING_AT_10).max() < 3e-4


@pytest.mark.parametrize(
    ("keys", "cells"),
    [
        ({"space.boxes": 10}, [16, 32, 64, 128]),
        ({"space.boxes": [4, 3], "start.mode": [1, 1], "economy.diffusion": 0.05}, [8, 16, 32, 64]),
        ({"space.boxes": 10, "meanfield.sensing": "point"}, [16, 32, 64, 128]),
        (
            {
                "space.boxes": [6, 4],
                "start.mode": [1, 1],
                "economy.diffusion": 0.05,
                "meanfield.sensing": "point",
            },
            [4, 8, 16, 32],
        ),
    ],
)
def test_second_order_in_space(keys, cells):
    wave = {"start.kind": "wave", "start.amplitude": 0.3, "run.t_end": 2}
    ends = [last(solve({**wave, **keys, "meanfield.cells_per_box": c})) for c in cells]
    changes = np.linalg.norm(np.diff(ends, axis=0).reshape(len(cells) - 1, -1), axis=1)
    assert -fitted_slope(cells[:-1], changes) == pytest.approx(2, abs=0.2)


def test_the_error_in_time_follows_the_tolerance():
    def one_box(t, state):
        l, n = state
        w = printed_wage(l) - 0.1
        hired = np.exp(w) * n - np.exp(-w) * l
        return [hired, -hired]

    exact = solve_ivp(one_box, (0, 0.5), [1.5, 6], method="DOP853", rtol=1e-13, atol=1e-13).y[:, -1]
    tolerances = np.array([1e-5, 1e-7, 1e-9])
    keys = {"space.boxes": 1, "run.t_end": 0.5}
    ends = [last(solve({**keys, "meanfield.tolerance": t}, start=[[1.5], [6]])) for t in tolerances]
    errors = np.abs(np.array(ends)[..., 0] / exact - 1).max(axis=1)
    assert (errors < 10 * tolerances).all()
    assert fitted_slope(tolerances, errors) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("sensing", ["box", "point"])
def test_spreading_with_constant_rates(sensing):
    start = np.zeros((2, 200))
    start[1, 100] = 1
    keys = {"space.boxes": 25, "run.t_end": 2, "meanfield.sensing": sensing}
    result = solve(keys, start=start, law=Law(potential=0, hiring=1, firing=0.5, diffusion=0.1))
    l, n = last(result, "_cell")
    distance = result.x_cell.values - result.x_cell.values[100]
    assert n.sum() == pytest.approx(known.UNEMPLOYED_SHARE, abs=1e-5)
    assert (l + n) @ distance**2 == pytest.approx(known.SQUARED_DISPLACEMENT, abs=1e-5)


def test_a_frozen_wage_gives_the_boltzmann_distribution_exactly():
    law = Law(0, hiring=0, firing=0, diffusion=0.5, landscape=lambda x: 0.5 * np.cos(x))
    keys = {"space.boxes": 4, "space.box_size": np.pi / 2, "meanfield.sensing": "point"}
    keys |= {"meanfield.tolerance": 1e-11}
    result = solve({**keys, "start.kind": "uniform", "run.t_end": 60}, law=law)
    n, cosine = last(result, "_cell")[1], np.cos(result.x_cell.values)
    assert n / n.sum() == pytest.approx(np.exp(cosine) / np.exp(cosine).sum(), rel=1e-10)
    assert n @ cosine / n.sum() == pytest.approx(known.MEAN_COSINE, abs=1e-6)


@pytest.mark.filterwarnings("ignore:Point sensing")
@pytest.mark.parametrize(
    ("density", "mode", "rate"),
    [(5, 1, -0.0785525), (5, 5, -1.797810 + 1.867799j), (18, 1, 0.1993679), (18, 5, 1.8965073)],
)
def test_a_small_wave_grows_at_the_linear_rate(density, mode, rate):
    keys = {"space.boxes": 10, "economy.q": 0, "run.t_end": 0.2, "run.save_every": 0.1}
    keys |= {"meanfield.sensing": "point", "meanfield.cells_per_box": 32}
    keys |= {"start.kind": "wave", "start.mode": mode, "start.amplitude": 1e-5}
    keys |= {"start.density": density, "start.employed_share": "stationary"}
    result = solve({**keys, "meanfield.tolerance": 1e-12})
    waves = np.fft.rfft([result.l_cell, result.n_cell])[..., mode]
    # The matrix that takes each frame's (l, n) to the next has the eigenvalues exp(rate · 0.1).
    step = (waves[:, 1:] @ np.linalg.inv(waves[:, :-1])).real
    rates = np.log(np.linalg.eigvals(step).astype(complex)) / 0.1
    assert np.sort_complex(rates)[-1] == pytest.approx(rate, rel=2e-3)


def test_quitting_leaves_no_false_spike_on_a_peak():
    def steepest_slope(cells):
        start = np.tile(2.5 + 0.5 * np.cos(np.pi * np.arange(2 * cells) / cells), (2, 1))
        keys = {"space.boxes": 2, "economy.diffusion": 0.05, "run.t_end": 0.5}
        keys |= {"meanfield.sensing": "point", "meanfield.cells_per_box": cells}
        return np.abs(np.diff(last(solve(keys, start=start), "_cell")[0])).max() * cells

    # With a central difference for |∇w|, this doubles with every doubling of the cells.
    assert steepest_slope(128) == pytest.approx(steepest_slope(32), rel=0.01)


@pytest.mark.parametrize("sensing", ["box", "point"])
def test_shifting_or_transposing_the_start_does_the_same_to_the_result(sensing):
    start = 2 + np.random.default_rng(0).random((2, 6, 4))

    def end(start):
        keys = {"space.boxes": start.shape[1:], "run.t_end": 3, "meanfield.sensing": sensing}
        return last(solve({**keys, "meanfield.cells_per_box": 3}, start=start))

    assert end(np.roll(start, (2, 3), (1, 2))) == pytest.approx(np.roll(end(start), (2, 3), (1, 2)))
    assert end(start.swapaxes(1, 2)) == pytest.approx(end(start).swapaxes(1, 2))


def test_doubling_lengths_is_the_same_as_slowing_down_motion():
    # With x → 2x, t → 4t: D stays, the rates are a quarter, and q makes up for half the gradient.
    base = solve({"space.boxes": 10, "run.t_end": 2}, start=known.RING_START)
    keys = {"space.box_size": 2, "run.t_end": 8, "economy.alpha": 0.25, "economy.q": 2}
    assert last(solve({"space.boxes": 10, **keys}, start=known.RING_START)) == pytest.approx(
        last(base)
    )
