"""What the sections of a scenario share: their number types, immutability, and merging."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_serializer,
)

from economy.errors import InputError
from economy.formulas.spelling import plain_choice, plain_letters, plain_numbers, require_distinct

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)


def to_python(value: Any) -> Any:
    """NumPy's numbers and arrays as Python's own, and a number in quotes as a number."""
    if isinstance(value, str) and NUMBER.fullmatch(text := plain_numbers(value).strip()):
        # A seed has more digits than a float keeps.
        return int(text) if text.lstrip("+-").isdigit() and len(text) < 100 else float(text)
    return value.tolist() if hasattr(value, "tolist") else value


def _to_integer(value: Any) -> Any:
    value = to_python(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def per_axis(value: Any) -> Any:
    value = to_python(value)
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _choices(annotation: Any) -> list[str]:
    """The strings that a key's type annotation allows."""
    parts = get_args(annotation)
    return [
        word for part in parts for word in ([part] if isinstance(part, str) else _choices(part))
    ]


def by_plain_name(parameters: Mapping[str, Any]) -> dict[str, Any]:
    try:
        require_distinct([str(name) for name in parameters])
    except InputError as error:
        raise InputError(f"economy.parameters {error}.") from None
    return {plain_letters(str(name)): value for name, value in parameters.items()}


# Strict, so that true does not pass for a number.
Real = Annotated[float, Field(strict=True, allow_inf_nan=False), BeforeValidator(to_python)]
Whole = Annotated[int, Field(strict=True, gt=-(2**63), lt=2**63), BeforeValidator(_to_integer)]
Count = Annotated[int, Field(strict=True, ge=1, lt=2**63), BeforeValidator(_to_integer)]


class Parameters(dict[str, Any]):
    """An immutable, hashable dict."""

    def _refuse(self, *_given: Any, **_named: Any) -> Any:
        raise TypeError("A scenario cannot change. Use agglo.load(scenario, {...}) for a copy.")

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def merged(values: Mapping[str, Any], changes: Mapping[str, Any], section: str = "") -> Any:
    """Apply changes to the values of a scenario or of one `section`, merging nested tables.

    Setting `start.file` also sets `start.kind` to "file", unless the changes give another kind. An
    empty table removes all parameters, all of `change`, or one change, since there is no other way
    to remove them.
    """
    if section == "parameters":
        values, changes = by_plain_name(values), by_plain_name(changes)
    combined = dict(values)
    if section == "start" and changes.get("file"):
        combined["kind"] = "file"
    if section == "change.NAME" and "file" in changes:
        combined.pop("table", None)  # it holds the values of the earlier file
    for key, change in changes.items():
        old, part = combined.get(key, {}), "change.NAME" if section == "change" else key
        is_table = isinstance(change, Mapping) and isinstance(old, Mapping | Section)
        if is_table and (change or part not in ("parameters", "change", "change.NAME")):
            combined[key] = merged(dict(old), change, part)
        else:
            combined[key] = change
    return combined


class Section(BaseModel):
    """An immutable table of keys. Each key's docstring is its comment in `agglo init`."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)
    # A stored run is identified by its scenario's JSON, so newer keys are omitted until set.
    _omitted_at_default: ClassVar[tuple[str, ...]] = ()

    def _omitted(self) -> tuple[str, ...]:
        return self._omitted_at_default

    @field_validator("*", mode="before")
    @classmethod
    def _take_choice_in_any_case(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, str):
            return given
        choices = _choices(cls.model_fields[str(info.field_name)].annotation)
        return choice if choices and (choice := plain_choice(given)) in choices else given

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: Any) -> Any:
        fields = type(self).model_fields
        unused = [key for key in self._omitted() if getattr(self, key) == fields[key].default]
        values = {key: value for key, value in dump(self).items() if key not in unused}
        return self._independent_of_preset(values)

    def _independent_of_preset(self, values: dict[str, Any]) -> dict[str, Any]:
        """The section's values, completed so that a preset would add nothing to them."""
        return values

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Copy with `update` merged in and validated. pydantic's own method does neither."""
        if not update:
            return super().model_copy(deep=deep)
        advice = 'To change dotted keys, use agglo.load(scenario, {"economy.q": 0}).'
        values = self._independent_of_preset(dict(self))
        if "preset" in values and update.get("preset", values["preset"]) != values["preset"]:
            raise InputError(f"A copy cannot change the preset, since every key is set. {advice}")
        try:
            return self.model_validate(merged(values, update, type(self).__name__.lower()))
        except ValidationError as error:
            faults = (
                f"{'.'.join(map(str, fault['loc'])) or 'update'}: {fault['msg']}."
                for fault in error.errors()
            )
            raise InputError(f"The copy is not valid. {' '.join(faults)} {advice}") from None
