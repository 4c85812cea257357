"""Writing a study's numbers and figures."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from agglo.text import as_json
from economy.files import replacing_all

DPI = 130


def write_study(paths: Sequence[Path], summary: dict[str, Any], figures: Sequence[Any]) -> None:
    """JSON to the first path, and a PNG to each of the others."""
    with replacing_all(paths) as (numbers, *drafts):
        numbers.write_text(as_json(summary), "utf-8")
        for figure, draft in zip(figures, drafts, strict=True):
            figure.savefig(draft, format="png", dpi=DPI)
