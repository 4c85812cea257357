import json
from pathlib import Path

import pytest

import economy
import meanfield
import particles
from economy.notes import Note
from economy.storage.results import with_notes

pytestmark = pytest.mark.filterwarnings(
    "ignore:(Rounding|particles.dt|The time step):economy.AggloWarning"
)


def assert_brief(printed, summary):
    lines = printed.splitlines()
    assert len(lines) <= 10
    assert max(map(len, lines)) <= 100
    assert lines[-1] == f"Wrote {Path('out/report.html')}"
    for solver in ("meanfield", "particles"):
        assert f"{summary[solver]['late']['employed_share']:.1%}" in printed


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
    assert done.stdout.startswith(f"Verdict: {verdict}.")
    assert_brief(done.stdout, summary)
    assert ("particles.replicas = 8" in done.stdout) == (verdict == "inconclusive")
    assert summary["agreement"]["regions"]["threshold"] == 2.5


@pytest.mark.slow
def test_the_demo_prints_only_its_main_cause(agglo):
    printed = agglo("compare", "paper", "--set=particles.replicas=8", "-o", "out").stdout
    summary = json.loads(Path("out/summary.json").read_text())
    assert_brief(printed, summary)
    main, other = [cause for cause in summary["causes"] if cause["outcome"] == "a cause"]
    text = " ".join(printed.split())
    assert "Main cause: The mean field has several stable states" in text
    assert f"What to do: {main['remedy']}" in text
    assert "1 more cause" in text
    assert other["remedy"] not in text


def test_the_verdict_is_printed_before_the_search_for_causes(agglo, monkeypatch):
    def stopped(*_):
        raise KeyboardInterrupt

    words = "compare agreement --set space.boxes=10 --set run.t_end=1 --pattern-tolerance 0.001"
    with monkeypatch.context() as patch:
        patch.setattr("compare.verdict.causes.find_causes", stopped)
        done = agglo(*words.split(), "-o", "out")
    assert (done.exit_code, done.stdout[:16]) == (130, "Verdict: differ.")
    assert "The same command resumes it" in " ".join(done.stderr.split())
    done = agglo(*words.split(), "-o", "out")
    assert (done.exit_code, done.stdout.count("Verdict:")) == (0, 1)
    assert json.loads(Path("out/summary.json").read_text())["causes"]


def test_caveats_that_were_not_warned_of_are_printed(agglo):
    keys = {"space.boxes": 4, "run.t_end": 1}
    field = meanfield.solve(economy.load("paper", keys | {"economy.q": 0}))
    stored = Note("The grid was far too coarse.", "accuracy.coarse-grid")
    economy.save_result(with_notes(field, [stored]), "field.nc")
    economy.save_result(particles.simulate(economy.load("paper", keys)), "agents.nc")
    options = "--allow-other-scenario", "--tolerance=2", "-o", "out"
    printed = agglo("compare", "field.nc", "agents.nc", *options).stdout
    for caveat in ("A tolerance of 2", stored, "The mean field and the particles differ in"):
        assert f"Note: {caveat}" in printed


@pytest.mark.slow
def test_saved_results_must_share_their_start(agglo, table_start):
    keys = table_start([1.4, 5], 3) | {"run.t_end": 1, "run.save_every": 0.5}
    Path("s.toml").write_text(economy.to_toml(economy.load("paper", keys)))
    agglo("meanfield", "s.toml", "-o", "field.nc")
    agglo("meanfield", "s.toml", "-o", "counted.nc", "--from-counts")
    assert "initial densities differ by up to 0.4" in agglo("compare", "field.nc", "-o", "a").stderr
    assert "initial densities differ" not in agglo("compare", "counted.nc", "-o", "b").stderr
    economy.save_result(economy.open_result("b/particles.nc").isel(time=[1, 2]), "late.nc")
    assert "frame at t = 0" in agglo("compare", "late.nc", "-o", "c").stderr
    Path(keys["start.file"]).write_text("x,l,n\n0,5,3\n1,1,3")
    assert "start table changed" in agglo("compare", "field.nc", "-o", "c").stderr
    assert not Path("c").exists()


@pytest.mark.slow
def test_compare_takes_saved_results(agglo):
    keys = ("--set=run.t_end=2", "--set=particles.scale=20", "--set=start.kind=random", "-q")
    agglo("init", "s.toml", "--preset", "centres", *keys[:-1], "--set=run.save_every=0.5")
    agglo("compare", "s.toml", "-o", "direct", "--no-explain")
    agglo("meanfield", "s.toml", "-o", "field.nc", "--set=run.t_end=3")
    agglo("particles", "s.toml", "-o", "agents")
    both = agglo("compare", "agents", "field.nc", "-o", "both")
    assert "Only the 5 times that both" in both.stderr
    assert Path("both/particles.nc").read_bytes() == Path("agents").read_bytes()
    assert agglo("compare", "both/particles.nc", "-o", "both", "--force").exit_code == 0
    direct, again = (json.loads(Path(f"{d}/summary.json").read_text()) for d in ("direct", "both"))
    assert again == direct

    agglo("meanfield", "s.toml", "-o", "other.nc", "--set=economy.q=0")
    refusals = {
        ("other.nc", "agents"): "economy.q (0.0 and 1.0)",
        ("other.nc", "field.nc"): "same solver",
        ("agents", "--set=economy.q=0"): "cannot change a saved result",
    }
    for words, message in refusals.items():
        assert message in agglo("compare", *words, "-o", "refused").stderr
    assert not Path("refused").exists()
