"""Files of samples: one row for each point."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import attrs
import numpy as np

from wgframework.files.data import columns as naming
from wgframework.files.data import images, tables
from wgframework.files.data.columns import Column
from wgframework.files.data.field import AXES, Options
from wgframework.files.data.numerals import Row, is_hole, to_numbers
from wgframework.files.data.reading import read_field, reading
from wgframework.files.data.records import Records, parse_records
from wgframework.files.data.totals import is_labelled_total, totals_among
from wgframework.files.text import File
from wgframework.support.arrays import Array, require_finite
from wgframework.support.errors import InputError

# An array of two or three columns and at least this many rows a column looks like samples.
_TALL = 10
# A column that counts so many rows from 0 or 1 may be their numbers.
_COUNTED = 4
# A note lists at most so many names or lines.
_LISTED = 6


@attrs.frozen(eq=False)
class Samples:
    """What `read_samples` returns."""

    points: Array
    weights: Array | None
    columns: tuple[str, ...]
    note: str


def read_samples(
    file: File,
    *,
    columns: Column | Sequence[Column] | None = None,
    weight: Column | Literal[False] | None = None,
    skip_missing: bool = False,
    variable: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Samples:
    """The points in a table or an array, one per row, as for `from_samples`.

    Columns that are not used may hold anything. The last three keywords are `read_density`'s; in
    a table, `variable` is a single column.

    Args:
        columns: the axes, by name or counted from 1. By default those named like x, y and z or
            like longitude and latitude; else the numeric ones, if there are at most three.
        weight: the column of weights, or False for none. By default one named w, weight or mass.
        skip_missing: leave out a row with a hole in a used column. By default it is refused.

    Returns:
        An object with `points` (count, axes), `weights` or None, the axes' names as `columns`, and
        a `note` that says what was read and what was passed over.
    """
    options = Options(variable=variable, decimal=decimal, sheet=sheet)
    wanted = [columns] if isinstance(columns, Column) else None if columns is None else [*columns]
    with reading(file) as reader:
        if reader is images.read_image:
            raise InputError("it is an image, which holds no samples. Read it as a density.")
        if reader is not tables.read_table:
            return _from_array(reader(Path(file), options).values, wanted, weight)
        if variable is not None and wanted is not None:
            raise InputError(f"variable={variable!r} chooses a column too. Leave it out.")
        wanted = wanted if variable is None else [variable]
        records = _records(Path(file), options, wanted or [])
        if records is not None:
            return _from_records(records, wanted, weight, skip_missing, options.decimal)
        table = tables.table_in(Path(file), options, literal=True)
        return _from_array(table.numbers, wanted, weight, table.names)


def _records(path: Path, options: Options, wanted: list[Column]) -> Records | None:
    """None for a single column or row, which is read as a density's would be."""
    asked = {naming.plain(str(name)) for name in wanted if not str(name).isdecimal()}

    def is_known(cell: str) -> bool:
        return naming.is_telling(cell) or naming.plain(cell) in asked

    text, is_sheet = tables.text_in(path, options, strays=True)
    records = parse_records(text, is_known, is_sheet)
    if records and not records.names and len(records.rows) <= len(AXES) < len(records.numeric):
        return None
    return records


def _chosen(
    names: list[str],
    numeric: list[int],
    counters: list[int],
    wanted: list[Column] | None,
    weight: Column | Literal[False] | None,
) -> tuple[list[int], list[int]]:
    """The columns of the axes; and that of the weights, or none."""
    axes = [naming.index_of(column, names) for column in wanted or ()]
    if wanted is not None and not 1 <= len(set(axes)) == len(axes) <= len(AXES):
        raise InputError(f"columns={wanted} must name 1 to {len(AXES)} different columns.")
    if weight is None:
        heavy = naming.default_weight(names, [k for k in numeric if k not in axes])
        heavy = heavy if len(names) > 1 else None
    else:
        heavy = None if weight is False else naming.index_of(weight, names)
    axes = axes or naming.default_axes(names, [k for k in numeric if k != heavy], counters)
    return axes, [] if heavy is None else [heavy]


def _numbered(width: int) -> list[str]:
    return [f"column {k + 1}" for k in range(width)]


def _from_array(
    array: Array,
    wanted: list[Column] | None,
    weight: Column | Literal[False] | None,
    names: list[str] | None = None,
) -> Samples:
    is_wide = array.ndim == 2 and not names and len(array) <= len(AXES) < array.shape[1]
    table = np.atleast_2d(array).T if array.ndim == 1 or is_wide else array
    if table.ndim != 2 or not table.size:
        raise InputError(f"it holds numbers of shape {array.shape}; samples have one row a point.")
    names = names or _numbered(table.shape[1])
    axes, heavy = _chosen(names, list(range(len(names))), [], wanted, weight)
    require_finite(table[:, axes + heavy], "the value")
    return _samples(table[:, axes + heavy], names, axes, heavy, [])


