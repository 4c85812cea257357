"""How far a user's matplotlibrc reaches. A figure must be both built and saved within a style."""

from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib.style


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
