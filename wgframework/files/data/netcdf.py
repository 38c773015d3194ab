"""NetCDF files, with the axes that the CF conventions give them."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from wgframework.files.data.field import Field, Options, orient, place, require_size
from wgframework.files.results import classic
from wgframework.files.text import File, read_bytes
from wgframework.support.arrays import Array, as_array
from wgframework.support.errors import InputError

# For each axis, what a coordinate's axis, standard_name, units or own name may be.
_AXES = {
    "t": r"t|time|frame|forecast_(period|reference_time)|\w+ since .*",
    "x": r"x|lon|(grid_)?longitude|projection_x_coordinate|degrees?_?e(ast)?",
    "y": r"y|lat|(grid_)?latitude|projection_y_coordinate|degrees?_?n(orth)?",
    "z": r"z|altitude|height_above_\w+",
}


def opened(file: File) -> Any:
    """The dataset, left on disk. The library would read a cut-off classic file as zeros."""
    import netCDF4

    if read_bytes(file, 3) == b"CDF":
        with Path(file).open("rb") as stream:
            classic.read_header(stream, foreign=True)
    return netCDF4.Dataset(file)


def unpacked(variable: Any, index: Any = ...) -> Array:
    """A variable's values in float64, scaled, and with NaN for a fill value."""
    declared = {"_FillValue", "missing_value", "valid_range"} & set(variable.ncattrs())
    # Bytes have no default fill value, since all 256 of them are needed.
    variable.set_auto_mask(bool(declared) or np.dtype(variable.dtype).itemsize > 1)
    return np.ma.filled(variable[index].astype(np.float64), np.nan)


def _axis(variables: dict[str, Any], dimension: str) -> str:
    """Which of t, x, y and z a dimension is; empty if nothing tells."""
    clues = [getattr(variables.get(dimension), key, "") for key in ("axis", "standard_name")]
    units = str(getattr(variables.get(dimension), "units", ""))
    # Units of one letter, such as T for tesla, name no axis.
    for clue in (*clues, units * (len(units) > 1), dimension):
        for axis, pattern in _AXES.items():
            if re.fullmatch(pattern, str(clue).strip().lower()):
                return axis
    return ""


def _netcdf_field(variables: dict[str, Any], options: Options) -> Field:
    numeric = [n for n, v in variables.items() if v.ndim and np.dtype(v.dtype).kind in "biuf"]
    auxiliary = {getattr(v, "bounds", None) for v in variables.values()}
    auxiliary |= {dimension for v in variables.values() for dimension in v.dimensions}
    name = options.choose_variable([n for n in numeric if n not in auxiliary], numeric)
    variable, note = variables[name], repr(name)

    index: list[int | slice] = []
    sizes = {}
    for dimension, size in zip(variable.dimensions, variable.shape, strict=True):
        if _axis(variables, dimension) == "t":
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
    values = unpacked(variable, tuple(index))

    names = list(sizes)
    if all(_axis(variables, dimension) for dimension in names):
        order = sorted(range(len(names)), key=lambda k: _axis(variables, names[k]))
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
    with opened(path) as dataset:
        return _netcdf_field(dataset.variables, options)