def _counts_rows(rows: list[Row], k: int) -> bool:
    first = rows[0][1][k]
    counts = (cells[k] == str(j) for j, (_, cells) in enumerate(rows, int(first == "1")))
    return len(rows) >= _COUNTED and all(counts)


def _from_records(
    records: Records,
    wanted: list[Column] | None,
    weight: Column | Literal[False] | None,
    skip_missing: bool,
    decimal: str | None,
) -> Samples:
    rows, skipped = records.rows, list(records.skipped)
    names = records.names or _numbered(len(rows[0][1]))
    counters = [k for k in records.numeric if _counts_rows(rows, k)]
    axes, heavy = _chosen(names, records.numeric, counters, wanted, weight)
    used = axes + heavy
    holed = [row for row in rows if any(is_hole(row[1][k]) for k in used)]
    for line, cells in holed:
        if not (skip_missing or is_labelled_total(cells)):
            name = next(names[k] for k in used if is_hole(cells[k]))
            raise InputError(
                f"line {line} has no value for {name!r}, and {len(holed):,} row(s) in all lack "
                "one. Fill them in, or pass skip_missing=True to leave them out."
            )
    left_out = {line for line, _ in holed}
    rows = [row for row in rows if row[0] not in left_out]
    if not rows:
        raise InputError(
            f"no row has a value for each of {[names[k] for k in used]}. Fill them in."
        )
    numbers = to_numbers(rows, used, decimal)
    totals = totals_among(rows, numbers)
    skipped += [*left_out, *(rows[k][0] for k in totals)]
    return _samples(np.delete(numbers, totals, axis=0), names, axes, heavy, sorted(skipped))


def _listed(items: Sequence[Any]) -> str:
    more = f" and {len(items) - _LISTED:,} more" if len(items) > _LISTED else ""
    return ", ".join(map(str, items[:_LISTED])) + more


def _samples(
    numbers: Array, names: list[str], axes: list[int], heavy: list[int], skipped: list[int]
) -> Samples:
    """`numbers` has the axes, then any weights."""
    names = [name or numbered for name, numbered in zip(names, _numbered(len(names)), strict=True)]
    weights, columns = numbers[:, -1] if heavy else None, tuple(names[k] for k in axes)
    note = f"{len(numbers):,} samples of {', '.join(columns)}"
    if weights is not None:
        note += f", weighted by {names[heavy[0]]}"
        if weights.min() < 0 or not weights.any():
            raise InputError(
                f"the weights in {names[heavy[0]]!r} go from {weights.min():g} to "
                f"{weights.max():g}; none may be negative, and not all zero. Mend them, or pass "
                "weight=False."
            )
    if unused := [name for k, name in enumerate(names) if k not in axes + heavy]:
        note += f"; not used: {_listed(unused)}"
    if skipped:
        note += f"; skipped line(s) {_listed(skipped)}"
    return Samples(np.ascontiguousarray(numbers[:, : len(axes)]), weights, columns, note)


def aligned(samples: Samples, first: Samples) -> Samples:
    """With its axes in the order of the first file's, by their names."""
    own, theirs = ([naming.plain(name) for name in s.columns] for s in (samples, first))
    if sorted(own) == sorted(theirs) and len(set(own)) == len(own):
        order = [own.index(name) for name in theirs]
        columns = tuple(samples.columns[k] for k in order)
        return attrs.evolve(samples, points=samples.points[:, order], columns=columns)
    roles = [[naming.axis_named(name) for name in s.columns] for s in (samples, first)]
    # Files put latitude first as often as not, so its place says nothing of unnamed columns.
    is_geographic = len(own) > 1 and any(map(naming.is_degrees, samples.columns + first.columns))
    if (all(roles[0]) and roles[0] == roles[1]) or not (set(own) & set(theirs) or is_geographic):
        return samples
    raise InputError(
        f"its axes are {', '.join(samples.columns)}, but the first file's are "
        f"{', '.join(first.columns)}. Name them alike, or give --columns once for each file."
    )


def looks_like_samples(file: File, variable: str | None, **options: Any) -> bool:
    """Whether a file is a long list of points, with no evenly spaced coordinates in it."""
    with suppress(InputError):
        if read_field(file, variable=variable, **options).bounds is not None:
            return False
    with suppress(InputError):
        points = read_samples(file, variable=variable, **options).points
        count, axes = points.shape
        # A lone column may be a density unless it is negative; a grid's coordinates would repeat
        # or be in order.
        column = points[:, 0]
        ordered = np.all(np.diff(column) >= 0) or np.all(np.diff(column) <= 0)
        scattered = not ordered and np.unique(column).size > count / 2
        return bool(
            count >= _TALL * axes and scattered and (axes > 1 or np.mean(column < 0) > 0.05)
        )
    return False
