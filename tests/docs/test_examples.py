"""The manual's examples run, and its table of keys is the code's."""

import re
import shlex
from pathlib import Path

import pytest

import economy
from economy.inputs.toml_writer import toml_value

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
README, TUTORIAL = PAGES[0], ROOT / "docs" / "start" / "tutorial.md"
MANUAL = [page for page in PAGES if page not in (README, TUTORIAL)]


def blocks(language, pages=MANUAL):
    pattern = re.compile(rf"```{language}\n(.*?)```", re.DOTALL)
    return [block for page in pages for block in pattern.findall(page.read_text("utf-8"))]


@pytest.mark.parametrize("use", range(3))
@pytest.mark.slow
def test_the_readmes_examples_print_what_it_shows(use, capsys):
    exec(blocks("python", [README])[use], {})
    assert capsys.readouterr().out == blocks("text", [README])[use]


@pytest.mark.parametrize(
    "code", blocks("python", MANUAL), ids=lambda code: code.split("\n")[-2][:40]
)
@pytest.mark.slow
def test_python_examples_run_and_keep_their_agents(code):
    names = {}
    exec(code, names)
    if "Chemotaxis" in names:  # an equation of the user's own, which has no scenario
        assert names["end"][0].integral == pytest.approx(names["start"][0].integral)
        return
    assert isinstance(names["scenario"], economy.Scenario)
    for result in (names[name] for name in ("field", "particles") if name in names):
        density = (result.l + result.n).isel(time=-1).mean()
        assert density == pytest.approx(names["scenario"].start.density)


@pytest.mark.slow
def test_command_examples_succeed(agglo):
    lines = [shlex.split(line, comments=True) for line in "".join(blocks("sh")).splitlines()]
    commands = [words[1:] for words in lines if words[0] == "agglo"]
    assert {agglo(*words).exit_code for words in commands} == {0}


@pytest.mark.slow
def test_the_tutorial_shows_what_it_says(agglo):
    Path("town.toml").write_text(*blocks("toml", [TUTORIAL]))
    lines = "".join(blocks("sh", [TUTORIAL])).splitlines()
    runs = [agglo(*shlex.split(line)[1:]) for line in lines]
    assert {run.exit_code for run in runs} == {0}
    assert "differ" in runs[0].stdout
    assert "box sensing:   unstable" in runs[1].stdout
    assert "box sensing:   stable" in runs[2].stdout
    journal, names = Path("gains/runs.jsonl").read_bytes(), {}
    exec(*blocks("python", [TUTORIAL]), names)
    assert Path("gains/runs.jsonl").read_bytes() == journal
    assert names["index"][0] < 0.02 < 0.2 < names["index"][-1]


@pytest.mark.slow
def test_the_guide_to_derivations_prints_what_it_shows(agglo):
    guide = [ROOT / "docs" / "guides" / "check-a-derivation.md"]
    Path("company.toml").write_text(*blocks("toml", guide))
    Path("claims.txt").write_text(*blocks("text", guide))
    statuses = []
    for command, *shown in (block.splitlines() for block in blocks("console", guide)):
        run = agglo(*shlex.split(command)[2:])
        assert [line for line in shown if line not in run.stdout] == []
        statuses.append(run.exit_code)
    assert statuses == [1, 0, 1]
    assert Path("out/company/diffusion.png").stat().st_size > 10_000


@pytest.mark.parametrize("text", blocks("toml"), ids=lambda text: text[:20])
def test_the_example_files_load(text, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    assert economy.load(tmp_path / "s.toml") != economy.load("paper")


def test_the_example_tables_load(tmp_path):
    for name, text in zip(("change.csv", "start.csv"), blocks("csv"), strict=True):
        (tmp_path / name).write_text(text)
    keys = {"start.file": tmp_path / "start.csv", "change.a.file": tmp_path / "change.csv"}
    keys |= {"space.boxes": [2, 2], "economy.potential": "k * w", "economy.parameters.k": 1}
    scenario = economy.load("paper", keys)
    assert economy.start_densities(scenario)[0].tolist() == [[3.5, 0], [4, 2.5]]
    assert scenario.change["a"].table["minimum_wage"] == ((0.1, 0.4), (0.1, 0.2))


def test_every_key_is_listed_with_its_default():
    page = (ROOT / "docs" / "reference" / "scenarios.md").read_text("utf-8")
    listed = dict(re.findall(r"^\| `(\w+\.\w+)` \| `(.*?)` \|", page, re.MULTILINE))
    paper = economy.load("paper")
    keys = [f"{name}.{key}" for name, keys in paper.keys_by_section().items() for key in keys]
    assert listed == {key: toml_value(paper.value(key)) for key in keys}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", page.read_text("utf-8")):
        assert (page.parent / file).is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / file).read_text("utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]
            assert anchor in slugs


def test_the_readme_lists_every_page():
    table = README.read_text("utf-8").partition("## Docs")[2]
    listed = re.findall(r"\]\((docs/[\w/-]+\.md)\)", table)
    assert {ROOT / page for page in listed} == {*PAGES[1:]} - {ROOT / "docs" / "index.md"}
