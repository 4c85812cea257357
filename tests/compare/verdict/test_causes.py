"""The verdict and its causes, on runs of both solvers."""

import itertools
from contextlib import nullcontext

import pytest

import compare
import economy
from compare.verdict import causes, other_states
from compare.verdict.instability import amplifications
from compare.verdict.other_states import restart
from compare.verdict.pairing import matched_field

pytestmark = pytest.mark.filterwarnings(
    "ignore:(Rounding|particles.dt|The time step):economy.AggloWarning"
)

HOMOGENEOUS = {"particles.replicas": 8, "run.t_end": 300, "meanfield.cells_per_box": 4}
RING = {"space.boxes": 10, "run.save_every": 2.5, "particles.scale": 1000}


@pytest.mark.parametrize(
    ("preset", "keys", "cause"),
    [
        ("paper", {**HOMOGENEOUS, "particles.scale": 2}, "few agents per box"),
        ("agreement", {**RING, "meanfield.cells_per_box": 1}, "a coarse grid"),
        ("agreement", {**RING, "particles.dt": 2.5}, "a coarse particle step"),
        ("agreement", {**RING, "meanfield.sensing": "point", "economy.q": 0}, "different models"),
    ],
)
@pytest.mark.slow
def test_the_one_cause_of_a_difference_is_found(preset, keys, cause):
    with pytest.warns(economy.AggloWarning) if "point" in keys.values() else nullcontext():
        found = compare.run(economy.load(preset, keys), tolerance=0.005, explain=True)
    assert found.agreement.verdict == "differ"
    assert [c.name for c in found.causes if c.outcome == "a cause"] == [cause]
    assert [bool(c.remedy) for c in found.causes] == [c.name == cause for c in found.causes]


@pytest.mark.slow
def test_an_unstable_state_is_found_behind_a_rough_start():
    found = compare.run(
        economy.load("centres", {"space.boxes": 10, "run.t_end": 60, "particles.replicas": 16}),
        explain=True,
    )
    assert "an unstable state" in [c.name for c in found.causes if c.outcome == "a cause"]


@pytest.mark.slow
def test_an_instability_that_has_only_begun_is_found():
    keys = {"space.boxes": 6, "run.t_end": 4, "start.density": 18, "start.amplitude": 0.01}
    keys |= {"particles.scale": 1, "particles.replicas": 32}
    found = compare.run(economy.load("agreement", keys), explain=True)
    assert "an unstable state" in [c.name for c in found.causes if c.outcome == "a cause"]


def test_a_trial_that_fails_does_not_lose_the_comparison(monkeypatch):
    monkeypatch.setattr(causes, "_MORE_PARTICLES", 10**12)
    keys = {"space.boxes": 10, "run.t_end": 5, "particles.replicas": 32}
    found = compare.run(economy.load("paper", keys), explain=True)
    (failed,) = [cause for cause in found.causes if cause.name == "few agents per box"]
    assert failed.outcome == "cannot tell"
    assert "GB of memory" in failed.finding


@pytest.mark.slow
@pytest.mark.parametrize(("density", "has_holes"), [(5, True), (6, False)])
def test_another_state_is_a_cause_only_where_holes_have_opened(density, has_holes):
    keys = {"particles.replicas": 16, "run.t_end": 200, "start.density": density}
    found = compare.run(economy.load("paper", keys), tolerance=0.005, explain=True)
    named = [cause.name for cause in found.causes if cause.outcome == "a cause"]
    assert named == ["another stable state"] * has_holes + ["few agents per box"]
    assert ((found.particles.l[:, -1] < 1).mean() > 0.03) == has_holes


@pytest.mark.slow
def test_another_stable_state_accounts_for_most_of_the_papers_gap():
    keys = {"meanfield.cells_per_box": 4, "particles.replicas": 8, "run.t_end": 2000}
    found = compare.run(economy.load("paper", keys))
    restarts = restart(found.meanfield, found.particles, None, lambda _: None, most=8)
    before, after, _ = restarts.distances("employed_share")
    assert restarts.summary()["employed_share"] == pytest.approx(0.62, abs=0.012)
    assert restarts.families.most_common(1)[0][0] == "empty area"
    assert after.high < before.value / 3
    assert found.agreement.measures["l"].verdict == "inconclusive"
    assert "inconclusive for l" in found.agreement.reason


