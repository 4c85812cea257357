"""Changes and tracking, in every method. Each pair of them is compiled apart, so most are slow."""

import warnings

import numpy as np
import pytest
from scipy import stats

import compare
import economy
import meanfield
import particles

METHODS = [
    {},
    pytest.param({"particles.method": "exact"}, marks=pytest.mark.slow),
    pytest.param({"economy.sensing_range": 0.6}, marks=pytest.mark.slow),
]
SMALL = {"space.boxes": [4, 3], "start.kind": "uniform", "start.density": 6, "run.t_end": 6}
SMALL |= {"run.save_every": 2, "particles.replicas": 2}
CHANGES = {
    "law": {"at": 2.7, "where": "x < 2", "minimum_wage": 0.6, "q": 3},
    "land": {"at": 4, "productivity": "2 + 0.4 * sin(2 * pi * y / 3)"},
}
FREE = {"economy.hiring": 2, "economy.firing": 1, "economy.potential": 0}
FREE |= {"economy.diffusion": 0.7, "particles.tracked": "all"}


def simulate(keys, **more):
    return particles.simulate(economy.load("paper", SMALL | keys), **more)


@pytest.mark.parametrize("method", METHODS)
def test_a_replica_carries_on_from_its_own_particles(method):
    keys = method | {"particles.positions": "all"}
    before, after = simulate(keys), simulate(keys | {"change": CHANGES})
    assert before.isel(time=[0, 1]).equals(after.isel(time=[0, 1]))
    assert not before.l.equals(after.l)
    frozen = simulate(keys | {"change.a": {"at": 2, "alpha": 0, "diffusion": 0, "productivity": 0}})
    for name in ("l", "position_x"):
        assert frozen[name][:, -1].values == pytest.approx(before[name][:, 1].values)


@pytest.mark.parametrize("method", METHODS)
def test_independent_agents_follow_the_mean_field_at_any_scale(method):
    keys = {"economy.hiring": "k", "economy.firing": 1, "economy.potential": "m"}
    keys |= {"economy.parameters": {"k": 1, "m": 0}, "economy.diffusion": 0.1}
    keys |= {"change.a": {"at": 4.5, "where": "x < 2", "parameters": {"k": 0.2}, "q": 4}}
    keys |= {"change.b": {"at": 1, "parameters": {"m": "0.3 * sin(2 * pi * y / 3)"}}}
    scenario = economy.load("paper", SMALL | method | keys | {"particles.replicas": 600})
    ends = particles.simulate(scenario)[["l", "n"]].isel(time=-1)

    def largest_deviation(more):
        field = meanfield.solve(economy.load(scenario, more), check_grid=False)
        gaps = (ends.mean("replica") - field[["l", "n"]].isel(time=-1)) / ends.std("replica")
        return float(abs(gaps).to_dataarray().max()) * np.sqrt(600)

    assert largest_deviation({}) < 4 < largest_deviation({"change.a.q": 1})


def test_windows_give_the_rates_of_the_whole_table():
    """A regional q too small to matter selects the windows. Agents gather, so counts leave them."""
    keys = {"start.density": 18, "run.t_end": 60, "economy.q": 0, "particles.scale": 3}
    regional = simulate(keys | {"change.a": {"where": "x < 2", "q": 1e-300}})
    assert regional.l.equals(simulate(keys).l)
    assert float(regional.l.max()) > 20


@pytest.mark.slow
@pytest.mark.parametrize("method", [*METHODS, {"economy.q": 8}, {"particles.scale": 1000}])
def test_tracking_changes_nothing_and_its_log_gives_the_counts(method):
    keys = method | {
        "change": CHANGES,
        "start.density": 18 if "particles.scale" not in method else 6,
    }
    plain, result = simulate(keys), simulate(keys | {"particles.tracked": "all"}, threads=4)
    assert result[["l", "n"]].equals(plain[["l", "n"]])
    for replica in range(2):
        log = result.isel(replica=replica)
        log = log[[name for name in log if name.startswith("event")]].to_dataframe()
        log = log[log.event_particle >= 0]
        assert not (log.groupby("event_particle").event_employed.diff() == 0).any()
        last = log.groupby("event_particle").last().query("event_employed == 1")
        counts = np.histogram2d(last.event_x % 4, last.event_y % 3, (range(5), range(4)))[0]
        scale = method.get("particles.scale", 1)
        assert counts / scale == pytest.approx(result.l[replica, -1].values)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_spells_are_exponential_and_distances_are_not_wrapped(method):
    keys = FREE | method | {"run.t_end": 300, "space.boxes": [2, 2], "economy.diffusion": 4}
    table = compare.spells(simulate(keys)).query("start < 290")
    assert table.completed.all()
    assert stats.kstest(table.duration, "expon", (0, 0.5)).pvalue > 0.001
    assert stats.kstest(table.duration, "expon", (0, 0.55)).pvalue < 0.001
    assert (table.distance**2).mean() == pytest.approx(2 * 2 * 4 / 2, rel=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("stop", [2, 3, 4])
def test_a_run_with_changes_and_a_log_resumes(method, stop, tmp_path):
    scenario = economy.load("paper", SMALL | method | {"change": CHANGES, "particles.tracked": 9})
    with warnings.catch_warnings(action="ignore", category=economy.AggloWarning):
        short = economy.load(scenario, {"run.t_end": stop})
        particles.record(short, tmp_path / "run.nc", checkpoint_every=0)
        assert economy.open_result(tmp_path / "run.nc").equals(particles.simulate(short))
        compare.resume(tmp_path / "run.nc", t_end=6)
    assert economy.open_result(tmp_path / "run.nc").equals(particles.simulate(scenario))


@pytest.mark.slow
def test_a_full_log_ends_at_a_stated_time(monkeypatch):
    whole = simulate(FREE)
    monkeypatch.setattr("particles.history.MOST_EVENTS", 600)
    with pytest.warns(economy.RunWarning, match="complete only up to"):
        cut = simulate(FREE)
    assert cut.l.equals(whole.l)
    assert cut.sizes["event"] <= 300
    with pytest.warns(economy.RunWarning, match="later spells are missing"):
        table = compare.spells(cut.isel(replica=0))
    until, full = float(cut.tracked_until[0]), compare.spells(whole.isel(replica=0))
    assert table.start.tolist() == full.start[full.start < until].tolist()
    assert (table.start + table.duration)[~table.completed].to_numpy() == pytest.approx(until)


@pytest.mark.slow
def test_open_spells_are_the_unemployed_also_in_a_cut_result():
    result = simulate(FREE).sel(time=slice(0, 4))
    table = compare.spells(result)
    assert (~table.completed).sum() == result.n[:, -1].sum()
    assert (table.start == 0).sum() == result.n[:, 0].sum()
    assert table.distance.isna().equals(~table.completed)
    with pytest.warns(economy.ModelWarning, match="only one box"):
        assert compare.spells(simulate(FREE | {"space.boxes": [4, 1]})).distance.isna().all()
    with pytest.raises(economy.InputError, match=r"particles\.tracked"):
        compare.spells(simulate({}))
