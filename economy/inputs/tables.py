"""Tables with a row for each box: an initial condition, or the values of a change.

Column names may be in any letter case, and empty rows are skipped. A table has one decimal mark,
which its numbers must settle:

- 1,250.5 or 1.250,5 or 1 250,5 or 1'250.5 is 1250.5, and settles the mark for the other numbers.
- If every comma could also mark thousands, as in 1,250, the table is refused.
- If every point could also mark thousands, as in 1.250, it is a decimal point, with a warning.
  Unquoted and between commas, it warns only for a trailing 0 beside a whole number, such as 900.
- A table with both marks, such as 2,5 beside 1.250, is refused.
"""

import csv
import io
import math
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from economy.arrays import CENTRE_TOLERANCE, Floats
from economy.errors import InputError, suggest, warn
from economy.formulas.spelling import plain_letters
from economy.inputs.text_files import MAY_BE_THOUSANDS, parse_number, read_text
from economy.limits import LARGEST_TABLE, require_memory
from economy.scenario import Space

_QUOTES = "\"'“”„‘’"

Row = tuple[int, dict[str, str]]  # a line's number, and its text by column
Records = Iterator[tuple[int, list[str]]]  # the same, before the columns are known
Header = tuple[str, list[str], Records]  # the separator, the column names, and the lines below


def read_start_table(path: Path, space: Space) -> Floats:
    """l and n for every box, stacked."""
    text = _text_of(path)
    header = _header(path, text, (*space.axes, "l", "n"), str.lower)
    densities = _by_box(path, text, header, ("l", "n"), space)
    if not densities.any():
        raise InputError(f"{path}: every density is 0, so there are no agents.")
    return densities


def read_change_table(path: Path, space: Space, keys: Sequence[str]) -> dict[str, Floats]:
    """The values by box of each of these keys that has a column. Other columns get a warning."""

    def key_of(column: str) -> str:
        section, dot, name = column.rpartition(".")
        spellings = section.lower() + dot + name, column.lower(), f"parameters.{column}"
        plain = (re.sub(r"^economy\.", "", one).replace(" ", "_") for one in spellings)
        return next((one for one in plain if one in ("x", "y", *keys)), column)

    text = _text_of(path)
    header = _header(path, text, space.axes, key_of)
    others = [name for name in header[1] if name and name not in ("x", "y", *keys)]
    if not (columns := [name for name in header[1] if name in keys]):
        hint = suggest(others[0] if others else "", keys)
        raise InputError(f"{path}: no column is a parameter that can change. {hint}")
    if others:
        warn(
            f"{path}: these columns are ignored, since they are not parameters that can change: "
            f"{', '.join(others)}. Such parameters are {', '.join(keys)}.",
            "input.ignored-columns",
            columns=others,
        )
    return dict(zip(columns, _by_box(path, text, header, columns, space), strict=True))


def _text_of(path: Path) -> str:
    text = plain_letters(read_text(path, LARGEST_TABLE))
    require_memory(800 * text.count("\n"), f"Reading {path}", "Use fewer boxes.")
    return text


def _by_box(path: Path, text: str, header: Header, columns: Sequence[str], space: Space) -> Floats:
    """The columns' values for every box, stacked. Each box must appear exactly once."""
    separator, names, records = header
    rows = list(_rows(path, names, records, columns))
    is_plain_csv = separator == "," and not re.search(rf'"{MAY_BE_THOUSANDS.pattern}"', text)
    values = _values(path, rows, is_plain_csv)
    by_box = np.zeros((*space.boxes, len(columns)))
    lines: dict[tuple[int, ...], int] = {}
    for (line, _), row, box in zip(rows, values, _boxes(path, rows, values, space), strict=True):
        if box in lines:
            raise InputError(
                f"{path}, line {line}: box {_name(box)} already appears on line {lines[box]}. "
                "A table must hold one time of one replica."
            )
        lines[box] = line
        by_box[box] = [row[name] for name in columns]
    if absent := math.prod(space.boxes) - len(lines):
        box = next(box for box in np.ndindex(space.boxes) if box not in lines)
        raise InputError(
            f"{path}: box {_name(box)} is missing ({absent} in all), "
            f"with space.boxes = {list(space.boxes)}."
        )
    return np.moveaxis(by_box, -1, 0).copy()


def _boxes(
    path: Path, rows: list[Row], values: list[dict[str, float]], space: Space
) -> list[tuple[int, ...]]:
    """Each row's box. x and y are either all box indices or all box centres.

    A complete table cannot be read both ways, since indices include 0 and centres never do.
    """
    axes = [axis for axis in "xy" if rows and axis in rows[0][1]] or list(space.axes)
    counts = np.array([*space.boxes, 1][: len(axes)])
    given = np.reshape([row[axis] for row in values for axis in axes], (-1, len(axes)))
    with np.errstate(over="ignore", invalid="ignore"):
        candidates = [(given, 0.0), (given / space.box_size - 0.5, CENTRE_TOLERANCE)]
        fits = [
            (np.abs(index - np.rint(index)) <= tolerance) & (index < counts - 0.5)
            for index, tolerance in candidates
        ]
    are_centres = int(fits[1].sum() > fits[0].sum())
    for row, axis in np.argwhere(~fits[are_centres])[:1]:
        (line, cells), name, last = rows[row], axes[axis], counts[axis] - 1
        raise InputError(
            f"{path}, line {line}: {name} is {cells[name]}, but with space.boxes = "
            f"{list(space.boxes)} and space.box_size = {space.box_size:g} that is not a box. "
            f"Either every row gives a box's index, from 0 to {last}, or every row gives a box's "
            f"centre, from {space.box_size / 2:g} to {(last + 0.5) * space.box_size:g}."
        )
    indices = np.rint(candidates[are_centres][0][:, : len(space.boxes)]).astype(int)
    return list(map(tuple, indices.tolist()))