@pytest.mark.parametrize(
    "keys",
    [
        {"space.boxes": 2, "start.density": 18, "particles.scale": 50},
        {
            "space.boxes": 8,
            "start.density": 6,
            "economy.production": "0.1 * l",
            "economy.diffusion": 1e-6,
        },
    ],
)
def test_neither_an_unstable_state_nor_slow_diffusion_makes_another_stable_state(keys):
    keys = keys | {"start.kind": "uniform", "reading.empty_box": "plateau", "run.t_end": 400}
    found = compare.run(
        economy.load("paper", keys | {"particles.replicas": 4, "meanfield.cells_per_box": 2})
    )
    assert restart(found.meanfield, found.particles, None, lambda _: None, most=8).others == []


@pytest.mark.parametrize(
    ("keys", "kinds"),
    [
        ({"economy.alpha": 0.01, "run.t_end": 20}, {"small"}),
        ({"economy.alpha": 1e-4, "run.t_end": 2000}, {"small"}),
        ({"start.density": 18, "start.employed_share": 0.5, "run.t_end": 8}, {"unstable"}),
    ],
)
def test_sorting_the_unemployed_by_a_decaying_ripple_is_no_instability(keys, kinds):
    ring = {"space.boxes": 8, "economy.q": 0, "start.kind": "uniform", "start.employed_share": 0.7}
    field = matched_field(economy.load("paper", ring | {"particles.scale": 10} | keys))
    assert {trial.kind for trial in amplifications(field, lambda _: None)} == kinds


def test_a_stable_state_that_amplifies_l_for_a_while_is_told_by_its_rate():
    # Hiring almost keeps pace with l, so a ripple in n moves l by 50 times as much.
    keys = {"economy.hiring": "0.002 + 0.0098 * l", "economy.firing": 1, "economy.potential": 0}
    keys |= {"space.boxes": 8, "economy.q": 0, "economy.diffusion": 1e-3, "run.t_end": 100}
    keys |= {"start.kind": "uniform", "start.density": 110, "start.employed_share": 1 / 11}
    field = matched_field(economy.load("paper", keys))
    uniform = amplifications(field, lambda _: None)[1]
    assert uniform.gain > 2
    assert uniform.kind == "transient"
    assert uniform.growth.growth_rate < 0


@pytest.mark.slow
def test_boxes_where_employment_died_out_by_chance_are_no_stable_state():
    keys = {"economy.hiring": "0.002 * l", "economy.firing": "1 + 0.001 * l", "economy.q": 0}
    keys |= {"economy.potential": 0, "space.boxes": 4, "start.kind": "uniform"}
    keys |= {"start.density": 1000, "start.employed_share": 0.002, "particles.replicas": 100}
    keys |= {"run.t_end": 12, "run.save_every": 1}
    found = compare.run(economy.load("paper", keys), explain=True)
    (cause,) = [cause for cause in found.causes if cause.outcome == "a cause"]
    assert cause.name == "few agents per box"
    assert "needs a scale" not in cause.remedy


@pytest.mark.parametrize("boxes", [1, 6])
@pytest.mark.parametrize(("hiring", "density"), [("0.0001 + 0.01*l", 102), ("0.01*l", 99)])
def test_an_l_that_is_sensitive_to_the_density_is_no_instability(boxes, hiring, density):
    """From 10, l falls to 2.4 or to 0, and dl/dt falls with l all the way."""
    keys = {"economy.hiring": hiring, "economy.firing": 1, "economy.potential": 0, "economy.q": 0}
    keys |= {"space.boxes": boxes, "economy.diffusion": 1e-4, "start.kind": "uniform"}
    keys |= {"start.density": density, "start.employed_share": 10 / density}
    field = matched_field(economy.load("paper", keys | {"run.t_end": 200, "run.save_every": 20}))
    own, uniform = amplifications(field, lambda _: None)
    assert own.kind == ("small" if boxes == 1 else "transient")
    assert uniform.kind != "unstable"


