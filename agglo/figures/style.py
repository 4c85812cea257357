"""Which of the user's matplotlib settings apply. Build and save a figure within one style."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.figure
import matplotlib.style
from matplotlib.axes import Axes


class Figure(matplotlib.figure.Figure):
    """A figure that Jupyter can display even if pyplot has not chosen a backend."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        with file_style():
            self.savefig(picture, format="png", dpi=100)
        return picture.getvalue()


def ink() -> Any:
    """The colour for what is black on white, which in a dark style is light."""
    return matplotlib.rcParams["text.color"]


def paper() -> Any:
    return matplotlib.rcParams["axes.facecolor"]


def as_text(label: object) -> str:
    """A user's label, such that matplotlib neither takes it as mathematics nor hides it."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") or not text else text


@contextmanager
def style_of(axes: Axes | None) -> Iterator[None]:
    """Take the ink and paper from a caller's axes, whose style may no longer be in force."""
    own: Any = {}
    if axes is not None:
        own = {"text.color": axes.xaxis.label.get_color(), "axes.facecolor": axes.get_facecolor()}
        own["axes.labelcolor"] = own["xtick.color"] = own["ytick.color"] = own["text.color"]
    with file_style(), matplotlib.rc_context(own):
        yield


@contextmanager
def page_style() -> Iterator[None]:
    """Ignore the user's settings, since a page's layout and script rely on the default style."""
    # With fixed ids, the same run gives the same page.
    with matplotlib.style.context(["default", {"svg.hashsalt": "agglo"}]):
        yield


@contextmanager
def file_style() -> Iterator[None]:
    """Keep the user's settings, except external SVG images and TeX, which would break a figure."""
    with matplotlib.rc_context(
        {"svg.image_inline": True, "text.usetex": False, "text.parse_math": True}
    ):
        yield
