"""Binary files of arrays: NumPy's .npy and .npz, and MATLAB's .mat."""

import math
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from wgframework.files.data.field import AXES, Field, Options, orient, place, require_size
from wgframework.support.arrays import Array, as_array
from wgframework.support.errors import InputError

_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")

Shapes = dict[str, tuple[int, ...]]


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    first_version = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0)(
        stream
    )
    return shape, dtype


def read_npy(path: Path, options: Options) -> Field:
    """The array as it was saved."""
    with path.open("rb") as stream:
        shape, dtype = _npy_header(stream)
    if dtype.hasobject:
        raise InputError("it holds pickled objects, which are never loaded. Save a float array.")
    require_size(shape, "its array")
    return orient(as_array(np.load(path, allow_pickle=False), "its array"), options.layout, "array")


def _on_coordinates(values: Array, coordinates: dict[str, Array], layout: str | None) -> Field:
    """Values with arrays x, y, z beside them: vectors, or full arrays as `meshgrid` makes."""
    arrays = list(coordinates.values())
    if values.ndim > 1 and all(array.shape == values.shape for array in arrays):
        order = [int(np.argmax([np.ptp(a, axis=k).max() for k in range(a.ndim)])) for a in arrays]
        centres = []
        for (name, array), axis in zip(coordinates.items(), order, strict=True):
            lines = np.moveaxis(array, axis, 0).reshape(array.shape[axis], -1)
            if order.count(axis) > 1 or np.ptp(lines, axis=1).max() > 1e-6 * np.ptp(array):
                raise InputError(f"{name} varies along several axes. Interpolate onto a box grid.")
            centres.append(lines[:, 0])
        return place(values.transpose(order), centres, list(coordinates), "array")
    centres = [array.ravel() for array in arrays]
    sizes = tuple(axis.size for axis in centres)
    if layout is None and values.ndim > 1 and values.shape != sizes:
        layout = "transposed"
    elif layout is None and values.ndim > 1 and sizes[0] == sizes[1]:
        symmetric = np.allclose(values, values.swapaxes(0, 1), rtol=1e-12, atol=0)
        if not symmetric:
            raise InputError(
                "x and y have the same length, so either may be the first index. Pass "
                "layout='matrix' if x is (ndgrid), or layout='transposed' if y is (meshgrid)."
            )
    field = orient(values, layout, "array")
    if field.values.shape != sizes:
        raise InputError(
            f"the values have shape {values.shape}, but {', '.join(coordinates)} have sizes "
            f"{sizes}. Save the centre of each cell, or no coordinates."
        )
    return place(field.values, centres, list(coordinates), f"{field.note},")


def _read_named(shapes: Shapes, load: Callable[[str], Any], options: Options) -> Field:
    """One of several named arrays, on the coordinates x, y, z if those are among them."""

    def array(name: str) -> Array:
        require_size(shapes[name], repr(name))
        return as_array(load(name), repr(name))

    names = [name for name, shape in shapes.items() if math.prod(shape) > 1]
    chosen = options.choose_variable([n for n in names if n.lower() not in AXES] or names, names)
    values = array(chosen)
    axes = {name.lower(): name for name in sorted(names) if name != chosen}
    if values.ndim <= len(AXES) and all(axis in axes for axis in AXES[: values.ndim]):
        coordinates = {axes[axis]: array(axes[axis]) for axis in AXES[: values.ndim]}
        field = _on_coordinates(values, coordinates, options.layout)
    else:
        field = orient(values, options.layout, "array")
    return Field(field.values, field.bounds, f"{chosen!r}: {field.note}")


def read_npz(path: Path, options: Options) -> Field:
    """One array of a NumPy archive."""
    with zipfile.ZipFile(path) as archive:
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        if not members:
            raise InputError("it is an archive without arrays. Save a table as CSV or .xlsx.")
        shapes = {}
        for member in members:
            with archive.open(member) as stream:
                shape, dtype = _npy_header(stream)
            if dtype.kind in "biufc":
                shapes[member.removesuffix(".npy")] = shape
    with np.load(path, allow_pickle=False) as arrays:
        if {"format", "indptr"} <= set(arrays) or {"format", "row"} <= set(arrays):
            raise InputError("it holds a sparse matrix. Save its .toarray() with np.save.")
        return _read_named(shapes, arrays.__getitem__, options)


def _vector(array: Any) -> Any:
    array = array.toarray() if hasattr(array, "toarray") else array
    return array.ravel() if array.ndim == 2 and 1 in array.shape else array


def read_mat(path: Path, options: Options) -> Field:
    """One array of a MATLAB file, indexed as in MATLAB; its vectors have one axis."""
    from scipy import io

    with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
        if io.matlab.matfile_version(stream)[0] == 2:
            return _read_hdf5_mat(path, options)
        try:
            shapes = {n: s for n, s, kind in io.whosmat(stream) if kind.startswith(_MATLAB_NUMBERS)}
        except TypeError:  # SciPy can load objects, such as strings and tables, but not list them
            arrays = io.loadmat(stream)
            shapes = {
                name: array.shape
                for name, array in arrays.items()
                if hasattr(array, "dtype") and array.dtype.kind in "biufc"
            }
        # The data of objects and function handles is stored as an array of bytes.
        shapes.pop("__function_workspace__", None)
        return _read_named(
            shapes, lambda name: _vector(io.loadmat(stream, variable_names=[name])[name]), options
        )


def _read_hdf5_mat(path: Path, options: Options) -> Field:
    """Version 7.3 has the axes in reverse order, and a sparse matrix as a group of its columns."""
    import h5py
    from scipy import sparse

    def load(name: str) -> Any:
        item = file[name]
        if isinstance(item, h5py.Dataset):
            return _vector(item[()].T)
        parts: Any = tuple(item[part][()] if part in item else [] for part in ("data", "ir", "jc"))
        return _vector(sparse.csc_array(parts, shape=shapes[name]))

    with h5py.File(path, "r") as file:
        shapes = {
            name: (int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1)
            if "MATLAB_sparse" in item.attrs
            else item.shape
            for name, item in file.items()
            if np.bytes_(item.attrs.get("MATLAB_class", "")).decode().startswith(_MATLAB_NUMBERS)
            and "MATLAB_empty" not in item.attrs
        }
        return _read_named(shapes, load, options)
