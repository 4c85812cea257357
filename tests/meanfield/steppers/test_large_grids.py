import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import economy
import meanfield
from economy.errors import quietly
from meanfield.fluxes import right_hand_side
from meanfield.steppers import switching

KEYS = {"space.boxes": [13, 5], "space.box_size": 0.7, "meanfield.cells_per_box": 3}
KEYS |= {"start.kind": "wave", "start.mode": [2, 1], "start.amplitude": 0.2, "economy.q": 0.4}
KEYS |= {"economy.diffusion": 0.5, "run.t_end": 60, "run.save_every": 30}
MODELS = [{}, {"meanfield.sensing": "point"}, {"economy.sensing_range": 0.6}]


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_bands_and_threads_change_no_bit(model, monkeypatch):
    scenario = economy.load("paper", KEYS | model)
    law = replace(economy.law_of(scenario), landscape=lambda x, y: np.sin(x) / 50)
    moves, attempt = [], switching.ImplicitStepper.attempt

    def watched(*given):
        moves.append((trial := attempt(*given)).error <= 1 and trial.change > 0)
        return trial

    monkeypatch.setattr(switching.ImplicitStepper, "attempt", watched)
    whole = meanfield.solve(scenario, law=law, check_grid=False)
    assert any(moves)
    monkeypatch.setattr(right_hand_side, "_BAND_CELLS", 1)
    monkeypatch.setattr(right_hand_side, "_BAND_ROWS", 2)
    monkeypatch.setattr(switching, "_WORTH_SHARING", 1)
    for threads in (1, 3):
        found = meanfield.solve(scenario, law=law, check_grid=False, threads=threads)
        xr.testing.assert_identical(found, whole)


@pytest.mark.slow
def test_a_large_grid_has_the_same_bits_on_two_threads_in_300_bytes_a_cell():
    keys = {"space.boxes": [8, 8], "meanfield.cells_per_box": 40, "run.save_every": 60}
    scenario = economy.load("paper", KEYS | keys | {"meanfield.tolerance": 1e-3})
    with quietly():
        shared, _ = (meanfield.solve(scenario, threads=n, check_grid=False) for n in (2, 1))
        tracemalloc.start()
        alone = meanfield.solve(scenario, threads=1, check_grid=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    xr.testing.assert_identical(shared, alone)
    assert peak < 300 * 320**2
