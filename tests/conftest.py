import gc
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import pytest
from click.testing import CliRunner
from playwright.sync_api import sync_playwright

from agglo.cli import main

# Sweeping the libraries' objects again and again takes much of the time.
gc.set_threshold(100_000)

WARM_UPS = (
    "import meanfield as m; [m.solve(case({'meanfield.sensing': s, 'start.kind': 'wave', "
    "'economy.q': 0, 'run.t_end': 500})) for s in ('box', 'point')]",
    "import compare, particles as p; [p.simulate(case({'run.t_end': 1} | keys)) for keys in "
    "({}, {'particles.method': 'exact'}, {'economy.sensing_range': 1})]; "
    "compare.uniform_states(case({'space.boxes': 4}))",
)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    """Compile each solver once, side by side, and not both in every worker."""
    begin = "import economy; case = lambda keys: economy.load('paper', keys)"
    for process in [subprocess.Popen([sys.executable, "-c", f"{begin}; {c}"]) for c in WARM_UPS]:
        process.wait()


@pytest.fixture
def table_start(tmp_path):
    """The scenario keys for a start with these l and n, by way of a table on disk."""

    def keys(l, n):
        l, n = np.broadcast_arrays(np.asarray(l, float), np.asarray(n, float))
        lines = [",".join([*"xy"[: l.ndim], "l", "n"])]
        lines += [",".join(map(str, [*box, l[box], n[box]])) for box in np.ndindex(l.shape)]
        path = tmp_path / f"start{len(list(tmp_path.glob('start*')))}.csv"
        path.write_text("\n".join(lines))
        return {"start.kind": "file", "start.file": str(path), "space.boxes": l.shape}

    return keys


@pytest.fixture
def agglo(tmp_path, monkeypatch):
    """Runs a command in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *words: CliRunner().invoke(main, words, catch_exceptions=False)


@pytest.fixture(scope="module")
def browser():
    names = [os.environ.get("AGGLO_BROWSER", "chromium"), "chromium-browser", "google-chrome"]
    path = next(filter(None, map(shutil.which, names)), None)
    if path is None:
        give_up = pytest.fail if os.environ.get("AGGLO_REQUIRE_BROWSER") else pytest.skip
        give_up("No browser was found: install Chromium, or set AGGLO_BROWSER to its path.")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=quiet)


@pytest.fixture
def open_page(browser):
    """Opens an address. Afterwards there must have been no error, and no request to another."""
    page, faults = browser.new_page(), []
    page.on("pageerror", faults.append)
    page.on("console", lambda message: message.type != "error" or faults.append(message))

    def refuse(route):
        faults.append(route.request.url)
        route.abort()

    def visit(address):
        page.route(lambda url: not url.startswith(address.partition("?")[0]), refuse)
        page.goto(address)
        return page

    yield visit
    page.close()
    assert faults == []


@pytest.fixture
def served(open_page, tmp_path):
    """Opens the page of a command. It must refuse another host's name, and end at Ctrl-C."""
    if sys.platform == "win32":
        pytest.skip("sends a POSIX signal")
    with ExitStack() as stack:

        def serve(*words, code="import agglo.__main__"):
            # A shell starts background jobs with Ctrl-C ignored, and the child would inherit that.
            code = f"import signal; signal.signal(2, signal.default_int_handler); {code}"
            command = [sys.executable, "-c", code, *words, "--no-browser"]
            server = subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True)
            stack.enter_context(server)
            stack.callback(server.kill)
            page = open_page(re.search(r"http://127\.0\.0\.1:\S+", server.stdout.readline())[0])
            stack.callback(end, page, server)
            return page

        def end(page, server):
            assert page.request.get(page.url, headers={"Host": "other.invalid"}).status == 400
            page.close()
            server.send_signal(signal.SIGINT)
            assert server.wait(60) == 130

        yield serve
