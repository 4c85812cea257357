"""The lesson as one HTML file that needs no network and no Python."""

import os
import re
from functools import cache, partial

from markdown_it import MarkdownIt
from markupsafe import Markup
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser

from agglo.figures.style import page_style
from agglo.lesson.exercises import exercises
from agglo.lesson.steps import STEPS, TEXT, Picture, Step, picture
from agglo.lesson.two_cores import in_two
from agglo.pages.templating import embedded, template
from economy.running.progress import Progress

_FORMULA = re.compile(r"(\$\$?)(.+?)\1", re.DOTALL)
_POINTS, _MARGIN = 16, 1  # the size that formulas are drawn at, and their margin
_MARK = "\ue000"  # a private character, which stands for a formula while Markdown is rendered


def render_handout(progress: Progress) -> str:
    """Each slider chooses among pictures that were drawn beforehand."""
    progress(0.0)
    wanted = [(step, value) for step in STEPS for value in step.values]

    def draw(step: Step, value: float) -> Picture:
        if os.getpid() == own_process:
            progress(wanted.index((step, value)) / len(wanted))
        return picture(step, value)

    own_process = os.getpid()
    drawn = iter(in_two([partial(draw, *one) for one in wanted]))
    pictures = {step: [next(drawn) for _ in step.values] for step in STEPS}
    progress(1.0)
    return template("handout.html", prose=prose).render(
        text=TEXT, pictures=pictures, exercises=exercises()
    )


def prose(markdown: str) -> Markup:
    formulas = (_typeset(tex, fence == "$$") for fence, tex in _FORMULA.findall(markdown))
    page = MarkdownIt("commonmark", {"html": False}).render(_FORMULA.sub(_MARK, markdown))
    # Punctuation must not wrap to the next line without its formula.
    return Markup(
        re.sub(
            f"{_MARK}([.,:?]?)",
            lambda m: f'<span class="whole">{next(formulas)}{m[1]}</span>',
            page,
        )
    )


@cache
@page_style()
def _typeset(tex: str, is_display: bool) -> Markup:
    """A picture with the glyphs' outlines, so that it needs no font."""
    tex = " ".join(tex.split())
    formula = "$" + re.sub(r"_([-+])", r"_{{\1}}", tex).replace(r"\frac", r"\dfrac") + "$"
    font = FontProperties(size=_POINTS, math_fontfamily="cm")
    width, height, depth, *_ = MathTextParser("path").parse(formula, dpi=72, prop=font)
    width, height, depth = width + 2 * _MARGIN, height + 2 * _MARGIN, depth + _MARGIN
    figure = Figure(figsize=(width / 72, height / 72))
    figure.text(_MARGIN / width, depth / height, formula, fontproperties=font)
    source = embedded(figure, transparent=True)
    em = 1.1 / _POINTS
    return Markup(
        '<img class="math{}" alt="{}" style="width: {:.2f}em; vertical-align: {:.2f}em" src="{}">'
    ).format(" display" if is_display else "", tex, width * em, -depth * em, source)
