import json

import numpy as np
import pytest
from scipy import stats

import compare
import economy
import meanfield
import particles
from economy.errors import quietly

RING = {"space.boxes": 6, "run.t_end": 200, "change.law.at": 20, "change.law.where": "x < 2"}


@pytest.fixture(scope="module")
def effect():
    return compare.effect(economy.load("minimum-wage", RING))


def test_the_effect_is_the_paired_difference_of_plain_runs(effect):
    runs = [particles.simulate(s) for s in (effect.scenario.without_changes(), effect.scenario)]
    before, after = (run.l.sel(x=slice(2, None), time=slice(150, None)).sum("x") for run in runs)
    expected = stats.ttest_rel(after.mean("time"), before.mean("time")).confidence_interval()
    late = effect.late.employed.sel(solver="particles", area="outside").values
    assert late[1:] == pytest.approx(expected, abs=1e-3)
    assert not effect.by_time.sel(time=slice(15)).fillna(0).to_dataarray().any()
    parts = effect.by_time[["employed", "agents", "output"]].sel(estimate="value").to_dataarray()
    assert parts[:, :, 0].values == pytest.approx(parts[:, :, 1:].sum("area").values, abs=1e-9)
    assert (effect.verdict != "differ", effect.region.values.sum()) == (True, 2)


def test_its_json_table_and_text_agree(effect):
    summary = json.loads(json.dumps(effect.summary(), allow_nan=False))
    rows = effect.to_dataframe().query("quantity == 'output' and area == 'inside' and time >= 150")
    for solver, part in rows.groupby("solver"):
        late = summary["effects"]["inside"]["output"][solver]
        assert part.value.mean() == pytest.approx(late["value"])
        assert late["policy"] - late["baseline"] == pytest.approx(late["value"])
        assert f"{late['value']:+.3g}" in str(effect)


@pytest.mark.parametrize("sensing", [{}, {"economy.sensing_range": 0.7}])
def test_the_values_in_force_have_no_effect(sensing):
    keys = RING | sensing | {"change.law.minimum_wage": 0.1, "change.law.at": 7, "run.t_end": 20}
    with pytest.warns(economy.InputWarning, match="already in force"):
        effect = compare.effect(economy.load("minimum-wage", keys))
    assert not effect.by_time.fillna(0).to_dataarray().any()
    assert effect.verdict == "agree"


@pytest.mark.slow
def test_the_solvers_disagree_about_a_minimum_wage_in_the_papers_economy():
    keys = {"change.law": {"at": 500, "minimum_wage": 0.4}, "run.t_end": 1500}
    with quietly():
        effect = compare.effect(economy.load("paper", keys))
    field, agents = effect.late.employed_share.sel(area="total", estimate="value").values
    assert (effect.verdict, effect.scenario.particles.replicas) == ("differ", 8)
    assert (field, agents) == pytest.approx((-0.0806, -0.18), abs=0.03)


def test_a_geography_stays_in_the_baseline_and_leaves_the_region(effect):
    land = {"change.land.productivity": "2 + 0.1 * exp(-(x - 4)^2)"}
    scenario = economy.load(effect.scenario, land)
    with pytest.warns(economy.ModelWarning, match="--of law"):
        together = compare.effect(scenario)
    alone = compare.effect(scenario, of="law")
    assert alone.region.equals(effect.region)
    assert together.region.equals(effect.region)
    assert not alone.by_time.sel(time=slice(15)).fillna(0).to_dataarray().any()
    assert list(economy.scenario_of(alone.baseline["particles"]).change) == ["land"]
    with pytest.raises(economy.InputError, match="Did you mean law"):
        compare.effect(scenario, of=["laws"])


@pytest.mark.slow
def test_it_says_when_only_the_particles_have_not_settled():
    with quietly():
        effect = compare.effect(economy.load("minimum-wage", {"particles.scale": 1}))
    (note,) = (note for note in effect.notes if note.code == "model.effect-not-settled")
    assert ("particles" in note, "mean field" in note) == (True, False)


