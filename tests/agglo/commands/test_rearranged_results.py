import json
from pathlib import Path

import pytest

import economy
import meanfield
import particles

KEYS = {"space.boxes": [3, 3], "run.t_end": 40, "run.save_every": 20, "particles.replicas": 3}
SCENARIO = economy.load("paper", KEYS | {"meanfield.cells_per_box": 2, "economy.q": 0})


def turned(result):
    return result.isel(dict.fromkeys(result.dims, slice(None, None, -1))).transpose()


@pytest.mark.parametrize("words", [(), ("--d-eff=paper", "--time=40", "--time=0")])
@pytest.mark.slow
def test_plot_reads_by_label(words, agglo):
    agents = particles.simulate(SCENARIO).isel(replica=[1, 2])
    for name, result in {"a": agents, "b": turned(agents)}.items():
        economy.save_result(result, f"{name}.nc")
        agglo("plot", f"{name}.nc", "-o", f"{name}.png", "--replica=2", *words)
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes()
    assert "from 1 to 2, not 0" in agglo("plot", "a.nc", "-o", "c.png", "--replica=0").stderr
    economy.save_result(agents.isel(x=[0, 1]), "part.nc")
    assert "only a part" in agglo("plot", "part.nc", "-o", "c.png", *words).stderr


def test_stationary_reads_by_label(agglo):
    field, found = meanfield.solve(SCENARIO), []
    for result in field, turned(field), field.isel(time=-1):
        economy.save_result(result, "run.nc")
        found.append(json.loads(agglo("stationary", "run.nc", "--json").stdout)["moved"])
    assert found[0] == found[1] == found[2]


def test_tables_that_are_set_add_up(agglo):
    agglo("init", "s.toml", "--set=economy={q=0}", "--set=economy={alpha=2}")
    assert economy.load("s.toml") == economy.load("paper", {"economy.q": 0, "economy.alpha": 2})
