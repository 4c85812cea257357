"""The runs of a sweep that are done: a line of JSON for each, added as it arrives."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from economy import InputError

NAME = "runs.jsonl"
_OPENING = b'\n{"run"'
MEASURES = {
    "employed_share": "employed share",
    "agglomeration": "agglomeration index",
    "contrast": "standard deviation of l",
    "highest_l": "highest l",
    "regions": "number of regions",
    "largest_region": "boxes in the largest region",
}


def read_journal(folder: Path) -> dict[str, dict[str, Any]]:
    """The records by their run's key. A line that was cut short is passed over."""
    records = {}
    if (folder / NAME).is_file():
        with (folder / NAME).open("rb") as lines:
            if not _OPENING.startswith(lines.read(len(_OPENING))):
                raise InputError(f"{folder / NAME} is not a sweep's. Choose another folder.")
            lines.seek(0)
            for line in lines:
                with suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
                    record = json.loads(line)
                    if "error" in record or {*MEASURES, "settled", "notes"} <= record.keys():
                        records[record.pop("run")] = record
    return records


def add_to_journal(folder: Path, key: str, record: dict[str, Any]) -> None:
    # The line's end comes first, so that it also ends a line that was cut short.
    with (folder / NAME).open("a", encoding="utf-8") as file:
        file.write("\n" + json.dumps({"run": key, **record}))
