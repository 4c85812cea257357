"""Just enough of a Playwright page to measure layouts in Debian's Firefox, by WebDriver BiDi.

Playwright itself needs commands that this build lacks.
"""

import base64
import json
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

from websockets.sync.client import connect


class FirefoxPage:
    def __init__(self, socket):
        self._socket, self._count = socket, 0
        self._call("session.new", capabilities={})
        self._context = self._call("browsingContext.create", type="tab")["context"]

    def goto(self, url):
        self._call("browsingContext.navigate", context=self._context, url=url, wait="complete")

    def set_viewport_size(self, size):
        self._call("browsingContext.setViewport", context=self._context, viewport=size)

    def evaluate(self, function, argument=None):
        call = f"Promise.resolve(({function})({json.dumps(argument)}))"
        outcome = self._call(
            "script.evaluate",
            expression=f"{call}.then((value) => JSON.stringify(value ?? null))",
            target={"context": self._context},
            awaitPromise=True,
        )
        assert outcome["type"] == "success", outcome
        return json.loads(outcome["result"]["value"])

    def screenshot(self, path):
        picture = self._call("browsingContext.captureScreenshot", context=self._context)
        Path(path).write_bytes(base64.b64decode(picture["data"]))

    def _call(self, method, **params):
        self._count += 1
        self._socket.send(json.dumps({"id": self._count, "method": method, "params": params}))
        while (reply := json.loads(self._socket.recv(180))).get("id") != self._count:
            pass
        assert reply["type"] == "success", reply
        return reply["result"]


@contextmanager
def firefox_page(program, profile):
    # A proxy that does not exist keeps the browser's own services off the network.
    settings = {"network.proxy.type": 1, "network.proxy.failover_direct": False}
    for scheme in ("http", "ssl"):
        settings |= {f"network.proxy.{scheme}": "127.0.0.1", f"network.proxy.{scheme}_port": 9}
    lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});" for k, v in settings.items())
    (profile / "user.js").write_text("\n".join(lines))
    command = [program, "--headless", "--no-remote", "--profile", profile]
    command += ["--remote-debugging-port", "0"]
    quiet, announced = subprocess.DEVNULL, profile / "WebDriverBiDiServer.json"
    with subprocess.Popen(command, stdout=quiet, stderr=quiet) as browser:
        try:
            while not (announced.exists() and announced.read_text().strip().endswith("}")):
                assert browser.poll() is None, "Firefox did not start."
                time.sleep(0.1)
            address = f"ws://127.0.0.1:{json.loads(announced.read_text())['ws_port']}/session"
            with connect(address, max_size=None, proxy=None) as socket:
                yield FirefoxPage(socket)
        finally:
            browser.terminate()
