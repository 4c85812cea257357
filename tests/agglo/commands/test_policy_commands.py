import json
from pathlib import Path

import pandas as pd
import pytest

RING = "minimum-wage --set space.boxes=6 --set run.t_end=60 --set change.law.at=10"


def test_effect_writes_what_it_prints(agglo):
    done = agglo(*f"effect {RING} -o out --json".split())
    summary = json.loads(done.stdout)
    assert summary == json.loads(Path("out/effect.json").read_text())
    assert summary["effects"]["inside"]["employed_share"]["particles"]["high"] < -0.05
    assert len(pd.read_csv("out/effect.csv")) == 5 * 3 * 2 * 13
    assert {path.name for path in Path("out").glob("*.png")} == {"effect.png", "maps.png"}


@pytest.mark.parametrize(
    ("command", "written"),
    [
        ("compare -o out", "out/report.html"),
        ("converge -o out --scales 4,16,64", "out/convergence.png"),
        ("sweep -o out --workers 1 --vary change.law.minimum_wage=0.2,0.3", "out/sweep.png"),
        ("stationary -o out", "out/stationary.png"),
        ("stationary -o out --set change.law.where= --follow 4,6 --points 3", "out/branch.png"),
        ("meanfield --check -o run.nc", "run.nc"),
        ("particles --check -o run.nc", "run.nc"),
    ],
)
@pytest.mark.slow
def test_a_command_takes_changes(agglo, command, written):
    name, *words = command.split()
    assert agglo(name, *RING.split(), *words).exit_code == 0
    assert Path(written).stat().st_size
    if name == "compare":
        assert "where x &lt; 4: minimum_wage = 0.4" in Path(written).read_text("utf-8")


@pytest.mark.parametrize(
    "command",
    ["theory", "states", "derive", "verify", "noise --theory-only", "stationary --follow 4,6"],
)
def test_a_command_for_a_homogeneous_economy_says_how_to_go_on(agglo, command):
    done = agglo(*command.split(), *RING.split())
    assert (done.exit_code, '--set "change={}"' in done.stderr) == (2, True)


def test_without_its_changes_a_scenario_has_no_effect_to_measure(agglo):
    done = agglo("effect", "minimum-wage", "--set", "change={}")
    assert (done.exit_code, "no effect to measure" in done.stderr) == (2, True)
