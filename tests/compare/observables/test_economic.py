from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import simpson

import compare
import economy
import meanfield
import particles
from economy.storage.results import make_result

WAVE = {"space.boxes": [5, 3], "space.box_size": 0.8, "start.kind": "wave", "start.mode": [1, 1]}
WAVE |= {"start.amplitude": 0.4, "run.t_end": 0.4, "run.save_every": 0.005}
CHANGE = {"change.a": {"where": "x < 2", "minimum_wage": 0.5, "q": 2, "productivity": "2 + y / 9"}}


@pytest.mark.parametrize("change", [{}, CHANGE])
@pytest.mark.parametrize(
    "sensing",
    [
        {},
        {"meanfield.sensing": "point"},
        {"meanfield.sensing": "point", "reading.quitting": "signed"},
        {"economy.sensing_range": 0.5},
    ],
)
def test_hires_less_separations_is_the_change_of_l_in_every_box(sensing, change):
    result = meanfield.solve(economy.load("paper", WAVE | sensing | change), check_grid=False)
    seen = compare.observe(result)
    gained = simpson(seen.hires - seen.separations, x=result.time, axis=0)
    assert gained == pytest.approx((result.l[-1] - result.l[0]).values, abs=2e-4)
    assert seen.hires.values == pytest.approx((seen.hiring_rate * result.n).values)


def test_a_frame_has_the_parameters_of_its_own_time_and_box():
    keys = {"space.boxes": 2, "space.box_size": 3, "start.kind": "uniform", "run.t_end": 2}
    keys |= {"run.save_every": 1, "economy.production": "A * l", "economy.alpha": 0}
    keys |= {"economy.potential": 0, "change.a": {"at": 1, "where": "x > 3", "productivity": 5}}
    for solver in (meanfield.solve, particles.simulate):
        result = solver(
            economy.load("paper", keys | {"particles.scale": 2, "economy.diffusion": 0})
        )
        seen = compare.observe(result).squeeze()
        assert seen.wage.values.tolist() == [[2, 2], [2, 5], [2, 5]]
        assert seen.total_output.values.tolist() == [30, 52.5, 52.5]
        turned = compare.observe(result.isel(x=[1, 0], time=1).transpose())
        assert (turned.wage.squeeze().values.tolist(), "time" in turned.dims) == ([2, 5], False)
        d_eff = compare.effective_diffusion(result.isel(x=[1]), "consistent").d_eff
        assert d_eff.shape[-2:] == (3, 1)


def test_particles_with_a_range_sense_the_sum_over_pairs():
    keys = {"space.boxes": 6, "run.t_end": 5, "economy.sensing_range": 0.3, "start.density": 12}
    scenario = economy.load("paper", keys | {"particles.positions": "all"})
    result = particles.simulate(scenario).isel(replica=0, time=-1)
    x = result.position_x.values[result.is_employed.values]
    gaps = (x[:, None] - x + 3) % 6 - 3
    sensed = np.exp(-(gaps**2) / 0.18).sum(axis=1) / np.sqrt(0.18 * np.pi)
    expected = economy.wage(scenario)(sensed).mean()
    assert float(compare.observe(result).mean_wage) == pytest.approx(expected, rel=2e-3)
    with pytest.warns(economy.AccuracyWarning, match="evenly spread"):
        compare.observe(result[["l", "n"]])


@pytest.mark.parametrize("solver", ["meanfield", "particles"])
def test_a_released_file_is_observed(solver):
    result = economy.open_result(Path(__file__).parents[2] / "data" / f"format-1-{solver}.nc")
    expected = economy.wage(economy.scenario_of(result))(result.l)
    assert compare.observe(result).wage.values == pytest.approx(expected)


def test_what_cannot_be_observed_is_refused_or_nan():
    scenario = economy.load("paper", {"run.t_end": 1, "particles.replicas": 2})
    result = particles.simulate(scenario)
    for part, message in [
        (result.mean("replica", keep_attrs=True), "observe first"),
        (result.isel(x=slice(3)), "whole domain"),
        (particles.simulate(scenario, law=economy.Law(0, 1, 1, 0.1)), "law given in Python"),
    ]:
        with pytest.raises(economy.InputError, match=message):
            compare.observe(part)
    result = particles.simulate(economy.load(scenario, {"economy.production": "log(l)"}))
    with pytest.warns(economy.ModelWarning, match="not finite"):
        assert compare.observe(result).total_output.isnull().all()


def test_regions_are_ranked_and_centred_across_the_boundary():
    l = np.zeros((2, 6, 4))
    l[0, [5, 0, 0], [3, 3, 0]] = 4, 4, 8
    l[0, 2:4, :] = 3
    scenario = economy.load("paper", {"space.boxes": [6, 4], "space.box_size": 2})
    table = compare.regions(make_result(scenario, "meanfield", l, l / 2, times=[0, 1]), 3)
    expected = [[0, 1, 96, 48, 32, 6, np.nan], [0, 2, 64, 32, 12, 0.5, 0]]
    assert list(table) == ["time", "rank", "employed", "unemployed", "area", "x", "y"]
    assert table.to_numpy() == pytest.approx(np.array(expected), nan_ok=True)
