"""Read densities, potentials and tables from the files that users have."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from wgframework.files.data import containers, images, netcdf, sheets, tables
from wgframework.files.data.cells import Table
from wgframework.files.data.field import AXES, Field, Options, Uneven
from wgframework.files.data.foreign import HEAD, refuse_foreign
from wgframework.files.data.resample import as_shape, remap, resample
from wgframework.files.text import File, read_bytes
from wgframework.model.geometry.grid import Grid
from wgframework.model.geometry.rectilinear import Rectilinear
from wgframework.support.arrays import Array, first_where, require_finite
from wgframework.support.errors import InputError
from wgframework.support.limits import out_of_memory

Shape = int | Sequence[int] | None
# A file's cells are a grid's if their ends agree to this share of a cell.
_SAME_CELL = 0.02


def reader_of(path: Path, head: bytes) -> tuple[str, Callable[[Path, Options], Field]]:
    """The kind of file and its reader. The first bytes decide, because suffixes often lie."""
    if head.startswith(b"\x93NUMPY"):
        return "a NumPy array", containers.read_npy
    if head.startswith(b"PK\x03\x04"):
        if sheets.is_workbook(path):
            return "a workbook", tables.read_table
        return "a NumPy archive", containers.read_npz
    if re.match(rb"CDF[\x01\x02\x05]|\x89HDF", head):
        return "NetCDF", netcdf.read_netcdf
    # Version 4 has no signature, and `save -ascii` writes text under the same suffix.
    version_4 = path.suffix.lower() == ".mat" and b"\0\0" in head[:4]
    if version_4 or re.match(rb"MATLAB \S+ MAT-file", head):
        return "a MATLAB file", containers.read_mat
    if images.SIGNATURE.match(head):
        return "an image", images.read_image
    refuse_foreign(path, head)
    return "a table", tables.read_table


@contextmanager
def reading(file: File) -> Iterator[Callable[[Path, Options], Field]]:
    """The file's reader. Whatever goes wrong within the block is an error that names the file."""
    head, path, kind = read_bytes(file, HEAD), Path(file), "a file"
    try:
        kind, reader = reader_of(path, head)
        yield reader
    except InputError as error:
        message = str(error)
        raise InputError(message if message.startswith(str(path)) else f"{path}: {error}") from None
    except ImportError:
        raise
    except Exception as error:  # the libraries raise many types for a damaged file
        if out_of_memory(error):
            raise InputError(
                f"Memory ran out while {path} was read. Use a smaller file, or allow the job more."
            ) from error
        raise InputError(
            f"{path} cannot be read as {kind}: {error}. It may be damaged or cut short; save it "
            "again."
        ) from error


def read_whole(file: File, options: Options, uneven: bool = False) -> tuple[Field, bool]:
    """The file's finite values at their own size, and whether it is an image."""
    with reading(file) as reader:
        try:
            field = reader(Path(file), options)
        except Uneven as error:
            if not uneven:
                raise
            field = error.field
        if not 1 <= field.values.ndim <= len(AXES) or field.values.size == 0:
            raise InputError(
                f"its values have shape {field.values.shape}; they need 1 to {len(AXES)} axes, "
                "none of them empty. Save one value for each cell."
            )
        require_finite(field.values, "the value")
    return field, reader is images.read_image


def read_table(file: File, *, decimal: str | None = None, sheet: str | None = None) -> Table:
    """The rows of a text table or workbook, for a plugin that reads a file of its own kind.

    Titles, comments, row labels and named columns of words are passed over, as by `read_density`,
    which also describes the keywords.

    Returns:
        An object with `numbers` (rows, columns), the columns' `names` or None, and for each row
        its place in the file, `lines`.
    """
    with reading(file) as reader:
        if reader is not tables.read_table:
            raise InputError("it is no table. Save it as CSV or .xlsx.")
        return tables.table_in(Path(file), Options(decimal=decimal, sheet=sheet), literal=True)


def _onto(field: Field, grid: Rectilinear, file: File) -> Field:
    """The averages over a grid's cells. Values without coordinates must be one per cell."""
    values = field.values if field.values.ndim == len(grid.shape) else field.values.squeeze()
    if values.ndim != len(grid.shape) or (field.bounds is None and values.shape != grid.shape):
        raise InputError(
            f"{file} holds values of shape {field.values.shape} ({field.note}), but the grid has "
            f"shape {grid.shape}. Save one value for each cell, or their coordinates."
        )
    if field.bounds is None:
        return attrs.evolve(field, values=np.ascontiguousarray(values))
    edges, note = edges_of(field), field.note
    for axis, (old, new) in enumerate(zip(edges, grid.edges, strict=True)):
        if (np.abs(old[[0, -1]] - new[[0, -1]]) > np.diff(old)[[0, -1]]).any():
            raise InputError(
                f"{file} spans [{old[0]:g}, {old[-1]:g}] along {AXES[axis]}, but the grid spans "
                f"[{new[0]:g}, {new[-1]:g}]. Take the grid from the file, with wg.read_grid."
            )
        same = old.size == new.size and (np.abs(old - new)[1:] < _SAME_CELL * np.diff(new)).all()
        if not same:
            values = remap(
                values, axis, np.r_[min(old[0], new[0]), old[1:-1], max(old[-1], new[-1])], new
            )
            note = f"{field.note}, averaged over the grid's cells"
    return Field(np.ascontiguousarray(values), grid.bounds, note)


