import numpy as np
import pytest

import economy
import meanfield
from economy import AggloWarning
from meanfield.steppers.grid_dependence import GridWatch


def at_point(l):
    keys = {"space.boxes": 2, "meanfield.sensing": "point", "run.t_end": 1e-6}
    return meanfield.solve(economy.load("paper", keys), start=np.full((2, 2), l))


@pytest.mark.parametrize("l", [0.5, 6.866, 14.549])
def test_point_sensing_in_an_unstable_band_warns_once(l):
    with pytest.warns(AggloWarning, match="by t = 0 at x = .* depends on the grid") as caught:
        assert at_point(l).grid_dependent == 1
    assert len(caught) == 1
    assert "meanfield.cells_per_box" in str(caught[0].message)


@pytest.mark.parametrize("l", [3, 6.864, 14.550])
def test_point_sensing_outside_the_bands_is_not_marked(l):
    assert at_point(l).grid_dependent == 0


@pytest.mark.parametrize(("safe", "unsafe"), [((3, 5), (3, 7)), ((15, 20), (14, 16))])
def test_a_large_grid_is_watched_again_once_it_leaves_what_was_stable(safe, unsafe):
    scenario = economy.load("paper", {"meanfield.sensing": "point"})
    state = meanfield.initial_state(scenario)
    watch, ramp = GridWatch(economy.law_of(scenario), scenario), np.linspace(0, 1, 80)
    state.data[0] = np.interp(ramp, [0, 1], safe)
    watch(state, 0)
    assert watch.note is None
    state.data[0] = np.interp(ramp, [0, 1], unsafe)
    with pytest.warns(AggloWarning, match="by t = 1 at"):
        watch(state, 1)
