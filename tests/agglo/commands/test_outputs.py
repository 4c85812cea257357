"""Where a command's files go, and what is left when a picture fails."""

import json
from pathlib import Path

import matplotlib
import pytest
from matplotlib.figure import Figure

import compare
import economy
import meanfield
import particles
from economy.paths import expanded

SMALL = "--set=space.boxes=5 --set=run.t_end=1 --set=run.save_every=0.5"


def fail(*_given, **_options):
    raise OverflowError("no ink")


@pytest.mark.parametrize(
    ("command", "data", "pictures"),
    [
        (f"compare paper {SMALL}", "summary.json meanfield.nc particles.nc", "report.html"),
        ("krugman thresholds", "thresholds.json", "thresholds.png"),
        (
            f"stationary paper {SMALL} --set=start.kind=uniform --follow=4,6 --points=2",
            "stationary.json stationary.nc branch.csv",
            "stationary.png branch.png",
        ),
    ],
    ids=["compare", "study", "stationary"],
)
def test_a_failed_picture_costs_no_number_and_leaves_no_old_picture(
    command, data, pictures, agglo, monkeypatch
):
    Path("out").mkdir()
    for name in f"{data} {pictures}".split():
        Path("out", name).write_text("earlier")
    monkeypatch.setattr(Figure, "__init__", fail)
    done = agglo(*command.split(), "-o", "out", "--force")
    assert (done.exit_code, bool(done.stdout)) == (2, True)
    assert all(f"{name} could not be made: no ink" in done.stderr for name in pictures.split())
    assert {path.name for path in Path("out").iterdir()} == set(data.split())
    assert b"earlier" not in [path.read_bytes() for path in Path("out").iterdir()]
    assert json.loads(Path("out", data.split()[0]).read_text())


def test_data_that_cannot_be_written_leave_all_of_the_earlier_run(agglo, monkeypatch):
    Path("out").mkdir()
    for name in ("report.html", "summary.json"):
        Path("out", name).write_text("earlier")
    monkeypatch.setattr("agglo.commands.compare.json_text", fail)
    with pytest.raises(OverflowError):
        agglo("compare", "paper", *SMALL.split(), "-o", "out", "--force")
    assert [path.read_text() for path in Path("out").glob("*.*")] == ["earlier"] * 2
    assert economy.open_result("out/unfinished/particles.nc").time.size > 1


@pytest.fixture
def home(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("home")
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(folder))
    return folder


def test_a_tilde_is_the_home_folder_in_commands(agglo, home):
    for command in (
        f"init ~/s.toml {SMALL}",
        "meanfield ~/s.toml --output=~/run.nc",
        "plot ~/run.nc --time 1 -o ~/run.svg",
    ):
        assert agglo(*command.split()).exit_code == 0
    assert "is an input" in agglo("particles", "~/s.toml", "-o", "~/s.toml", "--force").stderr
    assert "same solver" in agglo("compare", "~/run.nc", "~/run.nc", "-o", "~/out").stderr
    assert {path.name for path in home.iterdir()} == {"s.toml", "run.nc", "run.svg"}
    assert not list(Path().iterdir())


@pytest.mark.parametrize("solver", [meanfield, particles], ids=lambda module: module.__name__)
def test_and_in_python(solver, agglo, home):
    solver.record(economy.load("paper", {"run.t_end": 1, "run.save_every": 1}), "~/deep/run.nc")
    compare.resume(Path("~/deep/run.nc"), t_end=2)
    assert economy.open_result(home / "deep/run.nc").time[-1] == 2
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", ["./~/run.nc", "~no-such-user.nc", "a/~"])
def test_a_tilde_that_names_no_home_stays_however_often_it_is_expanded(name, home):
    assert expanded(expanded(name)).absolute() == Path.cwd() / name


def test_a_matplotlibrc_styles_a_picture_but_does_not_break_it(agglo):
    agglo("particles", "paper", "--set=run.t_end=1", "-o", "run.nc")
    habits = {"svg.image_inline": False, "text.usetex": True, "figure.facecolor": "#abcdef"}
    with matplotlib.rc_context(habits):
        assert agglo("plot", "run.nc", "--time=1", "-o", "run.svg").exit_code == 0
    assert {path.name for path in Path().iterdir()} == {"run.nc", "run.svg"}
    assert all(part in Path("run.svg").read_text() for part in ("data:image/png", "#abcdef"))