def causes_on_a_small_ring(keys):
    ring = {"space.boxes": 4, "economy.q": 0, "economy.firing": 1, "economy.potential": 0}
    scenario = economy.load(
        "paper", ring | {"economy.diffusion": 1, "start.kind": "uniform"} | keys
    )
    causes = compare.run(scenario, explain=True).causes
    return [cause for cause in causes if cause.outcome == "a cause"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "space", [{"space.boxes": 1}, {"start.kind": "wave", "start.amplitude": 0.5}]
)
def test_few_employed_are_blamed_where_four_times_as_many_are_still_too_few(space):
    keys = space | {"economy.hiring": "0.0001 + 0.01*l", "start.density": 102}
    keys |= {"start.employed_share": 10 / 102, "run.t_end": 200, "run.save_every": 20}
    (cause,) = causes_on_a_small_ring(keys | {"particles.replicas": 64})
    assert cause.name == "few agents per box"


@pytest.mark.slow
def test_no_scale_is_advised_that_the_run_itself_disproves():
    keys = {"economy.hiring": "0.1*l/(1 + l/20)", "start.density": 40, "particles.scale": 10}
    keys |= {"start.employed_share": 0.025, "run.t_end": 10, "run.save_every": 1}
    cause = causes_on_a_small_ring(keys | {"particles.replicas": 400})[0]
    assert "theory predicts" in cause.finding
    assert "needs a scale" not in cause.remedy


@pytest.mark.slow
def test_a_second_state_that_only_some_replicas_enter_is_blamed():
    keys = {"economy.hiring": "0.1 + 8*l^8/(20^8 + l^8)", "space.boxes": 1, "start.density": 40}
    keys |= {"start.employed_share": 0.3, "run.t_end": 20, "run.save_every": 2}
    causes = causes_on_a_small_ring(keys | {"particles.replicas": 100})
    assert "another stable state" in [cause.name for cause in causes]


def test_nor_is_it_where_only_the_fullest_boxes_are_sensitive():
    keys = {"economy.hiring": "1e-4 + 0.01*l", "economy.firing": 1, "economy.potential": 0}
    keys |= {"economy.q": 0, "space.boxes": 4, "economy.diffusion": 1e-5, "start.kind": "wave"}
    keys |= {"start.amplitude": 0.65, "start.density": 70, "start.employed_share": 0.1}
    keys |= {"run.t_end": 200, "run.save_every": 20, "run.seed": 1}
    own, _ = amplifications(matched_field(economy.load("paper", keys)), lambda _: None)
    assert (own.gain > 10, own.kind) == (True, "transient")


@pytest.fixture(scope="module")
def differing():
    keys = {"space.boxes": 10, "run.t_end": 5, "particles.replicas": 32}
    return compare.run(economy.load("paper", keys))


def test_tests_that_run_at_once_find_the_same_as_in_turn(differing):
    runs = differing.meanfield, differing.particles, differing.agreement
    assert causes.find_causes(*runs, threads=64) == causes.find_causes(*runs, threads=1) != ()


@pytest.mark.parametrize(("failing", "restarts"), [({0, 1}, 2), ({0}, 8)])
def test_restarts_stop_only_if_the_first_two_do_not_converge(
    failing, restarts, differing, monkeypatch
):
    calls, relax = itertools.count(), other_states.relax

    def sometimes(*given, **named):
        relaxed = relax(*given, **named)
        return relaxed._replace(motion="drifting") if next(calls) in failing else relaxed

    monkeypatch.setattr(other_states, "relax", sometimes)
    found = restart(differing.meanfield, differing.particles, 1, lambda _: None, 8)
    assert len(found.states) == found.agents.sizes["replica"] == restarts
    assert found.not_converged == len(failing)
