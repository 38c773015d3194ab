"""Files of samples: one row for each point."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from wgframework.files.data import images, tables
from wgframework.files.data.cells import WEIGHTS, axis_of
from wgframework.files.data.field import AXES
from wgframework.files.data.reading import read_field, read_table, reader_of
from wgframework.files.text import File, read_bytes
from wgframework.support.arrays import Array
from wgframework.support.errors import InputError

# An array of two or three columns and at least this many rows a column looks like samples.
_TALL = 10


def read_samples(
    file: File, variable: str | None = None, **options: Any
) -> tuple[Array, Array | None]:
    """The points (count, axes), and their weights if a table has a column of that name.

    In a table the columns named x, y and z are the axes; with no such names all columns are.
    The options are those of `read_table`.
    """
    reader, weights = reader_of(Path(file), read_bytes(file, 128))[1], None
    if reader is images.read_image:
        raise InputError(f"{file} is an image, which holds no samples. Leave --samples out.")
    if reader is tables.read_table:
        table = read_table(file, **options)
        points, names = table.numbers, [name.lower() for name in table.names or []]
        heavy = [k for k, name in enumerate(names) if name in WEIGHTS]
        named = sorted((str(axis_of(name)), k) for k, name in enumerate(names) if axis_of(name))
        columns = [k for _, k in named] or [k for k in range(points.shape[1]) if k not in heavy]
        points, weights = points[:, columns], points[:, heavy[0]] if heavy else None
    else:
        points = read_field(file, variable=variable).values
    if points.ndim == 1 or (points.ndim == 2 and len(points) <= len(AXES) < points.shape[1]):
        points = np.atleast_2d(points).T
    if points.ndim != 2 or not 1 <= points.shape[1] <= len(AXES):
        raise InputError(
            f"{file} holds numbers of shape {points.shape}; samples have one row a point and 1 to "
            f"{len(AXES)} columns. In a table, name those columns x, y and z."
        )
    return points, weights


def looks_like_samples(file: File, variable: str | None, **options: Any) -> bool:
    """Whether a file is a long list of points, with no evenly spaced coordinates in it."""
    with suppress(InputError):
        if read_field(file, variable=variable, **options).bounds is not None:
            return False
    with suppress(InputError):
        points = read_samples(file, variable, **options)[0]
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