def edges_of(field: Field) -> tuple[Array, ...]:
    """The ends of the cells of a field that has coordinates."""
    sizes = [n for n in field.values.shape if n > 1]
    pairs = zip(field.bounds or (), sizes, strict=False)
    return field.edges or tuple(np.linspace(low, high, n + 1) for (low, high), n in pairs)


def read_grid(file: File, **options: Any) -> Rectilinear:
    """The grid whose cell centres are a file's coordinates, evenly spaced or not.

    The keywords are those of `read_density`. Pass the result on as its `grid`.
    """
    field = read_whole(file, Options(**options), uneven=True)[0]
    if field.bounds is None:
        raise InputError(f"{file} has no coordinates ({field.note}). Make a wg.Grid by hand.")
    if field.edges is None:
        return Grid(field.bounds, [ends.size - 1 for ends in edges_of(field)])
    return Grid.from_edges(field.edges)


def fitted(field: Field, shape: Shape, file: File, grid: Rectilinear | None = None) -> Field:
    """The field resampled to a shape, or averaged over a grid's cells, or else as it is."""
    if grid is not None:
        if shape is not None or not isinstance(grid, Rectilinear):
            raise InputError("grid must be a grid, and stands in place of shape. Give one of them.")
        return _onto(field, grid, file)
    if shape is None:
        return attrs.evolve(field, values=np.ascontiguousarray(field.values))
    sizes, values, note = as_shape(shape), field.values, field.note
    if values.ndim > len(sizes):
        values = values.squeeze()
    if values.ndim != len(sizes):
        raise InputError(
            f"{file} holds values of shape {field.values.shape} ({note}), which cannot be "
            f"resampled to {sizes}. Use a file and a grid with the same number of axes."
        )
    if values.shape != sizes:
        note += f", resampled from {values.shape} to {sizes}"
    if field.edges is not None and field.bounds is not None:
        return attrs.evolve(_onto(field, Grid(field.bounds, sizes), file), note=note)
    return Field(resample(values, sizes), field.bounds, note)


def read_field(
    file: File, *, shape: Shape = None, grid: Rectilinear | None = None, **options: Any
) -> Field:
    """Finite values of any sign, such as a potential. The keywords are those of `read_density`."""
    return fitted(read_whole(file, Options(**options), grid is not None)[0], shape, file, grid)


def read_density_field(
    file: File,
    *,
    shape: Shape = None,
    grid: Rectilinear | None = None,
    uneven: bool = False,
    **options: Any,
) -> Field:
    """As `read_density`, but with the file's bounds and the note on how it was read.

    With `uneven`, the caller takes uneven cells as they are.
    """
    field, is_image = read_whole(file, Options(**options), uneven or grid is not None)
    # Checked before resampling, which could average a negative value away.
    negative = field.values < 0
    if negative.any():
        index = first_where(negative)
        raise InputError(
            f"{file} is negative at index {index}: {field.values[index]:g} ({negative.sum()} such "
            f"entries; read as {field.note}). A density is never negative. Set them to 0."
        )
    if not field.values.any():
        other = "bright" if options.get("mass") == "dark" else "dark"
        remedy = f"Try mass={other!r}." if is_image else "Check that it is the right file."
        raise InputError(
            f"{file} is zero everywhere ({field.note}); a density needs mass. {remedy}"
        )
    if is_image and options.get("mass") is None and images.has_bright_ground(field.values):
        warnings.warn(
            f"The border of {file} is nearly all mass, so its ground is taken for the density. "
            "For a dark shape on a bright ground pass --mass-is dark (mass='dark' in Python, "
            "mass_is in a problem file); 'auto' decides by the border, and 'bright' keeps this.",
            stacklevel=3,
        )
    return fitted(field, shape, file, grid)


def read_density(
    file: File,
    *,
    mass: str | None = None,
    variable: str | None = None,
    shape: Shape = None,
    layout: str | None = None,
    decimal: str | None = None,
    frame: int | str | None = None,
    grid: Rectilinear | None = None,
    sheet: str | None = None,
) -> Array:
    """A density from an image, a text table, or an Excel, NumPy, MATLAB or NetCDF file.

    The result is float64 in grid axis order: axis 0 is x (across an image), axis 1 is y (up).
    It is not normalised. An option that does not concern the kind of file is ignored.

    Args:
        file: The path. The contents decide how it is read, not the suffix.
        mass: In an image, whether "bright" or "dark" is mass. By default bright is, except that
            a shape of one colour on a transparent ground is mass whatever its colour. "auto" is
            "dark" if the border is nearly all bright, and else the default.
        variable: The array or column, if the file holds several.
        shape: Resample to this many cells, over the same domain and conserving mass.
        layout: "matrix" (the first index is x; the default for arrays), "transposed" (the first
            index is y), "picture" (x across and y up, as printed), or "columns" (a table of
            coordinates, then values).
        decimal: The decimal mark of a table, "." or ",", where the table leaves it open.
        frame: The time index in NetCDF, or the page of an image; -1 is the last. "all" makes
            the pages of a TIFF the z axis.
        grid: In place of `shape`: average over this grid's cells, by the file's coordinates, which
            may then be uneven. See `read_grid`.
        sheet: The sheet of a workbook, if several hold numbers.

    Example:
        >>> np.save("blob.npy", np.ones((40, 20)))
        >>> wg.read_density("blob.npy", shape=(20, 10)).shape
        (20, 10)
    """
    return read_density_field(
        file,
        mass=mass,
        variable=variable,
        shape=shape,
        layout=layout,
        decimal=decimal,
        frame=frame,
        grid=grid,
        sheet=sheet,
    ).values
