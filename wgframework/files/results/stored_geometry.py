"""A geometry as plain arrays, so that a result opens without the plugin that made it."""

import json
from collections.abc import Callable, Collection, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from wgframework.files.data.field import AXES, SPACING_TOLERANCE
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.graph import CellGraph
from wgframework.model.geometry.grid import Grid
from wgframework.model.geometry.rectilinear import conductivities
from wgframework.model.geometry.uneven import RadialGrid, UnevenGrid
from wgframework.support.arrays import Array
from wgframework.support.errors import InputError

# For each variable's name, its dimensions and its values.
Arrays = dict[str, tuple[tuple[str, ...], NDArray[Any]]]


@attrs.frozen(eq=False, repr=False)
class StoredGeometry(Geometry):
    """The cells and faces of a geometry that was read from a result file."""

    shape: tuple[int, ...]
    coordinates: tuple[Array, ...]
    graph: CellGraph

    def __repr__(self) -> str:
        return f"<StoredGeometry of shape {self.shape}>"


def coordinate_names(axes: int) -> tuple[str, ...]:
    """x, y, z, then x4 and so on."""
    return (*AXES, *(f"x{k + 1}" for k in range(len(AXES), axes)))[:axes]


def density_dimensions(geometry: Geometry) -> tuple[str, ...]:
    """The names of a density's axes."""
    if type(geometry) is RadialGrid:
        return ("r",)
    if type(geometry) in (Grid, UnevenGrid):
        return AXES[: len(geometry.shape)]
    return _indices(geometry)


def _indices(geometry: Geometry) -> tuple[str, ...]:
    return tuple(f"index_{k}" for k in range(len(geometry.shape)))


def geometry_contents(geometry: Geometry) -> tuple[dict[str, Any], Arrays]:
    """The attributes and variables that stand for a geometry."""
    attributes, arrays = version_1_contents(geometry)
    if type(geometry) is RadialGrid or type(geometry) is UnevenGrid:
        dimensions = density_dimensions(geometry)
        for name, own, x, ends in zip(
            AXES, dimensions, geometry.axes, geometry.edges, strict=False
        ):
            arrays[name] = arrays[own] = (own,), x
            arrays[f"{own}_bounds"] = (own, f"{own}_end"), np.c_[ends[:-1], ends[1:]]
        attributes["format_version"] = 2
    return attributes, arrays


def version_1_contents(geometry: Geometry) -> tuple[dict[str, Any], Arrays]:
    """As `geometry_contents`, where only a `Grid` has named axes."""
    dimensions = AXES[: len(geometry.shape)] if type(geometry) is Grid else _indices(geometry)
    arrays: Arrays
    if type(geometry) is Grid:
        arrays = {name: ((name,), x) for name, x in zip(dimensions, geometry.axes, strict=True)}
        if geometry.mask is not None:
            arrays["mask"] = dimensions, geometry.mask
        if geometry.conductivity is not None:
            arrays["conductivity"] = ("axis", *dimensions), conductivities(geometry)
        bounds, periodic = np.ravel(geometry.bounds), geometry.periodic
        return {"geometry": "grid", "grid_bounds": bounds, "grid_periodic": periodic}, arrays
    graph, names = geometry.graph, coordinate_names(len(geometry.coordinates))
    arrays = {
        name: (dimensions, np.asarray(x, dtype=float))
        for name, x in zip(names, geometry.coordinates, strict=True)
    }
    arrays["cell_volume"] = ("cell",), np.asarray(graph.volumes, dtype=float)
    if graph.cells is not None:
        arrays["cell_index"] = ("cell",), graph.cells
    for name, values in zip(("left", "right", "conductance"), graph.faces(), strict=True):
        if values.size:
            arrays[f"face_{name}"] = ("face",), values
    return {"geometry": "cells"}, arrays


def wall_contents(walls: Collection[str]) -> tuple[dict[str, Any], Arrays]:
    """The walls' names: as JSON, and as the labels of their dimension."""
    names = np.array([name.encode() for name in walls])
    labels = ("wall", "wall_byte"), names.view("S1").reshape(names.size, -1)
    return {"walls": json.dumps(list(walls))}, {"wall": labels}


def read_geometry(
    attributes: Mapping[str, Any],
    shapes: Mapping[str, tuple[int, ...]],
    read: Callable[[str], NDArray[Any]],
) -> Geometry:
    """The geometry that `geometry_contents` stored."""
    if "axes" in attributes:
        axes, shape = int(attributes["axes"]), np.ravel(attributes["shape"]).tolist()
    else:  # a barycentre has one density and no momentum, and lies on a grid
        _, axes, *shape = shapes.get("momentum") or (1, 0, *shapes["density"])

    def optional(name: str, default: Any = None) -> Any:
        return read(name) if name in shapes else default

    if attributes["geometry"] == "grid":
        periodic = tuple(map(bool, np.ravel(attributes["grid_periodic"])))
        bounds = np.reshape(attributes["grid_bounds"], (-1, 2))
        fields = {name: optional(name) for name in ("mask", "conductivity")}
        grid = Grid(bounds, shape, periodic=periodic, **fields)
        for name, centres, width in zip(AXES, grid.axes, grid.spacing, strict=False):
            if np.abs(optional(name, centres) - centres).max() > SPACING_TOLERANCE * width:
                raise InputError(
                    f"The coordinate {name} of this result was cut or reordered after it was "
                    "saved. Load the original, or read one frame with wg.read_density."
                )
        return grid
    left, right, conductance = (optional(f"face_{n}", []) for n in ("left", "right", "conductance"))
    graph = CellGraph.from_faces(
        read("cell_volume"), left, right, conductance, optional("cell_index")
    )
    coordinates = tuple(map(read, coordinate_names(axes)))
    if shapes.keys() & {"x_bounds", "r_bounds"}:
        coordinates = tuple(np.meshgrid(*coordinates, indexing="ij"))
    return StoredGeometry(tuple(shape), coordinates, graph)
