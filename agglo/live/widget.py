"""The lab as an anywidget. Its script only draws: every number comes from the `LabSession`."""

import os
from importlib.resources import files
from typing import Any

import anywidget
import traitlets

from agglo.live.session import LabSession
from economy import Scenario


def _joined(kind: str) -> str:
    parts = (
        files("agglo.pages") / "templates" / f"views.{kind}",
        files("agglo.live") / f"lab.{kind}",
    )
    return "\n".join(part.read_text("utf-8") for part in parts)


class Lab(anywidget.AnyWidget):
    _esm, _css = _joined("js"), _joined("css")
    setup: Any = traitlets.Dict().tag(sync=True)

    def __init__(
        self, scenario: Scenario, folder: str | os.PathLike[str], owns_page: bool = False
    ) -> None:
        """With `owns_page`, the lab keeps its settings in the page's address."""
        self._session = LabSession(scenario, folder)
        markup = (files("agglo.live") / "lab.html").read_text("utf-8")
        super().__init__(setup=self._session.setup() | {"markup": markup, "ownsPage": owns_page})
        self.on_msg(self._reply)

    def _reply(self, _widget: Any, request: dict[str, Any], _buffers: Any) -> None:
        self.send(*self._session.answer(request))
