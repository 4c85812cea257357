import numpy as np
import pytest

import compare
import economy
import meanfield
from economy.model.stages import last_stage
from meanfield.equations.base import discretised
from meanfield.equations.staged import equation_of
from meanfield.fluxes.right_hand_side import fill_band

X = np.arange(10) + 0.5
START = np.stack([3.5 * (1 + 0.6 * np.cos(2 * np.pi * X / 10)), np.full(10, 1.5)])
RING = {"space.boxes": 10, "run.t_end": 15, "run.save_every": 4, "start.kind": "uniform"}
CHANGES = {
    "law": {"at": 5, "where": "x < 4", "minimum_wage": 0.4},
    "land": {"at": 5, "productivity": "2 + 0.3 * sin(2 * pi * x / 10)"},
}
SENSINGS = [{}, {"meanfield.sensing": "point"}, {"economy.sensing_range": 0.5}]


def solve(keys, start=START):
    return meanfield.solve(economy.load("paper", RING | keys), start=start, check_grid=False)


def test_the_reference_ring():
    """The values come from two independent methods, which agree to 2e-4."""
    result = solve({"change": CHANGES, "meanfield.cells_per_box": 64})
    l = [3.3417, 3.5274, 3.3265, 3.2226, 3.1159, 3.0202, 3.0742, 3.2289, 3.3331, 3.5020]
    n = [2.4140, 2.6312, 2.1545, 1.9297, 1.0621, 1.1214, 1.3040, 1.4905, 1.5218, 1.6782]
    assert np.stack([result.l[-1], result.n[-1]]) == pytest.approx(np.array([l, n]), abs=2e-4)
    seen = compare.observe(result).isel(time=-1)
    totals = [float(total) for total in (seen.total_output, seen.mean_wage, seen.hires.sum())]
    assert totals == pytest.approx([42.086, 0.57519, 24.002], rel=5e-5)


@pytest.mark.parametrize("sensing", SENSINGS)
def test_up_to_a_change_the_run_is_the_baseline(sensing):
    before, after = solve(sensing), solve(sensing | {"change": CHANGES})
    assert before.l_cell[:2].equals(after.l_cell[:2])
    assert abs(before.l[2] - after.l[2]).max() > 0.1


@pytest.mark.parametrize("sensing", SENSINGS)
def test_a_step_ends_at_a_change_between_frames_of_a_steady_state(sensing):
    keys = {"economy.hiring": "k", "economy.firing": 1, "economy.parameters.k": 1}
    keys |= {"run.t_end": 1e4, "run.save_every": 5e3, "change.a.at": 1e4 - 0.3}
    result = solve(sensing | keys | {"change.a.parameters.k": 3}, None)
    assert float(result.employed_share[-1]) == pytest.approx(0.75 - 0.25 * np.exp(-1.2), rel=1e-5)


def test_under_point_sensing_a_formula_is_taken_at_the_cells():
    """It is 0 at the centre of every box."""
    keys = {"economy.potential": "k", "economy.parameters.k": 0, "economy.q": 0}
    keys |= {"change.a.parameters.k": "0.1 * cos(pi * x)", "economy.diffusion": 0.2}
    keys |= {"economy.hiring": 1, "economy.firing": 1, "meanfield.sensing": "point"}
    n = solve(keys, None).n_cell[-1]
    assert np.ptp((np.log(n) - 0.5 * np.cos(np.pi * n.x_cell)).values) < 1e-4


@pytest.mark.parametrize("sensing", SENSINGS)
def test_the_kernel_is_the_plain_rate_with_regional_parameters(sensing):
    boxes, random = [7, 3], np.random.default_rng(0)
    table = {key: random.uniform(0.5, 1, boxes) for key in ("q", "alpha", "beta", "productivity")}
    keys = {"space.boxes": boxes, "change.a.table": table, "meanfield.cells_per_box": 4}
    scenario = economy.load("paper", sensing | keys)
    state = meanfield.initial_state(scenario, random.uniform(2, 5, (2, *scenario.cell_shape)))
    equation = equation_of(last_stage(scenario))
    plain = equation.evolution_rate(state).data
    assert discretised(equation, state).rate(state.data) == pytest.approx(plain.ravel(), abs=1e-9)
    system, band = equation.system(state), np.empty((2, 8, plain.shape[2]))
    rows, sensed = 8 if sensing else 2, discretised(equation, state).sensed(state.data)
    fill_band(state.data, sensed, system, system.slope, rows, 2 * rows, band)
    assert band == pytest.approx(plain[:, 8:16], abs=1e-9)


@pytest.mark.filterwarnings("ignore::economy.AggloWarning")
@pytest.mark.parametrize("keys", [{}, {"meanfield.accuracy": 1e-3}])
@pytest.mark.parametrize("stop", [4, 8])
def test_a_run_resumes_across_a_change_without_its_table(keys, stop, tmp_path):
    (table := tmp_path / "t.csv").write_text(
        "x,alpha\n" + "".join(f"{x},{x + 1}\n" for x in range(10))
    )
    changes = CHANGES | {"t": {"at": 8, "file": str(table)}}
    scenario = economy.load("paper", RING | keys | {"change": changes})
    meanfield.record(economy.load(scenario, {"run.t_end": stop}), tmp_path / "run.nc")
    table.unlink()
    compare.resume(tmp_path / "run.nc", t_end=15)
    assert economy.open_result(tmp_path / "run.nc").equals(meanfield.solve(scenario))


def test_a_change_that_makes_point_sensing_ill_posed_in_one_region_warns():
    keys = {"meanfield.sensing": "point", "economy.q": 0, "run.t_end": 5.1, "economy.diffusion": 1}
    with pytest.warns(economy.AccuracyWarning, match=r"unstable by t = 5[ .].*x = 7"):
        solve(keys | {"change.a": {"at": 5, "where": "7 < x < 8", "beta": 1.3, "a2": 0}}, None)
