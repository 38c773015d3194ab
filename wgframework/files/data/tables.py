"""Text tables as fields: a matrix, one column, or columns of coordinates and values."""

import math
import re
from pathlib import Path

import attrs
import numpy as np
from numpy.typing import NDArray

from wgframework.files.data.cells import Table, axis_of, parse_table
from wgframework.files.data.field import AXES, Field, Options, orient, place, walls
from wgframework.files.data.sheets import is_workbook, sheet_text
from wgframework.files.text import read_text
from wgframework.support.arrays import Array
from wgframework.support.errors import InputError
from wgframework.support.limits import require_memory


def _levels(column: Array) -> tuple[Array, NDArray[np.intp]]:
    """The distinct coordinates in ascending order, and each row's place among them."""
    distinct = np.unique(column)
    gaps = np.diff(distinct)
    # 0.3 and 0.30000000000000004 are the same point.
    levels = distinct[np.concatenate([[True], gaps > 1e-9 * gaps.sum()])]
    return levels, np.searchsorted(levels, column, side="right") - 1


def _from_columns(table: Table, names: list[str], axes: list[int], value: int) -> Field:
    """The values of one column on the grid that the coordinate columns span."""
    centres, places = zip(*(_levels(table.numbers[:, k]) for k in axes), strict=True)
    labels = [names[k] for k in axes]
    shape = tuple(axis.size for axis in centres)

    def point(index: tuple[int, ...]) -> str:
        return ", ".join(f"{n} = {c[i]:g}" for n, c, i in zip(labels, centres, index, strict=True))

    order = np.lexsort(places)
    repeats = np.flatnonzero(np.all([np.diff(p[order]) == 0 for p in places], axis=0))
    if repeats.size:
        k = repeats[order[repeats + 1].argmin()]
        first, second = table.lines[order[k : k + 2]]
        index = tuple(int(p[order[k]]) for p in places)
        raise InputError(
            f"lines {first} and {second} both give the point {point(index)}. Keep one."
        )
    if order.size < math.prod(shape):
        seen = set(zip(*(p.tolist() for p in places), strict=True))
        for axis, label in zip(centres, labels, strict=True):
            walls(axis, label)
        missing = next(index for index in np.ndindex(shape) if index not in seen)
        raise InputError(
            f"no line gives the point {point(missing)}; its {len(seen)} rows do not fill a grid of "
            f"shape {shape}. Add a row for every point, with 0 where there is nothing."
        )
    values = np.empty(shape)
    values[places] = table.numbers[:, value]
    return place(values, centres, labels, names[value])


def _from_named_columns(table: Table, names: list[str], options: Options) -> Field:
    axes = sorted((k for k, n in enumerate(names) if axis_of(n)), key=lambda k: names[k].lower())
    # In "x, y" and "x, y, z" the last holds the values.
    others = [name for k, name in enumerate(names) if k not in axes] or [names[axes[-1]]]
    value = names.index(options.choose_variable(others, names))
    if names.count(names[value]) > 1:
        raise InputError(f"several columns are named {names[value]!r}. Give each its own name.")
    axes = [k for k in axes if k != value]
    varying = [k for k in axes if np.ptp(table.numbers[:, k]) > 0]
    if len({axis_of(names[k]) for k in axes}) < len(axes) or not varying:
        raise InputError(
            f"its header is {', '.join(names)}, but each axis needs one column that varies. Name "
            "just the coordinates x, y and z."
        )
    return _from_columns(table, names, varying, value)


def _from_labels(
    table: Table, corner: str, down: Array, across: Array, layout: str | None
) -> Field:
    if all(np.array_equal(axis, np.arange(axis.size)) for axis in (down, across)) and not corner:
        return orient(table.numbers, layout, "matrix with row and column numbers")
    if layout in ("transposed", "picture") or (layout is None and corner.lower().startswith("y")):
        return place(table.numbers.T, [across, down], AXES[:2], "matrix with x across,")
    return place(table.numbers, [down, across], AXES[:2], "matrix with y across,")


def _may_be_points(numbers: Array) -> bool:
    """Whether the leading columns look like coordinates, or the table is too tall for a matrix."""
    rows, width = numbers.shape
    if width > len(AXES) + 1:
        if rows < 8:
            return False
        sizes = [np.unique(column).size for column in numbers.T[: len(AXES)]]
        spans = any(
            min(sizes[:k]) > 1
            and math.prod(sizes[:k]) == rows == len(np.unique(numbers[:, :k], axis=0))
            for k in (2, 3)
        )
        steps = np.diff(numbers, axis=0)
        even = np.ptp(steps, axis=0) < 0.01 * np.abs(steps[0])
        return spans or bool(even[0] and not even[1])
    points = numbers[:, :-1]
    grid = math.prod(np.unique(column).size for column in points.T)
    return rows > 4 * width or len(np.unique(points, axis=0)) >= max(
        0.7 * grid, rows - 1, width + 1
    )


def _interpret(table: Table, options: Options) -> Field:
    numbers, names, layout = table.numbers, table.names, options.layout
    rows, width = numbers.shape
    if table.labels:
        return _from_labels(table, *table.labels, layout)
    if layout not in (None, "columns") or width == 1:
        if names and options.variable is not None:
            name = options.choose_variable(names)
            return Field(numbers[:, names.index(name)], None, f"column {name!r}")
        if 1 in numbers.shape:
            return orient(numbers.ravel(), layout, "one column" if width == 1 else "one row")
        return orient(numbers, layout)
    if names and any(map(axis_of, names)):
        return _from_named_columns(table, names, options)

    # Names such as V1, V2, V3 or A, B, C only count the columns of a matrix.
    stems = {re.sub(r"\d+|^[A-Za-z]{1,2}$", "", name) for name in names or []}
    asked = layout == "columns" or len(stems) > 1 or bool(names and options.variable)
    if not (asked or _may_be_points(numbers)):
        return _interpret(table, attrs.evolve(options, layout="matrix"))
    try:
        if width > len(AXES) + 1:
            raise InputError(f"it has {width} columns. Name the coordinates x, y, z in a header.")
        value = width - 1
        if names and options.variable is not None:
            value = names.index(options.choose_variable(names))
        names = names or [f"column {k + 1}" for k in range(width)]
        return _from_columns(table, names, [k for k in range(width) if k != value], value)
    except InputError as error:
        error.args = (
            f"read as coordinates and values, {error} If the {rows} × {width} table has no "
            "coordinates, pass layout='matrix'.",
        )
        raise


def text_in(path: Path, options: Options, strays: bool = False) -> tuple[str, bool]:
    """The text of a file or of a workbook's sheet, and whether it is a sheet's."""
    if is_workbook(path):
        return sheet_text(path, options.sheet), True
    require_memory(15 * path.stat().st_size, "Reading it as text", "Save it as .npy instead.")
    return read_text(path, strays), False


def table_in(path: Path, options: Options, literal: bool) -> Table:
    """The numbers of a text file or of a workbook's sheet; see `parse_table`."""
    text, is_sheet = text_in(path, options)
    if is_sheet:
        return parse_table(text, None, literal, delimiter="\t")
    return parse_table(text, options.decimal, literal)


def read_table(path: Path, options: Options) -> Field:
    """A text table or a workbook. Row i of a matrix is cell i along x."""
    table = table_in(path, options, literal=options.layout is not None)
    field = _interpret(table, options)
    return attrs.evolve(field, note=field.note + table.remark)
