import numpy as np
import pytest
import xarray as xr
from scipy import stats

import compare
import economy
import particles
from economy.errors import quietly
from economy.storage.positions import sample

KEYS = {"space.boxes": [5, 3], "space.box_size": 0.7, "particles.scale": 6, "start.density": 11}
KEYS |= {"run.t_end": 2, "run.save_every": 0.5, "particles.replicas": 2}
METHODS = [{}, {"particles.method": "exact"}, {"economy.sensing_range": 0.6}]


def case(positions, **keys):
    return economy.load("paper", KEYS | {"particles.positions": positions} | keys)


@pytest.mark.parametrize("boxes", [[5, 3], [1, 4], 7], ids=str)
@pytest.mark.parametrize("method", METHODS, ids=str)
def test_positions_give_the_counts_and_change_no_other_number(method, boxes):
    keys = method | {"space.boxes": boxes}
    plain, found = (particles.simulate(case(positions, **keys)) for positions in (0, "all"))
    xr.testing.assert_equal(found[list(plain)], plain)
    assert (found.mean_dt, "particle" in plain.dims) == (plain.mean_dt, False)
    space = case(0, **keys).space
    frame, edges = found.isel(replica=1, time=-1), [0.7 * np.arange(n + 1) for n in space.boxes]
    places = np.stack([frame[f"position_{axis}"] for axis in space.axes], axis=1)
    for name, is_kind in (("l", frame.is_employed), ("n", ~frame.is_employed)):
        counts = np.histogramdd(places[is_kind], edges)[0]
        assert counts / (6 * space.box_area) == pytest.approx(frame[name].values)


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_within_a_box_the_migrants_have_the_density_of_the_closed_form(method):
    """At rest in a fixed potential, n ∝ exp(∫ f / D). Box sensing has f constant in each box."""
    law = economy.Law(0, 0, 0, 0.1, landscape=lambda x: 0.3 * np.cos(np.pi * x / 2))
    keys = {"space.boxes": 4, "space.box_size": 1, "start.kind": "uniform", "start.density": 5}
    keys |= {
        "start.employed_share": 0,
        "particles.scale": 100,
        "run.t_end": 40,
        "run.save_every": 40,
    }
    x = particles.simulate(case("all", **keys | method), law=law).position_x[:, -1].values.ravel()
    grid = np.linspace(0, 4, 4001)
    potential, middles = law.landscape(grid), law.landscape(np.arange(4) + 0.5)
    if "economy.sensing_range" not in method:
        drift = (np.roll(middles, -1) - np.roll(middles, 1)) / 2
        potential = np.cumsum(drift[np.minimum(grid, 3).astype(int)]) / 1000
    shares = np.cumsum(np.exp(potential / 0.1))

    def chance(places):
        return stats.kstest(places, lambda x: np.interp(x, grid, shares / shares[-1])).pvalue

    assert chance(x) > 0.01 > 1e-9 > chance(np.floor(x) + 1 - x % 1)


def test_a_sample_is_fair_and_a_part_of_the_whole():
    whole, part = (particles.simulate(case(positions)) for positions in ("all", 40))
    assert part.sizes["particle"] == 40
    xr.testing.assert_equal(part, whole.isel(particle=slice(40)))
    assert particles.simulate(case(10**9)).sizes["particle"] == whole.particles
    ordered = np.stack([np.linspace(0, 1, 10**5), np.arange(10**5) % 4 == 0])
    x, states = sample(ordered, 4000)
    assert stats.kstest(x, "uniform").pvalue > 0.01
    assert stats.binomtest(int(states.sum()), 4000, 0.25).pvalue > 0.01


@pytest.mark.parametrize("positions", [25, "all"])
def test_a_run_in_two_parts_has_the_positions_of_one(positions, tmp_path):
    particles.record(case(positions, **{"run.t_end": 1}), path := tmp_path / "run.nc")
    compare.resume(path, t_end=2)
    xr.testing.assert_identical(economy.open_result(path), particles.simulate(case(positions)))


def test_a_run_that_cannot_be_repeated_keeps_its_positions(tmp_path):
    before = particles.simulate(case(25, **{"run.seed": 3}))
    before.attrs["scenario"] = case(25).model_dump_json()
    economy.save_result(before, path := tmp_path / "run.nc")
    with quietly():
        compare.resume(path, t_end=3)
    xr.testing.assert_equal(economy.open_result(path).sel(time=before.time), before)


def test_too_many_positions_are_refused_by_name():
    with pytest.raises(economy.InputError, match=r"particles\.positions"):
        particles.simulate(case("all", **{"particles.scale": 10**5, "run.t_end": 10**4}))
