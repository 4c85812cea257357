"""The page that `agglo lab` serves."""

import marimo

__generated_with = "0.26.0"
app = marimo.App(app_title="agglo lab", width="full")

with app.setup:
    from agglo.live import serving


@app.cell
def _() -> None:
    serving.new_lab()


if __name__ == "__main__":
    app.run()
