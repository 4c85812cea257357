"""The keys of [change.NAME]: new values for the economy's parameters, in place and time."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, ValidationError

from economy.errors import InputError, suggest
from economy.formulas.places import parse_place
from economy.formulas.spelling import plain_letters
from economy.sections import Parameters, Real, Section, to_python

CHANGES = "change."
NUMBERS = ("productivity", "beta", "a1", "a2", "minimum_wage", "alpha", "q", "diffusion")
MOST_CHANGES = 1000
_NOT_WITHIN = ("economy", "reading", "space", "start", "run", "meanfield", "particles", "table")


def _stripped(value: Any) -> Any:
    value = to_python(value)
    return "" if value is None else value.strip() if isinstance(value, str) else value


def _without_removed(changes: Any) -> Any:
    if not isinstance(changes, Mapping):
        return changes
    return {name: change for name, change in changes.items() if change != {}}


_Finite = Annotated[float, Field(strict=True, allow_inf_nan=False)]
_Text = Annotated[str, BeforeValidator(_stripped)]
_Value = Annotated[_Finite | str, BeforeValidator(_stripped)]  # a number, a formula, or "" for none
_ByBox = Annotated[
    tuple[tuple[_Finite, ...], ...] | tuple[_Finite, ...], BeforeValidator(to_python)
]


class Change(Section):
    """New values from the time `at` on, in the boxes whose centres meet the condition `where`.

    `table` has values by key, x and y. `load` fills it from `file`, so that a scenario, and with it
    every result, holds the numbers themselves.
    """

    at: Real = Field(default=0.0, ge=0)
    where: _Text = ""
    productivity: _Value = ""
    beta: _Value = ""
    a1: _Value = ""
    a2: _Value = ""
    minimum_wage: _Value = ""
    alpha: _Value = ""
    q: _Value = ""
    diffusion: _Value = ""
    parameters: Annotated[dict[str, _Value], AfterValidator(Parameters)] = Parameters()
    file: str = ""
    table: Annotated[dict[str, _ByBox], AfterValidator(Parameters)] = Parameters()

    _omitted_at_default = ("where", *NUMBERS, "parameters", "file", "table")

    @property
    def values(self) -> dict[str, float | str]:
        """The numbers and formulas that it sets, by their key within [economy]."""
        given = {key: getattr(self, key) for key in NUMBERS}
        given |= {f"parameters.{name}": value for name, value in self.parameters.items()}
        return {key: value for key, value in given.items() if value != ""}

    @property
    def stated(self) -> dict[str, float | str]:
        """Every key that is set, except `table`."""
        given: dict[str, Any] = {"at": self.at, "where": self.where, **self.values}
        return {key: value for key, value in (given | {"file": self.file}).items() if value != ""}


class Changes(Parameters):
    """The changes by name. Their order counts, since it decides between those of one time."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mapping) and list(self.items()) == list(other.items())

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = Parameters.__hash__


ChangesByName = Annotated[
    dict[str, Change], BeforeValidator(_without_removed), AfterValidator(Changes)
]


def split_key(key: str) -> list[str]:
    """A dotted key as the change's name, and then its key, or "parameters" and a parameter."""
    name, is_parameter, parameter = key.removeprefix(CHANGES).partition(".parameters.")
    return [name, "parameters", parameter] if is_parameter else name.rsplit(".", 1)


def require_no_changes(changes: Mapping[str, Change], subject: str) -> None:
    """Refuse changes in what assumes one economy, the same everywhere and at all times."""
    if changes:
        raise InputError(
            f"{subject} assumes an economy that is the same everywhere and at all times, but the "
            f"scenario has {CHANGES}{next(iter(changes))}. For the economy without its changes, "
            'add --set "change={}", or in Python use scenario.without_changes().'
        )


def check_change(name: str, change: Change, economy: Any, boxes: tuple[int, ...]) -> None:
    """Check what needs no evaluation. A `ValueError` begins with the key at fault."""
    own, axes = CHANGES + name, "xy"[: len(boxes)]
    if (section := name.rpartition("."))[1] and section[2] in _NOT_WITHIN:
        raise ValueError(
            f"{own} is not a key. A change takes the numbers of [economy] directly, as in "
            f"{CHANGES}{section[0]}.q, and nothing from the other sections"
        )
    if not (change.values or change.table or change.file):
        raise ValueError(f"{own} sets no parameter. Give it a value, such as minimum_wage = 0.4")
    if change.where:
        _check_formula(f"{own}.where", change.where, axes, is_condition=True)
    for key in [*change.values, *change.table]:
        if key not in (known := changeable_keys(economy)):
            hint = suggest(key, known)
            if key.startswith("parameters."):
                hint = f"Give economy.{key} the value that holds before the change"
            raise ValueError(f"{own}.{key} is not a parameter of this economy. {hint}")
    for key, value in change.values.items():
        if key in change.table:
            raise ValueError(f"{own}.{key} is also a column of the table. Remove one of the two")
        if isinstance(value, str):
            _check_formula(f"{own}.{key}", value, axes, is_condition=False)
        elif demand := unmet_demand(economy, key, value):
            raise ValueError(f"{own}.{key} must be {demand}, not {value:g}")
    for key, rows in change.table.items():
        shapes = {(len(rows), *([len(row)] if isinstance(row, tuple) else [])) for row in rows}
        if shapes != {boxes}:
            raise ValueError(
                f"{own}.table.{key} needs one value for each box, by x and then y, with "
                f"space.boxes = {list(boxes)}"
            )
    diffusion = change.diffusion
    is_formula = isinstance(diffusion, str) and diffusion and parse_place(diffusion, False).names
    if "diffusion" in change.table or is_formula or (diffusion != "" and change.where):
        raise ValueError(
            f"{own}.diffusion can change only everywhere at once. Give it as a number, in a "
            "change that has no where"
        )


def changeable_keys(economy: Any) -> list[str]:
    return [*NUMBERS, *(f"parameters.{name}" for name in economy.parameters)]


def value_in(economy: Any, key: str) -> float:
    """The value of one of the `changeable_keys`."""
    _, is_parameter, name = key.partition("parameters.")
    return economy.parameters[plain_letters(name)] if is_parameter else getattr(economy, key)


def with_values(economy: Any, values: Mapping[str, float]) -> Any:
    """A copy of the economy, with new values for some of the `changeable_keys`."""
    update: dict[str, Any] = {key: float(values[key]) for key in NUMBERS if key in values}
    names = {key.removeprefix("parameters."): float(values[key]) for key in values.keys() - update}
    return economy.model_copy(update=update | ({"parameters": names} if names else {}))


def unmet_demand(economy: BaseModel, key: str, value: float) -> str:
    """What [economy] demands of this key and the value does not meet, or "" if it is valid."""
    try:
        type(economy).model_validate({key if key in NUMBERS else "a1": value})  # a1 has no limits
    except ValidationError as error:
        return error.errors()[0]["msg"].removeprefix("Input should be ")
    return ""


def _check_formula(key: str, text: str, axes: str, is_condition: bool) -> None:
    try:
        names = parse_place(text, is_condition).names
    except InputError as error:
        raise ValueError(f"{key} {error}") from None
    for name in sorted(names - {*axes, "pi"}):
        hint = {
            "y": "space.boxes makes a ring, which has only x",
            "t": "it cannot depend on time. Use the key at, with one change for each time",
        }.get(name, f"it may use only {', '.join(axes)}, pi and numbers")
        raise ValueError(f"{key} uses {name}, but {hint}")
