"""How far a user's matplotlibrc reaches. A figure must be both built and saved within a style."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib.figure
import matplotlib.style


class Figure(matplotlib.figure.Figure):
    """Jupyter shows a figure only once pyplot has chosen a backend, unless it shows itself."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        with file_style():
            self.savefig(picture, format="png", dpi=100)
        return picture.getvalue()


@contextmanager
def page_style() -> Iterator[None]:
    """None of it, since a page's layout and script rely on its pictures as they were designed."""
    # With fixed ids, the same run gives the same page.
    with matplotlib.style.context(["default", {"svg.hashsalt": "agglo"}]):
        yield


@contextmanager
def file_style() -> Iterator[None]:
    """All but what would break a picture: it is one file, and its labels are not written in TeX."""
    with matplotlib.rc_context(
        {"svg.image_inline": True, "text.usetex": False, "text.parse_math": True}
    ):
        yield
