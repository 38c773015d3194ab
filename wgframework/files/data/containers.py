"""Binary files of arrays: NumPy's .npy and .npz, MATLAB's .mat, and NetCDF."""

import math
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from wgframework.arrays import Array, as_array
from wgframework.errors import InputError
from wgframework.files.data.field import AXES, Field, Options, orient, place, require_size
from wgframework.files.text import read_bytes

_MATLAB_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")
_DIMENSION_AXES = {"x": 0, "lon": 0, "longitude": 0, "y": 1, "lat": 1, "latitude": 1, "z": 2}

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
            raise InputError("it is a spreadsheet or an archive without arrays. Save it as CSV.")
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


def read_mat(path: Path, options: Options) -> Field:
    """One array of a MATLAB file, indexed as in MATLAB; its vectors have one axis."""
    from scipy import io, sparse

    def vector(array: Any) -> Any:
        return array.ravel() if array.ndim == 2 and 1 in array.shape else array

    with path.open("rb") as stream:
        if io.matlab.matfile_version(stream)[0] < 2:

            def load(name: str) -> Any:
                array = io.loadmat(stream, variable_names=[name])[name]
                return vector(array.toarray() if sparse.issparse(array) else array)

            shapes = {n: s for n, s, kind in io.whosmat(stream) if kind.startswith(_MATLAB_NUMBERS)}
            return _read_named(shapes, load, options)

    import h5py

    # Version 7.3 is HDF5, with the axes in reverse order.
    with h5py.File(path, "r") as file:
        shapes = {
            name: item.shape
            for name, item in file.items()
            if isinstance(item, h5py.Dataset)
            and np.bytes_(item.attrs.get("MATLAB_class", "")).decode().startswith(_MATLAB_NUMBERS)
            and "MATLAB_empty" not in item.attrs
        }
        return _read_named(shapes, lambda name: vector(file[name][()].T), options)


def _netcdf_field(variables: dict[str, Any], options: Options) -> Field:
    numeric = [n for n, v in variables.items() if v.ndim and np.dtype(v.dtype).kind in "biuf"]
    auxiliary = {getattr(v, "bounds", None) for v in variables.values()}
    auxiliary |= {dimension for v in variables.values() for dimension in v.dimensions}
    name = options.choose_variable([n for n in numeric if n not in auxiliary], numeric)
    variable, note = variables[name], repr(name)

    index: list[int | slice] = []
    sizes = {}
    for dimension, size in zip(variable.dimensions, variable.shape, strict=True):
        if dimension.lower() in ("t", "time", "frame"):
            index.append(options.choose_frame(size))
            note += f", frame {index[-1]}"
        elif size == 1:
            index.append(0)
        elif dimension in sizes:
            raise InputError(f"{name!r} has the dimension {dimension!r} twice. Name them x and y.")
        else:
            index.append(slice(None))
            sizes[dimension] = size
    require_size(list(sizes.values()), repr(name))
    # Fill values become NaN, which is then refused by its index.
    values = np.ma.filled(variable[tuple(index)].astype(np.float64), np.nan)

    def axis(dimension: str) -> int | None:
        declared = str(getattr(variables.get(dimension), "axis", dimension))
        return _DIMENSION_AXES.get(declared.lower())

    names = list(sizes)
    if all(axis(dimension) is not None for dimension in names):
        order = sorted(range(len(names)), key=lambda k: axis(names[k]) or 0)
        field = Field(values.transpose(order), None, note)
        names = [names[k] for k in order]
    else:
        field = orient(values, options.layout, note)
        if options.layout == "picture":
            return field
        if options.layout == "transposed":
            names[:2] = names[1::-1]
    if not all(n in numeric and variables[n].dimensions == (n,) for n in names):
        return Field(field.values, None, f"{note} over {', '.join(names)}")
    centres = [as_array(variables[n][:], f"the coordinate {n!r}") for n in names]
    return place(field.values, centres, names, note)


def read_netcdf(path: Path, options: Options) -> Field:
    """One variable of a NetCDF file, its dimensions ordered by their names."""
    import netCDF4

    # From disk, a classic file that was cut short reads as zeros; from memory it fails.
    classic = read_bytes(path, 3) == b"CDF"
    with netCDF4.Dataset(path, memory=read_bytes(path) if classic else None) as dataset:
        return _netcdf_field(dataset.variables, options)
