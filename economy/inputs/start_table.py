"""A start read from a table with columns x, y, l and n."""

import csv
import io
import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from economy.arrays import CENTRE_TOLERANCE, Floats
from economy.errors import InputError, warn
from economy.inputs.text_files import MAY_BE_THOUSANDS, read_text
from economy.limits import LARGEST_TABLE, require_memory
from economy.scenario import Space

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_QUOTES = "\"'“”„‘’"

Row = tuple[int, dict[str, str]]  # a line's number, and its text by column


def read_start_table(path: Path, space: Space) -> Floats:
    """l and n for every box, stacked. Each box must stand in the table exactly once."""
    text = read_text(path, LARGEST_TABLE)
    require_memory(800 * text.count("\n"), f"Reading {path}", "Use fewer boxes.")
    rows = list(_rows(path, text, space))
    _check_decimal_marks(path, rows, has_semicolons=text.count(";") > len(rows))
    values = [
        {name: _number(cell, name, f"{path}, line {line}") for name, cell in cells.items()}
        for line, cells in rows
    ]
    densities = np.zeros((*space.boxes, 2))
    lines: dict[tuple[int, ...], int] = {}
    for (line, _), row, box in zip(rows, values, _boxes(path, rows, values, space), strict=True):
        if box in lines:
            raise InputError(
                f"{path}, line {line}: box {_name(box)} already stands on line {lines[box]}. "
                "A table holds one time of one replica."
            )
        lines[box] = line
        densities[box] = row["l"], row["n"]
    if absent := math.prod(space.boxes) - len(lines):
        box = next(box for box in np.ndindex(space.boxes) if box not in lines)
        raise InputError(
            f"{path}: box {_name(box)} is missing ({absent} in all), "
            f"with space.boxes = {list(space.boxes)}."
        )
    if not densities.any():
        raise InputError(f"{path}: every density is 0, so there are no agents.")
    return np.moveaxis(densities, -1, 0).copy()


def _boxes(
    path: Path, rows: list[Row], values: list[dict[str, float]], space: Space
) -> list[tuple[int, ...]]:
    """Each row's box. x and y are either all numbers of boxes or all their centres.

    No whole table can be read both ways, since numbers include 0 and centres never do.
    """
    axes = [axis for axis in "xy" if rows and axis in rows[0][1]] or list(space.axes)
    counts = np.array([*space.boxes, 1][: len(axes)])
    given = np.reshape([row[axis] for row in values for axis in axes], (-1, len(axes)))
    with np.errstate(over="ignore", invalid="ignore"):
        readings = [(given, 0.0), (given / space.box_size - 0.5, CENTRE_TOLERANCE)]
        fits = [
            (np.abs(index - np.rint(index)) <= tolerance) & (index < counts - 0.5)
            for index, tolerance in readings
        ]
    are_centres = int(fits[1].sum() > fits[0].sum())
    for row, axis in np.argwhere(~fits[are_centres])[:1]:
        (line, cells), name, last = rows[row], axes[axis], counts[axis] - 1
        raise InputError(
            f"{path}, line {line}: {name} is {cells[name]}, but with space.boxes = "
            f"{list(space.boxes)} and space.box_size = {space.box_size:g} it must be a whole "
            f"number from 0 to {last} in every row, or in every row a box's centre, from "
            f"{space.box_size / 2:g} to {(last + 0.5) * space.box_size:g}."
        )
    indices = np.rint(readings[are_centres][0][:, : len(space.boxes)]).astype(int)
    return list(map(tuple, indices.tolist()))


def _rows(path: Path, text: str, space: Space) -> Iterator[Row]:
    """The rows below the header. The header shows which separator the file uses."""
    needed = (*space.axes, "l", "n")
    for separator in ",;\t|":
        records = _records(path, text, separator)
        header: list[str] = []
        for _, record in records:
            if set(needed) <= set(names := [cell.lower().lstrip("# ") for cell in record]):
                header = names
                break
        if header:
            break
    else:
        raise InputError(f"{path}: no line is a header with the columns {', '.join(needed)}.")
    wanted = [name for name in header if name in ("x", "y", "l", "n")]
    if len(set(wanted)) < len(wanted):
        raise InputError(
            f"{path}: the header has the column {max(wanted, key=wanted.count)} twice."
        )
    seen = set()
    for line, record in records:
        if any(record[len(header) :]):
            raise InputError(
                f"{path}, line {line}: there are more values than columns. "
                "With decimal commas, separate the columns by semicolons."
            )
        cells = dict(zip(header, record, strict=False))
        texts = tuple(cells.get(name, "") for name in wanted)
        if texts not in seen:
            yield line, dict(zip(wanted, texts, strict=True))
        if "x_cell" in header:  # pandas repeats a mean field's boxes for each of its cells
            seen.add(texts)


def _records(path: Path, text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for record in reader:
            cells = [cell.strip().strip(_QUOTES).strip() for cell in record]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}.") from None


def _check_decimal_marks(path: Path, rows: list[Row], has_semicolons: bool) -> None:
    """Refuse 1,250 unless the rest of the table shows that the comma is a decimal mark."""
    marked = [(line, text) for line, cells in rows for text in cells.values()]
    commas = [(line, text) for line, text in marked if "," in text]
    points = [(line, text) for line, text in marked if "." in text]
    if commas and points:
        line, text = max(commas[0], points[0])
        raise InputError(
            f"{path}, line {line}: {text} mixes decimal points and commas in one table."
        )
    if commas and all(MAY_BE_THOUSANDS.fullmatch(text) for _, text in commas):
        line, text = commas[0]
        raise InputError(
            f"{path}, line {line}: the comma in {text} could mark decimals or thousands. "
            "Write decimal points, and no thousands separators."
        )
    # Spreadsheets write semicolons where the decimal mark is a comma, and points mark thousands.
    if has_semicolons and points and all(MAY_BE_THOUSANDS.fullmatch(text) for _, text in points):
        line, text = points[0]
        warn(
            f"{path}, line {line}: {text} is read with a decimal point. "
            "If the point marks thousands, save the table without such marks."
        )


def _number(text: str, name: str, place: str) -> float:
    value = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: {name} must be a finite number, not {text!r}.")
    if value < 0:
        raise InputError(f"{place}: {name} is {text}, but cannot be negative.")
    return value


def _name(box: tuple[int, ...]) -> str:
    return ", ".join(f"{axis} = {index}" for axis, index in zip("xy", box, strict=False))
