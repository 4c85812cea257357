"""The site builds with no warning, and works from disk in a browser with no network."""

import re
import subprocess
import sys
from importlib import import_module
from inspect import ismodule
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

DOCS = Path(__file__).parents[2] / "docs"
PACKAGES = ("agglo", "economy", "meanfield", "particles", "compare", "compare.krugman")


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", DOCS, folder]
    build = subprocess.run(command, capture_output=True, text=True)
    assert build.returncode == 0, build.stderr
    return folder


@pytest.fixture
def visit(site, open_page):
    """Opens a page of the site. A request for anything outside it fails the test."""
    page = open_page(site.as_uri())

    def go(name):
        page.goto((site / name).with_suffix(".html").as_uri())
        return page

    return go


def public_names():
    """Each once: a name that agglo exports is described there, and not in its own package."""
    described = []
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            value = getattr(package, name)
            if not (ismodule(value) or value in described):
                described.append(value)
                yield f"{package.__name__}.{name}"


def test_every_page_shows_its_pictures_and_typesets_its_equations(visit):
    typeset = 0
    for source in DOCS.rglob("*.md"):
        page = visit(source.relative_to(DOCS))
        page.evaluate("() => window.MathJax?.startup.promise")
        text = source.read_text("utf-8")
        prose = re.sub(r"```.*?```", "", text, flags=re.DOTALL)  # a shell's $ is no equation
        equations = len(re.findall(r"\$\$.+?\$\$|\$.+?\$", prose, re.DOTALL))
        assert page.locator("article mjx-container > svg").count() == equations, source
        # MathJax marks bad syntax as an error, but only colours a command that it does not know.
        assert page.locator("[data-mjx-error], mjx-container [fill=red]").count() == 0, source
        shown = page.evaluate("[...document.images].filter(image => image.naturalWidth).length")
        assert shown == text.count("!["), source
        typeset += equations
    assert typeset > 50


def test_no_page_is_wider_than_a_phone(visit):
    for source in DOCS.rglob("*.md"):
        page = visit(source.relative_to(DOCS))
        page.set_viewport_size({"width": 390, "height": 800})
        page.evaluate("() => window.MathJax?.startup.promise")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390, source


@pytest.mark.parametrize(
    ("words", "target"),
    [("Taksar", "reference/references.html"), ("solve_ladder", "#agglo.solve_ladder")],
)
def test_a_search_leads_to_the_page(visit, words, target):
    page = visit("index")
    page.get_by_placeholder("Search").fill(words)
    page.keyboard.press("Enter")
    page.locator("ul.search a").first.click()
    page.wait_for_url(f"**/*{target}")
    assert words in page.locator("article").inner_text()


def test_the_api_reference_has_every_public_name_and_no_other(visit):
    page = visit("reference/api")
    entries = page.locator("section > dl.py > dt").evaluate_all("all => all.map(one => one.id)")
    assert sorted(entries) == sorted(public_names())
    dotted = re.findall(rf"\b(?:{'|'.join(PACKAGES)})(?:\.\w+)+", page.inner_text("body"))
    modules = {name for name in sys.modules if name.startswith(PACKAGES)} - {*PACKAGES, *entries}
    private = {name for name in dotted if name.rpartition(".")[0] in modules}
    # These two arguments were released under their modules' paths, and have no shorter names.
    assert private <= {"compare.calibration.Trial", "compare.replication.study.Plan"}


def test_an_api_entry_shows_its_arguments_and_its_docstring_as_written(visit):
    page = visit("reference/api")

    def entry(name):
        return page.locator(f"dl:has(> dt[id='{name}'])")

    assert "load(source='paper', overrides=None)" in entry("agglo.load").inner_text()
    assert "overrides" in entry("agglo.load").locator("dd strong").all_inner_texts()
    assert "source (Scenario | str | PathLike)" in entry("agglo.load").inner_text()
    assert "f_x + f_y in the place of |f|" in entry("agglo.Law").inner_text()
    assert "D_eff = D − l w′" in entry("meanfield.ReducedPDE").locator("pre").inner_text()
    assert "trials=..." in entry("agglo.calibrate").inner_text()
