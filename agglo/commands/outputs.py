"""Writing and printing a command's numbers and figures."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

from agglo.text.formatting import json_text
from economy.storage.safe_writing import replacing_all

DPI = 130


def paths_in(folder: Path | None, names: Sequence[str]) -> list[Path]:
    return [folder / name for name in names] if folder else []


def write_study(
    paths: Sequence[Path], summary: dict[str, Any], draw: Callable[[], Sequence[Any]]
) -> None:
    """JSON to the first of any paths, and a PNG to each of the others."""
    if paths:
        figures = draw()
        with replacing_all(paths) as (numbers, *drafts):
            numbers.write_text(json_text(summary), "utf-8")
            for figure, draft in zip(figures, drafts, strict=True):
                figure.savefig(draft, format="png", dpi=DPI)


def show(summary: dict[str, Any], as_json: bool, as_text: Callable[[dict[str, Any]], str]) -> None:
    click.echo(json_text(summary).rstrip() if as_json else as_text(summary))
