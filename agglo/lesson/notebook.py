"""The lesson as a marimo notebook. A slider and its result have a cell each, so only they rerun."""

import marimo

__generated_with = "0.26.0"
app = marimo.App(app_title="From one migrant to Krugman's law")

with app.setup:
    from typing import Any

    from agglo.lesson import widgets


@app.cell
def _() -> None:
    widgets.introduction()


@app.cell
def _() -> Any:
    wandering = widgets.slider(1)
    widgets.reading(1, wandering)
    return (wandering,)


@app.cell
def _(wandering: Any) -> None:
    widgets.result(1, wandering.value)


@app.cell
def _() -> Any:
    abundance = widgets.slider(2)
    widgets.reading(2, abundance)
    return (abundance,)


@app.cell
def _(abundance: Any) -> None:
    widgets.result(2, abundance.value)


@app.cell
def _() -> Any:
    speed = widgets.slider(3)
    widgets.reading(3, speed)
    return (speed,)


@app.cell
def _(speed: Any) -> None:
    widgets.result(3, speed.value)


@app.cell
def _() -> Any:
    gamma = widgets.slider(4)
    widgets.reading(4, gamma)
    return (gamma,)


@app.cell
def _(gamma: Any) -> None:
    widgets.result(4, gamma.value)


@app.cell
def _() -> Any:
    hiring = widgets.slider(5)
    widgets.reading(5, hiring)
    return (hiring,)


@app.cell
def _(hiring: Any) -> None:
    widgets.result(5, hiring.value)


@app.cell
def _() -> Any:
    handicap = widgets.slider(6)
    widgets.reading(6, handicap)
    return (handicap,)


@app.cell
def _(handicap: Any) -> None:
    widgets.result(6, handicap.value)


@app.cell
def _() -> Any:
    exponent = widgets.slider(7)
    widgets.reading(7, exponent)
    return (exponent,)


@app.cell
def _(exponent: Any) -> None:
    widgets.result(7, exponent.value)


@app.cell
def _() -> Any:
    transport = widgets.slider(8)
    widgets.reading(8, transport)
    return (transport,)


@app.cell
def _(transport: Any) -> None:
    widgets.result(8, transport.value)


@app.cell
def _() -> Any:
    workers = widgets.slider(9)
    widgets.reading(9, workers)
    return (workers,)


@app.cell
def _(workers: Any) -> None:
    widgets.result(9, workers.value)


@app.cell
def _() -> Any:
    forms = widgets.questions()
    widgets.ending(forms)
    return (forms,)


if __name__ == "__main__":
    app.run()
