"""The example notebooks, in a real kernel; and the displays in a real marimo page."""

import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient
from playwright.sync_api import expect

pytestmark = pytest.mark.slow

NOTEBOOKS = sorted((Path(__file__).parents[2] / "examples").glob("*.ipynb"))
SHOWN = {
    "check-a-derivation": ["does not hold", r"\begin{aligned}", "homogeneous steady state"],
    "policy-experiment": ["agree on every effect", "with_policy", "jobs_outside"],
    "run-side-by-side": ["Verdict: differ", "another stable state", "Verdict: agree"],
    "teach": ["T = 1.626", "application/vnd.jupyter.widget-view"],
}
IN_MARIMO = """
import marimo
app = marimo.App()
with app.setup:
    import time, agglo, compare, economy
    from economy.running.threads import ThreadPool
    scenario = agglo.load("paper", {"space.boxes": 4, "run.t_end": 1})
@app.cell
def _():
    agglo.load(scenario, {"start.file": "/<b>$x$</b>"})
@app.cell
def _():
    compare.uniform_states(scenario)
@app.cell
def _():
    economy.law_of(scenario)
@app.cell
def _():
    agglo.plot(agglo.simulate(scenario))
@app.cell
def _():
    with agglo.progress() as _bar:
        ThreadPool(1).run([lambda report: (report(0.37), time.sleep(10))], _bar)
"""


class Client(NotebookClient):
    updates = 0

    def process_message(self, msg, *more):
        self.updates += "<progress value" in str(msg["content"].get("data"))
        return super().process_message(msg, *more)


@pytest.mark.parametrize("name", SHOWN)
def test_an_example_runs_and_shows_its_tables_and_figures(name, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    notebook = nbformat.read(NOTEBOOKS[[path.stem for path in NOTEBOOKS].index(name)], 4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert (len(NOTEBOOKS), [cell for cell in cells if cell.outputs]) == (len(SHOWN), [])
    client = Client(notebook, timeout=600, resources={"metadata": {"path": tmp_path}})
    client.execute()
    for cell in cells:
        pictures = sum("image/png" in output.get("data", {}) for output in cell.outputs)
        assert pictures == cell.source.splitlines()[-1].startswith("agglo.plot("), cell.source
    outputs = [output.get("data", {}) for cell in cells for output in cell.outputs]
    shown = " ".join(f"{kind} {data}" for output in outputs for kind, data in output.items())
    assert [words for words in SHOWN[name] if words not in shown] == []
    assert (client.updates > 0, "<progress" in shown) == (True, False)


def test_marimo_shows_tables_equations_figures_and_progress(served, tmp_path):
    (tmp_path / "notebook.py").write_text(IN_MARIMO)
    code = "from agglo.commands.serving import open_page"
    page = served(code=f"{code}; open_page('page', lambda: 'notebook.py', 0, True, True)")
    expect(page.locator("marimo-progress")).to_contain_text("37", timeout=120_000)
    expect(page.locator(".agglo table")).to_have_count(2)
    expect(page.locator(".agglo table").first).to_contain_text("/<b>$x$</b>")
    expect(page.locator(".katex")).to_have_count(1)
    assert page.locator(".katex-error").count() == 0
    assert page.locator("img[src^='data:image/png']").count() == 1
