"""The lab on a projector, and the handout and the report on a phone, in Chromium and Firefox.

With AGGLO_SCREENSHOTS set to a folder, each layout is also saved there as a picture.
"""

import os
import re
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from firefox import firefox_page

import agglo
from agglo.lesson import handout, steps
from economy.errors import quietly

pytestmark = pytest.mark.slow

PROJECTORS = [(1280, 800), (1280, 720), (1366, 768), (1024, 768)]
# Widgets lie in shadow roots, which querySelectorAll does not enter.
ALL = """const all = (selector, root = document) => [
  ...root.querySelectorAll(selector),
  ...[...root.querySelectorAll("*")].flatMap((e) => e.shadowRoot ? all(selector, e.shadowRoot) : [])
];"""


@pytest.fixture(params=["chromium", "firefox"])
def viewer(request, browser, tmp_path_factory):
    if request.param == "chromium":
        yield Viewer(page := browser.new_page(), request.param)
        page.close()
        return
    if not (program := shutil.which("firefox-esr") or shutil.which("firefox")):
        (pytest.fail if os.environ.get("AGGLO_REQUIRE_BROWSER") else pytest.skip)("No Firefox.")
    with firefox_page(program, tmp_path_factory.mktemp("profile")) as page:
        yield Viewer(page, request.param)


class Viewer:
    def __init__(self, page, name):
        self.page, self._name = page, name

    def run(self, body, argument=None):
        return self.page.evaluate(f"async (given) => {{ {ALL} {body} }}", argument)

    def wait_for(self, selector, pattern):
        assert self.run(
            """for (let turn = 0; turn < 600; turn++) {
              const shown = all(given[0]).filter((e) => !e.hidden);
              if (shown.some((e) => RegExp(given[1]).test(e.textContent))) return true;
              await new Promise((done) => setTimeout(done, 200));
            }""",
            [selector, pattern],
        ), (selector, pattern)

    def boxes(self, selector):
        body = "return all(given).map((e) => e.getBoundingClientRect().toJSON());"
        return [box for box in self.run(body, selector) if box["width"]]

    def resize(self, width, height, title):
        self.page.set_viewport_size({"width": width, "height": height})
        self.run("await new Promise((done) => setTimeout(done, 400));")
        if folder := os.environ.get("AGGLO_SCREENSHOTS"):
            self.page.screenshot(path=Path(folder) / f"{title}-{width}x{height}-{self._name}.png")


def test_all_of_the_lab_is_on_a_projectors_screen(viewer, served):
    address = (other := served("lab")).url
    other.get_by_role("button", name="Pause").click(timeout=120_000)
    viewer.page.goto(address.partition("#")[0] + "#preset=paper-fitted&minimum_wage=0.4&half=1")
    viewer.wait_for(".clock", r"t = \d\d\d")
    viewer.run('all("[data-do=save]")[0].click();')
    viewer.wait_for(".message", "agglo compare")
    for width, height in PROJECTORS:
        viewer.resize(width, height, "lab")
        boxes = viewer.boxes(".lab :is(canvas, input, select, button, .note, .caption, .about)")
        assert len(boxes) >= 24
        assert max(box["bottom"] for box in boxes) <= height
        assert max(box["right"] for box in boxes) <= width
        assert min(box["width"] for box in viewer.boxes(".field, .dots")) >= 280


def test_the_handout_can_be_read_and_answered_on_a_phone(viewer, tmp_path, monkeypatch):
    two_values = tuple(replace(step, values=(step.first, step.values[2])) for step in steps.STEPS)
    for module in (steps, handout):
        monkeypatch.setattr(module, "STEPS", two_values)
    (path := tmp_path / "lesson.html").write_text(handout.render_handout(lambda _: None), "utf-8")
    viewer.page.goto(path.as_uri())
    for number in (0, 3):
        viewer.resize(360, 740, "handout")
        viewer.run('all(".slider")[given].scrollIntoView();', number)
        viewer.resize(360, 740, f"handout-step{number + 1}")
    assert viewer.run("return document.documentElement.scrollWidth;") <= 360
    # The smallest labels are 9 points, and a picture's own size is in CSS pixels, of 3/4 point.
    zooms = viewer.run(
        'return all("figure:not([hidden]) .plot").map((e) => e.width / e.naturalWidth);'
    )
    assert min(zooms) * 9 * 4 / 3 > 9.5
    answer = """const form = all(".question")[2]; form.elements.given.value = given;
      form.querySelector("button").click(); form.scrollIntoView();
      return form.querySelector(".verdict").textContent;"""
    assert viewer.run(answer, "2,25") == "Right."
    assert "the power γ" in viewer.run(answer, "1.5")
    viewer.resize(360, 740, "handout-exercise")


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    with quietly():
        comparison = agglo.compare(agglo.load("paper", {"particles.replicas": 8}), progress=False)
    agglo.report(comparison, path := tmp_path_factory.mktemp("report") / "report.html")
    return path


def test_the_report_names_the_empty_area_and_fits_a_phone(viewer, report):
    viewer.page.goto(report.as_uri())
    viewer.wait_for("#visible", r"the particles have an empty area, [23]\d%")
    for width, height in PROJECTORS:
        viewer.resize(width, height, "report")
        assert max(box["bottom"] for box in viewer.boxes(".stage figure")) <= height
    viewer.run('for (const fold of all("details")) fold.open = true;')
    for part in (".stage", "#measures", "#causes"):
        viewer.resize(360, 740, "report")
        viewer.run("all(given)[0].scrollIntoView();", part)
        viewer.resize(360, 740, "report-" + re.sub(r"\W", "", part))
    assert max(box["right"] for box in viewer.boxes("#measures td")) <= 360
    assert min(box["width"] for box in viewer.boxes(".cause p")) >= 300
    assert max(box["height"] for box in viewer.boxes(".entry")) < 24  # each is on one line
