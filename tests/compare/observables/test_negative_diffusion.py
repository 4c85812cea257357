import numpy as np
import pytest
from references import printed_wage

import compare
import economy
import particles
from economy.storage.results import make_result


def result_of(l, solver="meanfield"):
    """A result with these l by ([replica,] time, x, y)."""
    keys = {"space.boxes": l.shape[-2:], "run.t_end": l.shape[-3] - 1, "run.save_every": 1}
    return make_result(economy.load("paper", keys), solver, l, np.ones_like(l))


def test_maps_area_and_regions():
    l = np.full((2, 2, 6, 4), 5.0)
    l[1, 1, [0, 5], 2] = 10  # one region, across the seam
    l[1, 1, 2, 0] = 0.5  # and one in the band below l = 1
    agents = result_of(l, "particles")
    found = compare.effective_diffusion(agents)
    assert found.d_eff[1, 1, :3, 2].values == pytest.approx(
        [0.01 - 10 * 0.0578383, 0.01 + 5 * 0.1569864, 0.01 + 5 * 0.1569864], abs=1e-6
    )
    assert found.negative_area.values.tolist() == [[0, 0], [0, 3 / 24]]
    regions = compare.negative_regions(agents, "consistent")
    assert regions["count"].values.tolist() == [[0, 0], [0, 2]]
    assert regions.region[1, 1, 0, 2] == regions.region[1, 1, 5, 2] != regions.region[1, 1, 2, 0]

    e = np.exp(-2 * (printed_wage(10) - 0.1))
    expected = e * (0.01 - 1.02 * 0.578383) / (1 + e * (1 - 2 * 0.578383))
    assert compare.effective_diffusion(agents, "consistent").d_eff[1, 1, 0, 2] == pytest.approx(
        expected, abs=1e-6
    )


def seeding(negative, centres, lasting=True):
    l = np.full((12, 10, 10), 5.0)
    l[:, 0][:, negative] = 8
    l[3 : 12 if lasting else 7, 0][:, centres] = 30
    return compare.centre_seeding(result_of(l))


def test_the_prediction_can_be_borne_out_or_fail():
    right = seeding(negative=[0, 1, 2, 3], centres=[0, 1, 2])
    assert (right.outcome, right.centres, right.from_negative) == ("borne out", 3, 1)
    assert right.p_value == pytest.approx(4 / 100 * 3 / 99 * 2 / 98)
    assert seeding([0, 1, 2, 3], [3, 5, 6]).outcome == "not borne out"
    assert seeding([0, 1], []).outcome == "no centres formed"
    assert seeding([0, 1], [0], lasting=False).outcome == "no centres formed"


def test_nothing_is_foretold_where_all_of_space_is_negative():
    l = np.full((12, 10, 10), 9.0)
    l[4:, 2, 2] = 30
    assert compare.centre_seeding(result_of(l)).outcome == "no better than chance"


def test_one_agent_a_unit_of_area_is_at_the_kink_whatever_the_boxes():
    keys = {"space.box_size": 0.2, "particles.scale": 25, "start.kind": "uniform"}
    scenario = economy.load("paper", keys | {"start.density": 2, "run.t_end": 1e-3})
    found = compare.effective_diffusion(particles.simulate(scenario).isel(time=0))
    assert found.d_eff.values == pytest.approx(0.01 + 0.5113401, abs=1e-7)
