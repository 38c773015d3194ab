"""The checks that turn a user's numbers into read-only arrays."""

import codecs
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import wgframework as wg

Index = NDArray[np.int64]

# Checking a mesh takes about 3 kB a vertex.
MAX_VERTICES = 4 * 10**6
_MAX_SLOTS = 2**28


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """The array, made read-only."""
    array.flags.writeable = False
    return array


def reals(values: Any, name: str, columns: tuple[int, ...] | None = None) -> wg.Array:
    """A copy of finite numbers; with `columns`, a table that has one of those widths."""
    try:
        if np.ma.is_masked(values) or np.asarray(values).dtype.kind not in "iufO":
            raise TypeError("it holds something else")
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise wg.InputError(f"{name} must be an array of real numbers, but {error}.") from None
    if columns and (array.ndim != 2 or array.shape[1] not in columns or not array.size):
        raise wg.InputError(
            f"{name} has shape {array.shape}; it must have at least one row, and "
            f"{' or '.join(map(str, columns))} columns. Transpose it if it is stored by column."
        )
    bad = ~np.isfinite(np.atleast_1d(array))
    if bad.any():
        raise wg.InputError(
            f"{name} holds {np.atleast_1d(array)[bad][0]} in row {np.argwhere(bad)[0, 0]}; every "
            "value must be finite. Replace it."
        )
    return frozen(array)


def indices(values: Any, name: str, columns: int, size: int) -> Index:
    """A table of whole numbers from 0 to size − 1."""
    array = reals(values, name, (columns,))
    bad = (array != np.round(array)) | (array < 0) | (array >= size)
    if bad.any():
        raise wg.InputError(
            f"{name} holds {array[bad][0]:g} in row {np.argwhere(bad)[0, 0]}; each entry must be a "
            f"whole number from 0 to {size - 1}. Subtract 1 if yours count from 1."
        )
    return frozen(array.astype(np.int64))


def flag(instance: Any, field: Any, value: Any) -> None:
    """An attrs validator for a switch."""
    if not isinstance(value, bool | np.bool_):
        raise wg.InputError(f"{field.name} is {value!r}; it must be true or false.")


def cell_graph(volumes: wg.Array, edges: Index, weights: wg.Array) -> wg.CellGraph:
    """The graph, after a look at its hubs: every cell gets as many slots as the largest degree."""
    degrees = np.bincount(edges.ravel(), minlength=volumes.size)
    hub = int(degrees.argmax())
    slots = int(degrees[hub]) * volumes.size
    cause = (
        f"Vertex {hub} has {degrees[hub]:,} neighbours against a mean of {degrees.mean():.1f}, and "
        f"each of the {volumes.size:,} vertices is stored with that many"
    )
    remedy = "Remesh round that vertex, or split it into several."
    if slots > _MAX_SLOTS:
        raise wg.InputError(f"{cause}; the limit is {_MAX_SLOTS:,} in all. {remedy}")
    if slots > max(10 * degrees.sum(), 10**6):
        warnings.warn(f"{cause}, which makes solves slow. {remedy}", stacklevel=2)
    return wg.CellGraph.from_faces(volumes, edges[:, 0], edges[:, 1], weights)


def text_of(path: Path) -> str:
    """A file's text, in UTF-16 if it is marked so, in UTF-8, or else in Windows' code page."""
    data = path.read_bytes()
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return data.decode("utf-16" if is_wide else "utf-8-sig").rstrip("\x1a")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace").rstrip("\x1a")
