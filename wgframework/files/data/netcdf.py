"""NetCDF files, with the axes that the CF conventions give them."""

import json
import re
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from wgframework.files.data.field import (
    Field,
    Options,
    Uneven,
    edges_round,
    orient,
    place,
    place_between,
    require_size,
)
from wgframework.files.results import classic
from wgframework.files.results.schema import FORMAT
from wgframework.files.text import File, read_bytes
from wgframework.support.arrays import Array, as_array
from wgframework.support.errors import InputError

# For each axis, what a coordinate's axis, standard_name, units or own name may be, or which way
# is positive.
_AXES = {
    "t": r"t|time|frame|forecast_(period|reference_time)|\w+ since .*",
    "x": r"x|lon|(grid_)?longitude|projection_x_coordinate|degrees?_?e(ast)?",
    "y": r"y|lat|(grid_)?latitude|projection_y_coordinate|degrees?_?n(orth)?",
    "z": r"z|altitude|depth|height(_above_\w+)?|p?lev(el)?|(air_)?pressure|h?pa|mbar|up|down",
}


_CLUES = ("axis", "standard_name", "positive")
# Neighbouring cells' bounds agree to this share of a cell.
_TOUCHING = 1e-3


def opened(file: File) -> Any:
    """The dataset, left on disk. The library would read a cut-off classic file as zeros."""
    import netCDF4

    if read_bytes(file, 3) == b"CDF":
        with Path(file).open("rb") as stream:
            classic.read_header(stream, foreign=True)
    return netCDF4.Dataset(file)


def unpacked(variable: Any, index: Any = ...) -> Array:
    """A variable's values in float64, scaled, and with NaN for a fill value."""
    declared = set(variable.ncattrs())
    # Bytes have no default fill value, since all 256 of them are needed.
    by_hand = np.dtype(variable.dtype).itemsize == 1 and "_FillValue" not in declared
    variable.set_auto_mask(not by_hand)
    values = np.ma.filled(variable[index].astype(np.float64), np.nan)
    return np.where(_are_valid_bytes(variable, index), values, np.nan) if by_hand else values


def _are_valid_bytes(variable: Any, index: Any) -> Array:
    """By the declared range and missing values, which are in the stored units."""
    is_unsigned = (
        variable.dtype == np.uint8 or str(getattr(variable, "_Unsigned", "")).lower() == "true"
    )

    def number(value: Any) -> Array:
        value = np.asarray(value, dtype=float)
        return np.where(is_unsigned and np.isfinite(value) & (value < 0), value + 256, value)

    variable.set_auto_scale(False)
    stored = number(variable[index])
    variable.set_auto_scale(True)
    limits = getattr(variable, "valid_min", -np.inf), getattr(variable, "valid_max", np.inf)
    low, high = number(getattr(variable, "valid_range", limits))
    is_missing = np.isin(stored, number(getattr(variable, "missing_value", [])))
    return (stored >= low) & (stored <= high) & ~is_missing


def _axis(variables: dict[str, Any], dimension: str) -> str:
    """Which of t, x, y and z a dimension is; empty if nothing tells."""
    clues = [getattr(variables.get(dimension), key, "") for key in _CLUES]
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
    axes = [_axis(variables, dimension) for dimension in names]
    axes = [axis or "z" for axis in axes] if sorted(axes) == ["", "x", "y"] else axes
    if all(axes):
        order = sorted(range(len(names)), key=lambda k: axes[k])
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
    edges = [_edges(variables, name) for name in names]
    if all(ends is None for ends in edges):
        return place(field.values, centres, names, note)
    lines = [_halfway(c) if ends is None else ends for c, ends in zip(centres, edges, strict=True)]
    return place_between(field.values, lines, names, note)


def _halfway(centres: Array) -> Array:
    sign = np.sign(centres[-1] - centres[0])
    return sign * edges_round(sign * centres)


def _edges(variables: dict[str, Any], name: str) -> Array | None:
    """The ends of a coordinate's cells, if it has CF's `bounds`."""
    pairs = variables.get(getattr(variables[name], "bounds", ""))
    if pairs is None or pairs.shape != (variables[name].size, 2):
        return None
    is_falling = variables[name][0] > variables[name][-1]
    low, high = np.sort(unpacked(pairs), axis=1)[:: -1 if is_falling else 1].T
    gaps = ~(np.abs(low[1:] - high[:-1]) < _TOUCHING * (high - low)[1:])
    if gaps.any():
        k = int(gaps.argmax())
        raise InputError(
            f"a cell of {name!r} ends at {high[k]:g}, but the next begins at {low[k + 1]:g}. Cells "
            f"must touch: mend {pairs.name!r}, or delete the attribute `bounds`."
        )
    return np.r_[low, high[-1]][:: -1 if is_falling else 1]


def _of_result(dataset: Any, options: Options) -> Field:
    """From a result that is on no `Grid`. Uneven cells are no slip there, and need no `grid`."""
    recipe = json.loads(getattr(dataset, "geometry_recipe", "{}"))
    kind = recipe.get("type", "plugin's").rpartition(":")[2]
    name = options.variable or "density"
    try:
        field = _netcdf_field(dataset.variables, attrs.evolve(options, variable=name))
    except Uneven as error:
        return error.field
    if kind != "uneven":
        return Field(field.values, None, field.note, origin=f"{kind} geometry")
    if field.bounds is not None:
        return field
    # Format version 1 has the edges in its recipe alone.
    edges = tuple(unpacked(dataset[part["variable"]]) for part in recipe["fields"]["edges"])
    edges = tuple(ends for ends in edges if ends.size > 2)
    bounds = tuple((float(ends[0]), float(ends[-1])) for ends in edges)
    return attrs.evolve(field, bounds=bounds, edges=edges)


def read_netcdf(path: Path, options: Options) -> Field:
    """One variable of a NetCDF file, its dimensions ordered by their names."""
    with opened(path) as dataset:
        if getattr(dataset, "format", "") == FORMAT and dataset.geometry == "cells":
            return _of_result(dataset, options)
        return _netcdf_field(dataset.variables, options)
