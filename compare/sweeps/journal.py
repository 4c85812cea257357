"""The journal: an append-only file with one line of JSON for each finished job."""

import json
from collections.abc import Collection, Iterable, Iterator, Mapping, Set
from contextlib import suppress
from pathlib import Path
from typing import Any

from economy import InputError
from economy.errors import warn
from economy.notes import Note
from economy.storage.results import (
    UNSTATED_REVISIONS,
    caveat_on_reuse,
    is_usable,
    revision_difference,
    revisions,
)

Record = dict[str, Any]  # the JSON values of one line

NAME = "runs.jsonl"
_OPENING = b'\n{"run"'
_REVISIONS = "revisions"


class Journal:
    """The usable `records` in the file at `path`, by key.

    A record is skipped if its line is truncated, it lacks a `needed` value, or it was made by an
    unusable revision of one of the `solvers`. Skipped records stay in the file. `earlier` has the
    revisions of the records that were made by any other revision, usable or not.
    """

    def __init__(
        self, path: Path | None, solvers: Collection[str] = (), needed: Set[str] = frozenset()
    ) -> None:
        self.path, self._solvers, self.records = path, solvers, dict[str, Record]()
        self.earlier: dict[str, dict[str, int]] = {}
        self._warnings: set[str] = set()
        for line in _lines(path) if path and path.is_file() else ():
            with suppress(ValueError, KeyError, TypeError, AttributeError, RecursionError):
                record = json.loads(line)
                key = record.pop("run")
                stored = self._revisions(key, record.pop(_REVISIONS, None))
                if is_usable(stored) and ("error" in record or needed <= record.keys()):
                    self.records[key] = record
                    self.earlier.pop(key, None)
                elif key in self.records:
                    continue
                if revision_difference(stored):
                    self.earlier[key] = stored

    def warn_of_revisions(self, keys: Iterable[str]) -> None:
        """Warn once if any of these runs were stored by another revision of a solver."""
        for key in filter(self.earlier.__contains__, keys):
            action = "They are run again, and the old records stay in that file."
            if key in self.records:
                caveat = caveat_on_reuse(self.earlier[key])
                action = f"They are reused. {caveat} To run them again, move that file away."
            note = Note(
                f"{self.path} holds runs by {revision_difference(self.earlier[key])}. {action}",
                "accuracy.other-revision",
                **self.earlier[key],
            )
            if note not in self._warnings:
                self._warnings.add(note)
                warn(note)

    def add(self, key: str, record: Record) -> None:
        """Store a record that a worker has `stamped`."""
        difference = revision_difference(self._revisions(key, record.get(_REVISIONS)))
        if difference and "error" not in record:
            raise InputError(f"A worker has {difference}. Install the same agglo on every worker.")
        if self.path:
            # The newline comes first, so that it also ends a previous line that was truncated.
            with self.path.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps({"run": key, **record}))
        self.records[key] = {name: value for name, value in record.items() if name != _REVISIONS}
        self.earlier.pop(key, None)

    def _revisions(self, key: str, stated: Mapping[str, int] | None) -> dict[str, int]:
        # A sweep's key names the one solver of its run.
        solvers = [solver for solver in self._solvers if solver in key] or self._solvers
        return {name: (stated or UNSTATED_REVISIONS)[name] for name in solvers}


def stamped(record: Record) -> Record:
    """Add the revisions of the solvers that are installed where the record was made."""
    return record | {_REVISIONS: revisions()}


def _lines(path: Path) -> Iterator[bytes]:
    with path.open("rb") as lines:
        if not _OPENING.startswith(lines.read(len(_OPENING))):
            raise InputError(f"{path} was not written by agglo. Choose another folder.")
        lines.seek(0)
        yield from lines
