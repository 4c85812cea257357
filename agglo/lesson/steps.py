"""The lesson's steps: each joins its text to a slider and a view."""

import threading
import tomllib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from agglo.figures.style import page_style
from agglo.lesson import views
from agglo.pages.templating import embedded

TEXT = tomllib.loads((files("agglo.lesson") / "text.toml").read_text("utf-8"))

_drawing = threading.Lock()  # each browser tab has a thread, and matplotlib serves one at a time


@dataclass(frozen=True)
class Step:
    view: Callable[[float], views.View]
    label: str  # of the slider
    values: tuple[float, ...]
    first: float  # a value that does not give the answer away

    @property
    def text(self) -> dict[str, str]:
        return TEXT["steps"][self.view.__name__]

    @property
    def heading(self) -> str:
        return f"{STEPS.index(self) + 1}. {self.text['title']}"


STEPS = (
    Step(views.migrant, "diffusion D", (0.25, 0.5, 1, 2, 4, 8), 8),
    Step(views.abundant, "unemployed per employed", (0.03, 0.1, 0.3, 1, 3, 10, 100), 100),
    Step(views.fast, "diffusion D (speed)", (0.03, 0.1, 0.3, 1, 3, 10, 100), 100),
    Step(views.income, "γ = χ / D", (0.25, 0.5, 0.75, 0.9, 1, 1.5, 2), 1),
    Step(views.constant, "hirings per firing at the start", (0.01, 0.1, 0.3, 1, 3, 10, 100), 1),
    Step(
        views.law, "p, where the best region starts with one worker in 10ᵖ", (1, 2, 3, 4, 5, 6), 1
    ),
    Step(views.coexistence, "γ = χ / D", (0.25, 0.5, 0.75, 0.9, 1, 1.25, 1.5, 2), 0.5),
    Step(views.ring, "transport cost τ", (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6), 0.05),
    Step(views.noise, "workers M", views.WORKERS, 20),
)


class Picture(NamedTuple):
    wide: str  # a data URL
    narrow: str  # likewise, for a phone
    caption: str


@cache
def picture(step: Step, value: float) -> Picture:
    with _drawing, page_style():
        figure, caption = step.view(value)
        return Picture(embedded(figure), embedded(views.narrowed(figure)), caption)
