import json
from pathlib import Path

import pytest

import economy

pytestmark = pytest.mark.filterwarnings("ignore:(Rounding|particles.dt):economy.AggloWarning")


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


@pytest.mark.slow
def test_saved_results_must_share_their_start(agglo, table_start):
    keys = table_start([1.4, 5], 3) | {"run.t_end": 1, "run.save_every": 0.5}
    Path("s.toml").write_text(economy.to_toml(economy.load("paper", keys)))
    agglo("meanfield", "s.toml", "-o", "field.nc")
    agglo("meanfield", "s.toml", "-o", "counted.nc", "--from-counts")
    assert "starts differ by up to 0.4" in agglo("compare", "field.nc", "-o", "a").stderr
    assert "starts differ" not in agglo("compare", "counted.nc", "-o", "b").stderr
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