def _header(path: Path, text: str, needed: Sequence[str], name_of: Callable[[str], str]) -> Header:
    """Find the first line with the `needed` columns. `name_of` gives a cell's usual spelling."""
    for separator in ",;\t|":
        records = _records(path, text, separator)
        for _, record in records:
            if set(needed) <= set(names := [name_of(cell.lstrip("# ")) for cell in record]):
                return separator, names, records
    raise InputError(f"{path}: no line is a header with the columns {', '.join(needed)}.")


def _rows(path: Path, header: list[str], records: Records, columns: Sequence[str]) -> Iterator[Row]:
    wanted = [name for name in header if name in ("x", "y", *columns)]
    if len(set(wanted)) < len(wanted):
        raise InputError(
            f"{path}: the header has the column {max(wanted, key=wanted.count)} twice."
        )
    seen = set()
    for line, record in records:
        if any(record[len(header) :]):
            raise InputError(
                f"{path}, line {line}: there are more values than columns. "
                "If numbers hold commas, separate the columns by semicolons."
            )
        cells = dict(zip(header, record, strict=False))
        texts = tuple(cells.get(name, "") for name in wanted)
        if texts not in seen:
            yield line, dict(zip(wanted, texts, strict=True))
        if "x_cell" in header:  # pandas repeats a mean field's boxes for each of its cells
            seen.add(texts)


def _records(path: Path, text: str, separator: str) -> Records:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for record in reader:
            cells = [cell.strip().strip(_QUOTES).strip() for cell in record]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}.") from None


def _values(path: Path, rows: list[Row], is_plain_csv: bool) -> list[dict[str, float]]:
    """The rows as numbers, all with the same decimal mark."""
    numbers: dict[str, dict[str, float]] = {}  # each text's value under each decimal mark
    lines: dict[str, int] = {}  # where each text first appears
    for line, cells in rows:
        for name, text in cells.items():
            if text not in numbers:
                numbers[text], lines[text] = _parse_cell(text, name, f"{path}, line {line}"), line
            if name in ("x", "y", "l", "n") and min(numbers[text].values()) < 0:
                raise InputError(f"{path}, line {line}: {name} is {text}, but cannot be negative.")
    mark = _decimal_mark(path, numbers, lines)
    if mark is None:
        _warn_of_thousands(path, rows, is_plain_csv)
    return [{name: numbers[text][mark or "."] for name, text in row.items()} for _, row in rows]


def _parse_cell(text: str, name: str, place: str) -> dict[str, float]:
    values = parse_number(text)
    if not values or not all(map(math.isfinite, values.values())):
        raise InputError(f"{place}: {name} must be a finite number, not {text!r}.")
    return values


def _decimal_mark(
    path: Path, numbers: dict[str, dict[str, float]], lines: dict[str, int]
) -> str | None:
    """The table's decimal mark, or None if no number settles it and none has a comma."""
    certain = {
        text: mark for text, values in numbers.items() if len(values) == 1 for mark in values
    }
    doubtful = [text for text, values in numbers.items() if len(set(values.values())) > 1]
    mark = next(iter(certain.values()), None)
    if mark is None:
        for text in (text for text in doubtful if "," in text):
            raise InputError(
                f"{path}, line {lines[text]}: the comma in {text} could mark decimals or "
                "thousands. Write decimal points, and no thousands separators."
            )
        return None
    other = "," if mark == "." else "."
    # 1.250 beside 2,5 may be a mistake. Beside 1.250,5, its point certainly marks thousands.
    is_grouped = any(other in text for text, own in certain.items() if own == mark)
    mixed = [text for text, own in certain.items() if own != mark]
    mixed += [text for text in doubtful if other in text and not is_grouped]
    for text in mixed:
        first = next(iter(certain))
        raise InputError(
            f"{path}, line {lines[text]}: {text} mixes points and commas in one table, since line "
            f"{lines[first]} has {first}. Use one decimal mark, and no thousands separators."
        )
    return mark


def _warn_of_thousands(path: Path, rows: list[Row], is_plain_csv: bool) -> None:
    """Warn if every point in the table could also be a thousands separator."""
    values = [(line, cells[name]) for line, cells in rows for name in cells if name not in "xy"]
    points = [(line, text) for line, text in values if MAY_BE_THOUSANDS.fullmatch(text)]
    # Bare numbers between commas have decimal points, but no program writes 1.250 beside 900.
    is_uneven = len(points) < len(values) and any(text.endswith("0") for _, text in points)
    if points and (is_uneven or not is_plain_csv):
        line, text = points[0]
        warn(
            f"{path}, line {line}: {text} is read with a decimal point. "
            "If the point marks thousands, save the table without such marks.",
            "input.decimal-point",
            line=line,
            text=text,
        )


def _name(box: tuple[int, ...]) -> str:
    return ", ".join(f"{axis} = {index}" for axis, index in zip("xy", box, strict=False))
