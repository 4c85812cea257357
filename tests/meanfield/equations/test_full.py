"""The equation as a py-pde user meets it."""

import numpy as np
import pde
import pytest
from references import READINGS, last

import economy
import meanfield
from economy import InputError
from meanfield.fluxes.right_hand_side import fill_rates, site_averages

SCENARIO = economy.load(
    "paper", {"space.boxes": [4, 3], "meanfield.cells_per_box": 3, "run.t_end": 1}
)


@pytest.fixture(scope="module")
def expected():
    tight = economy.load(SCENARIO, {"meanfield.tolerance": 1e-10})
    return last(meanfield.solve(tight), "_cell")


@pytest.mark.parametrize("sensing", ["box", "point"])
@pytest.mark.parametrize(
    ("boxes", "cells"), [([6, 4], 3), ([7], 4), ([1, 3], 2), ([3, 1], 1), ([2, 2], 1)]
)
def test_the_kernel_is_the_readable_right_hand_side(boxes, cells, sensing):
    keys = {"space.boxes": boxes, "space.box_size": 0.7, "meanfield.cells_per_box": cells}
    for reading in READINGS:
        scenario = economy.load("paper", {**keys, **reading, "meanfield.sensing": sensing})
        equation, state = meanfield.MigrationPDE(scenario), meanfield.initial_state(scenario)
        state.data *= np.random.default_rng(0).random(state.data.shape)
        values = state.data.copy().reshape(2, -1, state.data.shape[-1])
        change = np.empty_like(values)
        system = equation.system(state)
        fill_rates(values, site_averages(values[0], system), system, change)
        plain = equation.evolution_rate(state).data
        assert change.ravel() == pytest.approx(plain.ravel(), rel=1e-11, abs=1e-11)


# |f| is differenced upwind, and so matches the central gradient only to second order.
@pytest.mark.parametrize(("quitting", "error"), [("signed", 1e-12), ("magnitude", 2e-3)])
def test_the_right_hand_side_is_eqs_7_and_8_in_py_pdes_own_operators(quitting, error):
    keys = {"meanfield.sensing": "point", "economy.diffusion": 0.3, "meanfield.cells_per_box": 40}
    keys["reading.quitting"] = quitting
    scenario = economy.load(SCENARIO, {**keys, "start.kind": "wave", "start.mode": [1, 1]})
    l, n = state = meanfield.initial_state(scenario)
    w = pde.ScalarField(l.grid, economy.wage(scenario)(l.data))
    f = w.gradient("periodic", backend="scipy")
    urge = f[0] + f[1] if quitting == "signed" else f.to_scalar("norm")
    hired = np.exp(w - 0.1) * n - np.exp(0.1 - w + urge) * l
    spreading = 0.3 * n.laplace("periodic", backend="scipy")
    arrived = spreading - (f * n).divergence("periodic", backend="scipy")
    rate = meanfield.MigrationPDE(scenario).evolution_rate(state)
    assert rate[0].data == pytest.approx(hired.data, abs=error)
    assert rate[1].data == pytest.approx((arrived - hired).data, abs=2e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "runge-kutta", "backend": "numpy", "dt": 0.005},
        {"solver": "scipy", "backend": "numba", "rtol": 1e-9, "atol": 1e-9},
        {"solver": "agglo", "tolerance": 1e-9},
    ],
    ids=lambda options: options["solver"],
)
@pytest.mark.slow
def test_py_pdes_solvers_reach_the_same_state(options, expected):
    equation, state = meanfield.MigrationPDE(SCENARIO), meanfield.initial_state(SCENARIO)
    end = equation.solve(state, t_range=1, tracker=None, **options)
    assert end.data == pytest.approx(expected, abs=1e-5)


def test_trackers_see_the_default_solver_at_exactly_their_times(expected):
    equation, storage = meanfield.MigrationPDE(SCENARIO), pde.MemoryStorage()
    end = equation.solve(
        meanfield.initial_state(SCENARIO), 1, dt=0.3, tracker=storage.tracker(0.25)
    )
    assert equation.diagnostics["solver"]["class"] == "PositiveSolver"
    assert list(storage.times) == [0, 0.25, 0.5, 0.75, 1]
    assert end.data == pytest.approx(expected, abs=1e-4)


def test_a_run_in_two_parts_is_the_run_in_one(expected):
    equation, state = meanfield.MigrationPDE(SCENARIO), meanfield.initial_state(SCENARIO)
    for t_range in ((0, 0.4), (0.4, 1)):
        state = equation.solve(state, t_range, tracker=None, tolerance=1e-9)
    assert state.data == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        (pde.UnitGrid([4]), "periodic"),
        (pde.CartesianGrid([(0, 2), (0, 2)], [4, 8], periodic=True), "square"),
        (pde.CartesianGrid([(0, 2.5)], 10, periodic=True), "whole boxes"),
    ],
)
def test_a_grid_that_does_not_suit_is_refused(grid, message):
    state = pde.FieldCollection([pde.ScalarField(grid, 1), pde.ScalarField(grid, 1)])
    with pytest.raises(InputError, match=message):
        meanfield.MigrationPDE(SCENARIO).solve(state, 1, tracker=None)
