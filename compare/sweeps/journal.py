"""The runs of a sweep or a search that are done: a line of JSON for each, added as it arrives."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Set
from contextlib import suppress
from pathlib import Path
from typing import Any

from economy import InputError
from economy.errors import warn
from economy.storage.results import UNSTATED_REVISIONS, revision_difference, revisions

Record = dict[str, Any]  # plain values, as a line has them

NAME = "runs.jsonl"
_OPENING = b'\n{"run"'
_REVISIONS = "revisions"
MEASURES = {
    "employed_share": "employed share",
    "agglomeration": "agglomeration index",
    "contrast": "standard deviation of l",
    "highest_l": "highest l",
    "regions": "number of regions",
    "largest_region": "boxes in the largest region",
}


class Journal:
    """The `records` of the solvers' present revisions, by their run's key. `path` keeps them.

    A record by another revision of one of these `solvers` stays in the file, and is not used. Nor
    is a line that was cut short, or lacks one of the `needed` values.
    """

    def __init__(
        self, path: Path | None, solvers: Collection[str] = (), needed: Set[str] = frozenset()
    ) -> None:
        self.path, self._solvers, self.records = path, solvers, dict[str, Record]()
        self._outdated: dict[str, str] = {}  # by key, how its revision differs
        for line in _lines(path) if path and path.is_file() else ():
            with suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
                record = json.loads(line)
                key = record.pop("run")
                if difference := self._difference(key, record.pop(_REVISIONS, None)):
                    self._outdated[key] = difference
                elif "error" in record or needed <= record.keys():
                    self.records[key] = record

    def warn_of_outdated(self, missing: Iterable[str]) -> None:
        """Say, once, that runs with these keys are done again although the file has them."""
        if differences := [self._outdated[key] for key in missing if key in self._outdated]:
            warn(
                f"{self.path} holds runs by {differences[0]}. "
                "They are run again, and the old records stay in that file."
            )
            self._outdated.clear()

    def add(self, key: str, record: Record) -> None:
        """Keep a record that a worker has `stamped`."""
        if "error" not in record and (difference := self._difference(key, record.get(_REVISIONS))):
            raise InputError(f"A worker has {difference}. Install the same agglo on every worker.")
        if self.path:
            # The line's end comes first, so that it also ends a line that was cut short.
            with self.path.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps({"run": key, **record}))
        self.records[key] = {name: value for name, value in record.items() if name != _REVISIONS}

    def _difference(self, key: str, stated: Mapping[str, int] | None) -> str:
        # A sweep's key names the one solver of its run.
        solvers = [solver for solver in self._solvers if solver in key] or self._solvers
        return revision_difference({name: (stated or UNSTATED_REVISIONS)[name] for name in solvers})


def stamped(record: Record) -> Record:
    """With the solvers' revisions on the machine that made it."""
    return record | {_REVISIONS: revisions()}


def _lines(path: Path) -> Iterator[bytes]:
    with path.open("rb") as lines:
        if not _OPENING.startswith(lines.read(len(_OPENING))):
            raise InputError(f"{path} is not a sweep's, nor agglo's at all. Choose another folder.")
        lines.seek(0)
        yield from lines