def test_without_a_force_each_box_balances_with_its_own_parameters():
    keys = RING | {"economy.potential": 0, "economy.diffusion": 1, "change.d": {"at": 9, "q": 0}}
    state = compare.stationary_state(meanfield.solve(economy.load("minimum-wage", keys)))
    (l, n), wage = state.boxes, economy.wage("paper")
    assert np.ptp(state.cells[1]) < 1e-9
    assert l / n == pytest.approx(np.exp(2 * (wage(l) - [0.4, 0.4, 0.1, 0.1, 0.1, 0.1])))
    assert (state.stability, state.notes[0].code) == ("stable", "model.economy-used")


def test_after_a_change_everywhere_the_steady_state_is_that_economys():
    scenario = economy.load("minimum-wage", RING | {"change.law.where": ""})
    state = compare.stationary_state(meanfield.solve(scenario))
    (expected,) = compare.uniform_states(economy.load("paper", {"economy.minimum_wage": 0.4}))
    assert state.boxes[0] == pytest.approx(expected.l)


@pytest.mark.parametrize(
    "study",
    [
        economy.law_of,
        economy.wage,
        economy.production,
        meanfield.MigrationPDE,
        compare.uniform_states,
        compare.theory_summary,
        lambda s: compare.dispersion(s, 3, [1]),
        compare.negative_bands,
        compare.find_states,
        compare.linear_noise,
        compare.refined_mean_field,
        compare.measured_diffusion,
        compare.derive,
        compare.verify,
        lambda s: compare.check_claims(s, ["n = l"]),
        lambda s: compare.transition(s, "empty_boxes >= 1"),
        lambda s: compare.phase_diagram(s, {"economy.q": [0, 1]}),
        lambda s: compare.follow_branch(compare.stationary_state(meanfield.solve(s)), 4, 6),
        lambda s: meanfield.solve(economy.load(s, {"meanfield.equation": "effective"})),
        lambda s: meanfield.solve(s, law=economy.Law(0, 1, 1, 0.1)),
        lambda s: particles.simulate(s, law=economy.Law(0, 1, 1, 0.1)),
    ],
)
def test_what_assumes_a_homogeneous_economy_refuses(study):
    with pytest.raises(economy.InputError, match=r"same everywhere.*change\.law"):
        study(economy.load("minimum-wage", RING))


def test_results_with_other_changes_are_not_compared(effect):
    with pytest.raises(economy.InputError, match="their changes"):
        compare.agreement(effect.baseline["meanfield"], effect.policy["particles"])


def test_a_sweep_varies_a_change_and_takes_own_observables(effect, tmp_path):
    def sweep(function):
        vary, own = {"change.law.minimum_wage": [0.1, 0.4]}, {"peak": function}
        done = []
        table = compare.sweep(
            effect.scenario,
            vary,
            solver="meanfield",
            observables=own,
            workers=1,
            folder=tmp_path,
            progress=done.append,
        )
        return table.squeeze(), bool(done)

    def times(factor):
        return lambda result: factor * result.n[-1].max()

    table, has_run = sweep(times(1))
    late = effect.levels.sel(solver="meanfield", area="total", time=slice(150, None)).mean("time")
    assert table.total_output.values == pytest.approx(late.output.values, rel=1e-4)
    assert table.hires.values == pytest.approx(table.separations.values, rel=1e-3)
    assert table.peak.values == pytest.approx(table.n.max("x").values)
    assert (has_run, sweep(times(1))[1]) == (True, False)
    assert sweep(times(2))[0].peak.values == pytest.approx(2 * table.peak.values)
    with pytest.warns(economy.RunWarning, match="peak is NaN for 2 of 2.*one number"):
        assert sweep(lambda result: result.l)[0].peak.isnull().all()
    with pytest.raises(economy.InputError, match="already has mean_wage"):
        compare.sweep(effect.scenario, {"economy.q": [0]}, observables={"mean_wage": len})
