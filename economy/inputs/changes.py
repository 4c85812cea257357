"""Completing a scenario's changes: reading their tables, and checking their regions and values."""

from economy.change import CHANGES, changeable_keys
from economy.errors import InputError, quietly, warn
from economy.inputs.tables import read_change_table
from economy.inputs.unused_keys import unused_keys
from economy.model.regional import changed
from economy.notes import Note, Notes
from economy.paths import expanded
from economy.scenario import Scenario


def completed(scenario: Scenario, source: Scenario | None) -> Scenario:
    """The scenario with its tables read. If it is a copy of `source`, only new notes are issued."""
    unread = [name for name, change in scenario.change.items() if change.file and not change.table]
    if unread:
        tables = {name: {"table": _table_of(scenario, name)} for name in unread}
        scenario = scenario.model_copy(update={"change": tables})
    changed(scenario, scenario.change)  # raises InputError for an empty region or an invalid value
    earlier = change_notes(source) if source else []
    for note in change_notes(scenario):
        if note not in earlier:
            warn(note)
    return scenario


def is_as_in_file(scenario: Scenario, name: str) -> bool:
    """Whether a change's file still holds the values that were read from it."""
    try:
        with quietly():
            again = {name: {"file": scenario.change[name].file, "table": _table_of(scenario, name)}}
        return scenario.model_copy(update={"change": again}) == scenario
    except InputError:
        return False


def change_notes(scenario: Scenario) -> list[Note]:
    """Notes on the changes, and on their keys, that cannot affect the run."""
    notes, unused = Notes(), unused_keys(scenario)
    for name, change in scenario.change.items():
        own = CHANGES + name
        if change.at > scenario.run.t_end:
            notes.add(
                f"{own} has no effect on this run, because {own}.at = {change.at:g} is after "
                f"run.t_end = {scenario.run.t_end:g}.",
                "input.change-after-end",
                name=name,
            )
        for key in [*change.values, *change.table]:
            if reason := unused.get(f"economy.{key}"):
                text = f"{own}.{key} has no effect, because {reason}"
                notes.add(text, "input.no-effect", key=f"{own}.{key}")
    return notes


def _table_of(scenario: Scenario, name: str) -> dict[str, object]:
    path, keys = expanded(scenario.change[name].file), changeable_keys(scenario.economy)
    try:
        return dict(read_change_table(path, scenario.space, keys))
    except InputError as error:
        raise InputError(f"{CHANGES}{name}.file: {error}") from None
