"""Reading a scenario's TOML file, with tolerance for pasted numbers and letter case.

Greek names need no quotes. A key's single unquoted number may have a decimal comma or thousands
separators. 1,250 is refused as ambiguous, and 1.250 is TOML's 1.25.
"""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from economy.change import CHANGES
from economy.errors import InputError, suggest
from economy.formulas.spelling import plain_numbers
from economy.inputs.text_files import MAY_BE_THOUSANDS, parse_number, read_text
from economy.limits import LARGEST_SCENARIO
from economy.scenario import PRESETS

_MARKED_NUMBER = re.compile(
    r"""(\s*([\w."]+)\s*=\s*)"""
    r"""([+-]?(?:\d[\d.]*(?:[, '’]\d[\d.]*)+|\d+(?:\.\d+){2,})(?:[eE][+-]?\d+)?)(\s*(#.*)?)"""
)
_STRING_OR_COMMENT = re.compile(
    r"""("{3}(?:\\.|[^\\])*?"{3}|'{3}.*?'{3}|"(?:\\.|[^"\\\n])*"|(?<!\d)'[^'\n]*'|#[^\n]*)""", re.S
)
_BARE_KEY = re.compile(r"(?<!\w)\w+(?=\s*=)")
_HEADER = re.compile(r"\s*\[([^\]]*)\]")
_SETTING = re.compile(r"\s*([^#=]+)=")
_LISTS = ("boxes", "mode")


def plain_toml(text: str) -> str:
    """With pasted numbers in TOML's spelling, and Greek keys in quotes. Strings are kept."""

    def quoted(key: re.Match[str]) -> str:
        return key[0] if key[0].isascii() else f'"{key[0]}"'

    parts = _STRING_OR_COMMENT.split(text)
    parts[::2] = [_BARE_KEY.sub(quoted, plain_numbers(part)) for part in parts[::2]]
    return "".join(parts)


class ScenarioFile:
    """A parsed scenario file. `given` holds its tables, with their keys in lower case."""

    def __init__(self, path: Path) -> None:
        if not os.path.lexists(path):
            hint = (
                ""
                if path.suffix
                else f" No preset has that name either. {suggest(str(path), PRESETS)}"
            )
            raise InputError(f"There is no scenario file {path}.{hint}")
        text = read_text(path, LARGEST_SCENARIO)
        if not text.strip():
            raise InputError(
                f'{path} is empty. For the paper\'s run, write preset = "paper" in it.'
            )
        self._path, self._lines = path, plain_toml(text).split("\n")
        try:
            tables = tomllib.loads(text)
        except (ValueError, RecursionError):
            tables = self._read_leniently()
        self.given = self._lowered(tables, "", {})

    def place(self, key: str) -> str:
        """The file, and the last line that sets this dotted key or a part of it."""
        section, where = "", ""
        for number, line in enumerate(self._lines, start=1):
            if header := _HEADER.match(line):
                name = section = header[1]
            elif setting := _SETTING.match(line):
                name = f"{section}.{setting[1]}"
            else:
                continue
            if re.sub(r"[\s\"']", "", name).strip(".").lower() == key.lower():
                where = f", line {number}"
        return (
            f"{self._path}{where}" if where or "." not in key else self.place(key.rsplit(".", 1)[0])
        )

    def _read_leniently(self) -> dict[str, Any]:
        lines, has_decimal_commas = list(self._lines), False
        for index, line in enumerate(lines):
            if not (match := _MARKED_NUMBER.fullmatch(line)):
                continue
            place, number = f"{self._path}, line {index + 1}", match[3]
            if match[2].lower().endswith(_LISTS):
                raise InputError(
                    f"{place}: write {number} in brackets, as [{number.replace(' ', ', ')}]."
                )
            if MAY_BE_THOUSANDS.fullmatch(number):
                raise InputError(
                    f"{place}: the comma in {number} could mark decimals or thousands. "
                    "Write a decimal point, and no thousands separator."
                )
            if values := parse_number(number):
                lines[index] = match[1] + repr(max(values.values()))  # all are the same
                has_decimal_commas |= "." not in values
        for index, line in enumerate(self._lines if has_decimal_commas else ()):
            if MAY_BE_THOUSANDS.fullmatch(number := line.split("#")[0].partition("=")[2].strip()):
                raise InputError(
                    f"{self._path}, line {index + 1}: this file uses decimal commas, so the point "
                    f"in {number} could mark thousands. Write decimal points, and no thousands "
                    "separator."
                )
        try:
            return tomllib.loads("\n".join(lines))
        except (ValueError, RecursionError) as error:
            is_curly = re.search(r"=\s*[“”„‘’]", "\n".join(lines))
            hint = ' Write straight quotes, ", and not curly ones.' if is_curly else ""
            raise InputError(f"{self._path} is not valid TOML: {error}.{hint}") from None

    def _lowered(
        self, table: dict[str, Any], within: str, lowered: dict[str, Any]
    ) -> dict[str, Any]:
        """Put sections and keys in lower case. Names that the user chose keep theirs."""
        for written, value in table.items():
            # A symbol such as D keeps its case, so that the error can offer the key for it.
            key = written.strip().lower() if len(written) > 1 or written == "Q" else written
            key = written if within == CHANGES else key  # the name of a change
            is_section = within in ("", CHANGES)
            if isinstance(value, dict) and is_section and isinstance(lowered.get(key, {}), dict):
                self._lowered(value, f"{within}{key}.", lowered.setdefault(key, {}))
            elif key in lowered:
                raise InputError(f"{self.place(within + key)}: {within}{key} appears twice.")
            else:
                lowered[key] = value
        return lowered
