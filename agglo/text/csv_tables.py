"""CSV files, in which text stays text when a spreadsheet opens them."""

import csv
import math
import re
from pathlib import Path
from typing import Any

# What a spreadsheet would take for a formula, or for a date, a time or a fraction.
_MISREAD = re.compile(r"\s*[=+\-@]|[\t\r]|\d+([-/:]\d+)+$")


def write_csv(table: Any, path: Path) -> None:
    """A pandas table's columns. Numbers keep every digit, and NaN is an empty cell."""
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(_cell, table.columns))
        writer.writerows(map(_cell, row) for row in table.itertuples(index=False))


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        # Where lists are separated by semicolons, each of those begins a cell.
        value = re.sub(r"[;\t\r\n](?=\s*[=+\-@])", " ", value)
        return f"'{value}" if _MISREAD.match(value) else value
    return "" if isinstance(value, float) and math.isnan(value) else value
