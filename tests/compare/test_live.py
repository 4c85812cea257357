import numpy as np
import pytest

import compare
import economy
import meanfield
from compare.live import LiveRun
from economy import InputError, NumericalError

KEYS = {"space.boxes": [5, 3], "space.box_size": 0.8, "start.density": 12, "particles.scale": 5}
KEYS |= {"run.t_end": 2, "run.save_every": 1}
METHODS = [{}, {"particles.method": "exact"}, {"economy.sensing_range": 0.6}]


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_it_runs_the_solvers_of_a_comparison(method):
    scenario = economy.load("paper", KEYS | method)
    run, found = LiveRun(scenario), compare.run(scenario)
    for _ in range(2):
        while not run.advance(1, seconds=0):
            assert run.t in (0, 1)
    assert np.array_equal(run.cells[0], found.meanfield.l_cell[-1])
    assert np.array_equal(run.dots(5000)[0], found.dots.position_x[-1])
    assert run.shares[1] == pytest.approx(float(found.particles.employed_share[0, -1]))


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_new_d_acts_on_the_running_state_of_both(method):
    """With no force and no hiring, a wave decays as exp(−K² ∫ D dt)."""
    keys = {"space.boxes": 8, "start.kind": "wave", "start.amplitude": 1, "start.employed_share": 0}
    keys |= {"economy.alpha": 0, "economy.diffusion": 0.1, "particles.scale": 1000}
    run, K = LiveRun(economy.load("paper", keys | method)), 2 * np.pi / 8

    def amplitudes():
        x = (np.arange(64) + 0.5) / 8
        return np.array(
            [np.average(np.cos(K * x), weights=run.cells[1]), np.cos(K * run.dots(10**6)[0]).mean()]
        )

    first = amplitudes()
    run.advance(2)
    before = run.dots(10**6), run.cells
    run.advance(5, seconds=0)  # half done, and given up
    run.change("economy.diffusion", 0.7)
    assert all(map(np.array_equal, before, (run.dots(10**6), run.cells)))
    run.advance(1)
    assert run.t == 3
    assert amplitudes() / first == pytest.approx(np.exp(-(K**2) * 0.9), abs=0.02)


def test_a_new_q_lowers_employment_in_both_as_from_that_state():
    scenario = economy.load("paper", KEYS | {"particles.scale": 2000, "start.density": 3})
    run = LiveRun(scenario)
    run.advance(0.2)
    start = run.cells
    run.change("economy.q", 8)
    run.advance(0.5)
    keys = {"run.t_end": 0.5}
    low, high = (
        float(
            meanfield.solve(
                economy.load(scenario, keys | {"economy.q": q}), start=start
            ).employed_share[-1]
        )
        for q in (8, 1)
    )
    assert run.shares == pytest.approx((low, low), abs=0.01)
    assert high > low + 0.1


def test_restarted_from_the_particles_the_mean_field_keeps_the_void():
    run = LiveRun(economy.load("paper"))
    run.advance(1500)
    assert run.cells[0].min() > 3
    run.restart_field()
    assert run.shares[0] == pytest.approx(run.shares[1])
    run.advance(300)
    assert (run.cells[0] < 0.01).mean() > 0.1


def test_a_refusal_or_a_failure_leaves_the_last_frame():
    run = LiveRun(economy.load("paper", KEYS))
    run.advance(1)
    before = run.t, run.shares, run.particles, run.scenario
    for key, value, cause in (
        ("particles.scale", 10**6, "too many to run live"),
        ("economy.q", -1, "economy.q"),
        ("start.file", "x", "cannot be changed"),
    ):
        with pytest.raises(InputError, match=cause):
            run.change(key, value)
    assert (run.t, run.shares, run.particles, run.scenario) == before
    run.change("economy.q", 1e5)
    with pytest.raises(NumericalError, match="at t = 1"):
        run.advance(1)
    assert (run.t, run.shares) == before[:2]
    run.change("economy.q", 1)
    assert run.advance(1)


def test_a_files_start_is_scaled_to_the_density(table_start):
    run = LiveRun(economy.load("paper", table_start([2, 0, 4], 1) | {"particles.scale": 2}))
    assert run.density == 3
    run.change("start.density", 9)
    run.change("particles.scale", 4)
    assert run.cells[0, ::8].tolist() == [6, 0, 12]


@pytest.mark.slow
def test_the_command_line_carries_on_from_what_is_saved(agglo, tmp_path):
    run = LiveRun(economy.load("centres", KEYS))
    run.advance(1)
    run.change("economy.diffusion", 0.2)
    assert [run.save("my lab").name for _ in range(2)] == ["save-01", "save-02"]
    (tmp_path / "my lab" / "save-01").rename("moved")
    done = agglo("compare", "moved/scenario.toml", "-o", "out")
    assert (done.exit_code, "no effect" in done.stderr) == (0, False)
    agents = economy.open_result("out/particles.nc")
    x, y, state = run.dots(10**6)
    counts = np.histogram2d(x / 0.8, y / 0.8, [range(6), range(4)], weights=state)[0]
    assert agents.l[0, 0].values * 5 * 0.64 == pytest.approx(counts)
    assert economy.scenario_of(agents).economy.diffusion == 0.2
    words = ["moved/scenario.toml", "--set", "start.file=moved/meanfield.nc", "-o", "field.nc"]
    assert agglo("meanfield", *words).exit_code == 0
    assert np.array_equal(economy.open_result("field.nc").l_cell[0], run.cells[0])
    assert agglo("plot", "moved/meanfield.nc", "moved/particles.nc", "-o", "a.png").exit_code == 0


def test_a_minimum_wage_acts_on_the_running_state_in_one_half():
    keys = {"space.boxes": 6, "start.kind": "uniform", "particles.scale": 400}
    run = LiveRun(economy.load("paper", keys))
    run.advance(2)
    run.confine_minimum_wage(True)
    run.change("economy.minimum_wage", 0.5)
    run.advance(3)
    change = {"change.a": {"at": 2, "where": "x < 3", "minimum_wage": 0.5}, "run.t_end": 5}
    expected = meanfield.solve(economy.load("paper", keys | change), check_grid=False)
    assert run.cells[0] == pytest.approx(expected.l_cell[-1].values, rel=1e-4)
    assert run.shares[1] == pytest.approx(run.shares[0], abs=0.015)
    run.confine_minimum_wage(False)
    assert (run.t, run.scenario.economy.minimum_wage, run.scenario.change) == (5, 0.5, {})
