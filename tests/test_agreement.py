"""The verdict and its causes, on runs of both solvers."""

import json
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import pytest

import compare
import economy
from compare import calibration, causes, intervals
from compare.calibration import TRIALS, Trial

pytestmark = pytest.mark.filterwarnings("ignore:(Rounding|particles.dt):economy.AggloWarning")

RING = {"space.boxes": 10, "run.save_every": 2.5, "particles.scale": 1000}
SMALL = Trial("small", {**TRIALS[0].keys, "particles.scale": 30}, 4, fault="flipped drift")


def test_the_interval_covers_on_a_hundred_ensembles():
    (found,) = compare.calibrate(100, trials=[SMALL])
    assert found.failures == []
    assert 0.92 <= sum(found.coverage.values()) / 5 < 0.99


def test_the_calibration_rejects_an_interval_that_is_too_narrow(agglo, monkeypatch):
    monkeypatch.setattr(intervals, "student", lambda runs, risk=0: 1.0)
    monkeypatch.setattr(compare, "calibrate", lambda *a, **k: calibration.calibrate(*a, [SMALL]))
    done = agglo("calibrate", "--ensembles", "40", "-q")
    assert done.exit_code == 1
    assert "FAILED: small, 4 replicas: the interval for" in done.stdout


def test_planted_faults_differ_and_the_right_model_agrees():
    trials = [trial for trial in TRIALS if trial.keys == TRIALS[0].keys and trial.expected]
    found = compare.calibrate(2, trials=trials)
    assert [row.verdicts[row.expected] for row in found] == [1] * 6
    assert replace(found[0], expected="differ").failures == ["only 0.0% are differ"]


@pytest.mark.parametrize(
    ("preset", "keys", "cause"),
    [
        ("paper", {"particles.replicas": 16, "run.t_end": 200}, "few agents per box"),
        ("agreement", {**RING, "meanfield.cells_per_box": 1}, "a coarse grid"),
        ("agreement", {**RING, "particles.dt": 2.5}, "a coarse particle step"),
        ("agreement", {**RING, "meanfield.sensing": "point", "economy.q": 0}, "different models"),
    ],
)
def test_the_one_cause_of_a_difference_is_found(preset, keys, cause):
    with pytest.warns(economy.AggloWarning) if "point" in keys.values() else nullcontext():
        found = compare.run(economy.load(preset, keys), tolerance=0.005, explain=True)
    assert found.agreement.verdict == "differ"
    assert [c.name for c in found.causes if c.outcome == "a cause"] == [cause]
    assert [bool(c.remedy) for c in found.causes] == [c.name == cause for c in found.causes]


def test_an_unstable_state_is_found_behind_a_rough_start():
    found = compare.run(
        economy.load("centres", {"space.boxes": 10, "run.t_end": 60, "particles.replicas": 16}),
        explain=True,
    )
    assert "an unstable state" in [c.name for c in found.causes if c.outcome == "a cause"]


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


@pytest.mark.parametrize(
    ("options", "verdict", "status"),
    [
        ("--strict --tolerance 20%", "agree", 0),
        ("--strict --pattern-tolerance 0.001 --no-explain", "differ", 1),
        ("--strict --set particles.replicas=1", "inconclusive", 1),
    ],
)
def test_strict_exits_1_unless_they_agree(options, verdict, status, agglo):
    short = "--set space.boxes=10 --set run.t_end=1 --threshold 2.5"
    done = agglo(*f"compare agreement {short} {options} -o out".split())
    summary = json.loads(Path("out/summary.json").read_text())
    assert (done.exit_code, summary["verdict"], summary["causes"]) == (status, verdict, [])
    assert f"Verdict: {verdict}." in done.stdout
    assert summary["agreement"]["regions"]["threshold"] == 2.5
