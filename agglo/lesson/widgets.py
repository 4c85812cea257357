"""The parts of the notebook, in marimo's terms."""

from importlib.resources import files
from typing import Any

import anywidget
import marimo as mo
import traitlets

from agglo.lesson.exercises import exercises
from agglo.lesson.steps import STEPS, TEXT, picture
from agglo.pages.templating import template

_TEMPLATES = files("agglo.pages") / "templates"
_RENDER = """
export default {
  render({ model, el }) {
    el.innerHTML = model.get("markup");
    checkAnswers(el);
    let timer; // only the place where a dragged slider rests is drawn
    for (const label of el.querySelectorAll(".slider")) {
      followSlider(label, (place) => {
        clearTimeout(timer);
        timer = setTimeout(() => (model.set("place", place), model.save_changes()), 150);
      });
    }
  },
};
"""
_parts: Any = template("lesson_parts.html").module


class _Part(anywidget.AnyWidget):
    """A slider or the questions of the handout. marimo's slider tells a screen reader its index."""

    _esm = (_TEMPLATES / "lesson.js").read_text("utf-8") + _RENDER
    _css = (_TEMPLATES / "lesson.css").read_text("utf-8")
    markup = traitlets.Unicode().tag(sync=True)
    place = traitlets.Int().tag(sync=True)


def introduction() -> Any:
    return mo.md(f"# {TEXT['title']}\n\n{TEXT['introduction']}")


def slider(number: int) -> Any:
    step = STEPS[number - 1]
    markup, place = str(_parts.slider(step)), step.values.index(step.first)
    return mo.ui.anywidget(_Part(markup=markup, place=place))


def reading(number: int, control: Any) -> Any:
    step = STEPS[number - 1]
    return mo.vstack(
        [
            mo.md(f"## {step.heading}\n\n*About {step.text['minutes']} minutes*"),
            mo.md(step.text["derivation"]),
            mo.md(f"**Predict.** {step.text['question']}").callout("warn"),
            control,
        ]
    )


def result(number: int, state: dict[str, Any]) -> Any:
    """`state` is the value of the step's slider."""
    step = STEPS[number - 1]
    drawn = picture(step, step.values[state["place"]])
    return mo.vstack(
        [
            mo.Html(str(_parts.plot(step, drawn))),
            mo.Html(f'<p class="caption">{drawn.caption}</p>'),
            mo.accordion({"Answer": mo.md(step.text["answer"])}),
        ]
    )


def questions() -> list[Any]:
    return [mo.ui.anywidget(_Part(markup=str(_parts.questions(one)))) for one in exercises()]


def ending(forms: list[Any]) -> Any:
    parts = [mo.md(f"## What to take away\n\n{TEXT['closing']}\n\n## Exercises")]
    for number, (exercise, form) in enumerate(zip(exercises(), forms, strict=True), start=1):
        parts += [
            mo.md(f"**{number}.** {exercise.question}"),
            form,
            mo.accordion({"Worked answer": mo.md(exercise.answer)}),
        ]
    return mo.vstack(parts)
