"""The parts of the notebook, in marimo's terms."""

from typing import Any

import marimo as mo

from agglo.lesson.exercises import exercises
from agglo.lesson.steps import STEPS, TEXT, picture


def introduction() -> Any:
    return mo.md(f"# {TEXT['title']}\n\n{TEXT['introduction']}")


def slider(number: int) -> Any:
    step = STEPS[number - 1]
    return mo.ui.slider(
        steps=step.values,
        value=step.first,
        label=step.label,
        show_value=True,
        full_width=True,
        debounce=True,
    )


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


def result(number: int, value: float) -> Any:
    step = STEPS[number - 1]
    source, caption = picture(step, value)
    return mo.vstack(
        [
            mo.Html(f'<img class="plot" src="{source}" alt="The plot" style="width: 100%">'),
            mo.Html(f'<p class="caption">{caption}</p>'),
            mo.accordion({"Answer": mo.md(step.text["answer"])}),
        ]
    )


def ending() -> Any:
    parts = [mo.md(f"## What to take away\n\n{TEXT['closing']}\n\n## Exercises")]
    for number, (question, answer) in enumerate(exercises(), start=1):
        parts += [
            mo.md(f"**{number}.** {question}"),
            mo.accordion({"Worked answer": mo.md(answer)}),
        ]
    return mo.vstack(parts)
